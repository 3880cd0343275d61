"""Bringing sequencing counts to one depth."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn import get_config
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._base.estimator import Estimator
from ._base.messages import first_few
from ._base.numerics import usual_float_errors
from ._cautions.effort import warn_of_waste
from ._checked.study import check_table
from ._input.containers import same_names
from ._input.estimator import check_new_data, record_features
from ._input.parameters import check_integer, draw_seed, is_integer
from ._input.reads import check_deep_enough, fingerprint, rarefy, total_reads

__all__ = ["Rarefier"]

_NOT_READS = (
    "intensities cannot be rarefied, nor can relative abundances whose total counts are unknown"
)


class Rarefier(OneToOneFeatureMixin, TransformerMixin, Estimator):
    """Draw the same number of reads from each sample, without replacement.

    A deeper sample shows more features, and dividing by its total does not undo that. After
    rarefying, depth cannot make groups look different. The labels are never used.

    Parameters
    ----------
    depth : int, default=None
        The number of reads to keep in each sample. None means the smallest total seen in ``fit``.
    random_state : int, RandomState or Generator, default=None
        Seeds the draws. With an integer, the same table always gives the same result, and
        other tables get independent draws.

    Attributes
    ----------
    depth_ : int
        The number of reads kept.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` had distinct text names.

    Examples
    --------
    >>> from semimanova.preprocessing import Rarefier
    >>> Rarefier(random_state=0).fit_transform([[5, 0, 5], [8, 4, 3]]).sum(axis=1).tolist()
    [10, 10]
    """

    _fingerprint: int | None = None  # of the table seen in fit; a pickle of 0.2 has none
    _output: str | None = None

    evens_depth = True  # so that a test whose pipeline has this step does not warn of depth

    def __init__(
        self,
        depth: int | None = None,
        *,
        random_state: int | np.random.RandomState | np.random.Generator | None = None,
    ) -> None:
        self.depth = depth
        self.random_state = random_state

    @usual_float_errors()
    def fit(self, X: Any, y: Any = None) -> "Rarefier":
        """Set the depth.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            Counts of reads.
        y : None
            Ignored.

        Returns
        -------
        Rarefier
            The fitted transformer.
        """
        self._forget_fit()
        if self.depth is not None:
            depth = self.depth
            # The total of a table of floats is a float, and users may pass that.
            if isinstance(depth, float | np.floating) and float(depth).is_integer():
                depth = int(depth)
            check_integer("depth", depth, 1, ", or None")
        table = check_table(X, log_transform=True)
        totals = total_reads(table, "Rarefying", _NOT_READS)
        if self.depth is None:
            check_deep_enough(table.names, totals, 1)
            warn_of_waste(table.names, totals, has_depth=True)
        record_features(self, X, table.values.shape[1])
        self._columns = table.names.features
        self._fingerprint = fingerprint(table.values)
        self.depth_ = int(totals.min() if self.depth is None else self.depth)
        return self

    @usual_float_errors()
    def transform(self, X: Any) -> Any:
        """Draw ``depth_`` reads from each row.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            Counts of reads, at least ``depth_`` in each row.

        Returns
        -------
        ndarray or sparse matrix of shape (n_samples, n_features)
            The rarefied counts. They are sparse if ``X`` is sparse, and are integers unless ``X``
            is an array of floats.
        """
        check_is_fitted(self)
        table = check_new_data(self, X, log_transform=True)
        fitted_names = self._columns
        new_names = table.names.features
        if fitted_names and new_names and not same_names(fitted_names, new_names):
            raise ValueError(
                "The columns of X are not those seen in fit, in their order "
                f"({first_few(fitted_names)}). Reorder them, or fit a Rarefier anew."
            )
        totals = total_reads(table, "Rarefying", _NOT_READS)
        check_deep_enough(table.names, totals, self.depth_)
        drawn = rarefy(table.values, self.depth_, self._seed_for(table.values, totals))

        dtype = getattr(X, "dtype", None)
        if getattr(dtype, "kind", None) == "f":
            drawn = drawn.astype(np.promote_types(X.dtype, np.float32))
        if not sparse.issparse(X):
            return drawn.toarray()
        if isinstance(X, sparse.spmatrix):
            return sparse.csr_matrix(drawn)
        return drawn

    def get_feature_names_out(self, input_features: Any = None) -> NDArray:
        """Give the names of the columns, which rarefying does not change.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Names to use, if ``fit`` saw none.

        Returns
        -------
        ndarray of shape (n_features,)
            Those seen in ``fit``, even if they are numbers or repeat.
        """
        names = super().get_feature_names_out(input_features)
        if input_features is not None or self._columns is None:
            return names
        container = self._output or get_config()["transform_output"]
        if container == "polars":  # which takes only text as names
            return np.fromiter(map(str, self._columns), dtype=object)
        return np.fromiter(self._columns, dtype=object)

    def set_output(self, *, transform: str | None = None) -> "Rarefier":
        """Choose the container that ``transform`` returns.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, default=None
            An array, or a DataFrame of that library. None changes nothing.

        Returns
        -------
        Rarefier
            The transformer.
        """
        self._output = transform or self._output
        return super().set_output(transform=transform)

    def __sklearn_clone__(self) -> "Rarefier":
        return super().__sklearn_clone__().set_output(transform=self._output)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.positive_only = True
        tags.input_tags.categorical = True  # the only tag that asks for whole numbers
        tags.non_deterministic = True  # a row's draw depends on the rows before it
        return tags

    def _seed_for(self, counts: sparse.csc_array, totals: NDArray) -> int | list[int]:
        """Choose the seed for a table. One that ``fit`` did not see adds its fingerprint.

        An integer alone would restart one stream at every call, and give like rows like draws.
        """
        seed = draw_seed(self.random_state)
        if not is_integer(self.random_state):
            return seed
        new_fingerprint = fingerprint(counts)
        if self._fingerprint is None:  # a pickle of 0.2, which can only guess from the totals
            is_fitted_table = len(totals) > 1 and (
                self.depth is not None or totals.min() == self.depth_
            )
        else:
            is_fitted_table = new_fingerprint == self._fingerprint
        return seed if is_fitted_table else [seed, new_fingerprint]
