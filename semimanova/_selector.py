"""Choosing the penalty."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from operator import attrgetter
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.model_selection import check_cv
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import (
    UNUSED,
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
)
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from . import _gaussian
from ._base.estimator import Estimator
from ._base.numerics import usual_float_errors
from ._cautions.model import warn_if_no_features, warn_of_dropped_features, warn_of_swamping
from ._cautions.record import recorded
from ._checked.study import check_training_data
from ._checked.training import Training
from ._checked.variables import VariableReader
from ._gaussian import InfeasiblePenaltyError, SemicontinuousGaussian
from ._input.estimator import check_feature_order, record_features
from ._input.labels import Role
from ._input.parameters import (
    check_choice,
    check_flag,
    check_integer,
    check_numbers,
    is_integer,
    refuse,
)
from ._model.criterion import (
    Splits,
    information_criterion,
    log_n_weight,
    paper_weight,
    stratified_folds,
)
from ._model.presence import presence_log_likelihood
from ._model.settings import ModelSettings, Selection
from ._model.shrunk import held_out_losses
from ._model.solvers.criterion_curves import held_out_curve, information_curves
from ._model.solvers.routes import GaussianFit
from ._permutation.threads import single_blas_thread
from ._scores.log_table import LogTable
from ._shrunk_gaussian import (
    SMALLEST_PENALTY,
    ShrunkSemicontinuousGaussian,
    checked_penalty,
    warn_of_column_vector,
)
from ._study.table import Names, Table

_WEIGHTS = {"paper": paper_weight, "log_n": log_n_weight}
_WEIGHT_OPTIONS = "'paper', 'log_n', a finite number ≥ 0, or a function of (n, p*) that gives one"
# The default path runs from the best penalty divided by this factor to the best multiplied by it.
_PATH_FACTOR = 5
_PATH_POINTS = 100
_SHRUNK_GRID = 2.0 ** np.arange(-4, 7)  # its loss is flat, so a finer search gains nothing


class CriterionPath(NamedTuple):
    """The criterion at each of some penalties; infinite where one is not feasible."""

    penalties: NDArray
    criterion: NDArray


def _method_of_best(name: str) -> Any:
    """Make a method that calls the best estimator's, and exists only if the model has it."""

    @wraps(getattr(ShrunkSemicontinuousGaussian, name))
    def method(self: "PenaltySelector", *arguments: Any, **options: Any) -> Any:
        check_is_fitted(self)
        return getattr(self.best_estimator_, name)(*arguments, **options)

    return available_if(lambda self: hasattr(base_model(self), name))(method)


def _attribute_of_best(name: str) -> property:
    return property(attrgetter(f"best_estimator_.{name}"), doc=f"The best estimator's ``{name}``.")


class PenaltySelector(MetaEstimatorMixin, Estimator):
    """Fit a model at the penalty that minimizes a criterion.

    Parameters
    ----------
    estimator : SemicontinuousGaussian or ShrunkSemicontinuousGaussian, default=None
        The model; None means ``SemicontinuousGaussian()``. Its ``penalty`` is replaced. For a
        subclass, the search uses the base model's formulas and the final fit is the subclass's.
    criterion : {"information", "cv"}, default="information"
        ``"information"`` is the paper's criterion, -2 log-likelihood + weight × complexity.
        ``"cv"`` is minus the held-out ``score``, averaged over the folds of a cross-validation.
        The shrunk model has no such formula for what both estimate, the loss on new data, and so
        is cross-validated under either name.
    penalties : array-like of shape (n_penalties,), default=None
        A grid to use instead of the continuous search. Values that are too small to make the
        covariance positive definite are skipped. The shrunk model's default is the powers of 2 from
        1/16 to 64.
    bounds : (float, float), default=None
        Limits for the search. None, for the pair or for either end, means no limit.
    complexity_weight : {"paper", "log_n"}, float or callable, default="paper"
        The weight in the information criterion. With n samples and p* kept features, ``"paper"`` is
        log n + ½ log p*, and ``"log_n"`` is log n. A function is called with n and p*.
    per_feature : bool, default=False
        If True, choose a penalty for each feature. The search starts from the best common penalty,
        and ends at a local minimum of the information criterion. It cannot be combined with
        ``penalties`` or ``criterion="cv"``.
    cv : int or cross-validation splitter, default=5
        The number of stratified folds. Groups may be smaller than that, and the folds depend on
        neither the order of the rows nor the names of the groups.

    Attributes
    ----------
    best_penalty_ : float or ndarray of shape (n_features,)
        The penalty chosen. With ``per_feature=True``, features that the model dropped are given the
        best common penalty.
    best_estimator_ : SemicontinuousGaussian or ShrunkSemicontinuousGaussian
        The model fitted with it. The selector also has its ``means_``, ``covariance_``,
        ``support_`` and ``prevalences_``, and its methods to classify and to sample, if it has
        those.
    best_criterion_ : float
        The criterion there. Lower is better.
    min_penalty_ : float
        The smallest common penalty that makes the covariance positive definite. With ``"cv"``, it
        does so in every fold too.
    classes_ : ndarray of shape (n_groups,)
        The sorted group names.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` had distinct text names.

    Notes
    -----
    A fitted selector, and so its pickle, holds a copy of the data for :meth:`criterion_path`.

    Examples
    --------
    >>> from semimanova import PenaltySelector
    >>> from semimanova.datasets import make_semicontinuous
    >>> X, y = make_semicontinuous((5, 5), 50, random_state=0)
    >>> selector = PenaltySelector().fit(X, y)
    >>> selector.best_penalty_ > selector.min_penalty_
    True
    """

    _groups: NDArray | None = None  # those given to ``fit``; older pickles have none
    __metadata_request__fit: ClassVar = {"groups": UNUSED}  # the splitter asks for them

    def __init__(
        self,
        estimator: SemicontinuousGaussian | ShrunkSemicontinuousGaussian | None = None,
        *,
        criterion: str = "information",
        penalties: ArrayLike | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        complexity_weight: str | float | Callable[[int, int], float] = "paper",
        per_feature: bool = False,
        cv: Any = 5,
    ) -> None:
        self.estimator = estimator
        self.criterion = criterion
        self.penalties = penalties
        self.bounds = bounds
        self.complexity_weight = complexity_weight
        self.per_feature = per_feature
        self.cv = cv

    @usual_float_errors()
    @single_blas_thread()
    def fit(self, X: Any, y: Any = None, *, groups: Any = None) -> "PenaltySelector":
        """Choose the penalty and fit the model with it.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            Non-negative measurements, with 0 for absent.
        y : array-like of shape (n_samples,), default=None
            Each sample's group. Without it there is one group: the null model.
        groups : array-like of shape (n_samples,), default=None
            For a splitter such as ``GroupKFold``: the subjects, or other sets of samples, that must
            stay in one fold. The test passes its ``clusters``.

        Returns
        -------
        PenaltySelector
            The fitted selector.
        """
        self._forget_fit()
        table, classes, labels = check_training_data(X, y, log_transform=takes_logs(self))
        self._groups = self._read_groups(table, groups)
        log_table = LogTable(table.values, takes_logs(self))
        if is_shrunk(self):
            warn_of_column_vector(y)
            self._fit_shrunk(table, log_table, classes, labels)
            return self

        settings = model_settings(self, table.values.shape[1], self._groups)
        check_feature_order("feature_filter", base_model(self).feature_filter, table.names)
        training = Training.of(table, log_table, classes, labels, settings)
        store_fit(self, training, training.fit(settings), self._groups)
        warn_if_no_features(training.features.n_kept)
        warn_of_dropped_features(log_table, training.features.n_kept)
        is_the_papers_choice = self.criterion == "information" and self.penalties is None
        if is_the_papers_choice and settings.penalty_target == "identity":
            variances = log_table.variances[training.features.support]
            warn_of_swamping(float(np.median(self.best_penalty_)), variances)
        return self

    def _read_groups(self, table: Table, groups: Any) -> NDArray | None:
        if groups is None:
            return None
        if not takes_groups(self):
            raise ValueError(
                "groups would be ignored, as only a splitter reads them. Pass one, as in "
                'PenaltySelector(criterion="cv", cv=GroupKFold()).'
            )
        return VariableReader(table).labels(groups, "groups", Role.NAMES).codes

    def _fit_shrunk(
        self, table: Table, log_table: LogTable, classes: NDArray, labels: NDArray
    ) -> None:
        grid, losses = self._shrunk_path(log_table, labels, self._groups)
        best = clone(base_model(self)).set_params(penalty=float(grid[losses.argmin()]))
        with recorded(silently=True):  # the table has had its review
            best.fit(table.container, classes[labels])
        record_features(self, table.container, log_table.n_features)
        self.best_estimator_ = best
        self.classes_ = classes
        self.best_penalty_ = best.penalty
        self.best_criterion_ = float(losses.min())
        self.min_penalty_ = 0.0
        self._values = table.values
        self._labels = labels

    def _shrunk_path(
        self,
        log_table: LogTable,
        labels: NDArray,
        groups: NDArray | None,
        grid: NDArray | None = None,
    ) -> CriterionPath:
        """Cross-validate the shrunk model at each penalty of the ``grid``, or of the selector."""
        if grid is None:
            grid = self._shrunk_grid()
        splits = self._splitter(groups)(log_table, labels)
        is_feasible = grid >= SMALLEST_PENALTY
        losses = np.full(len(grid), np.inf)
        losses[is_feasible] = held_out_losses(log_table, labels, splits, grid[is_feasible])
        return CriterionPath(grid, losses)

    def _shrunk_grid(self) -> NDArray:
        """Check the parameters for a shrunk model, and return the penalties to try."""
        is_papers_weight = (
            isinstance(self.complexity_weight, str) and self.complexity_weight == "paper"
        )
        if self.per_feature or not is_papers_weight:
            raise ValueError(
                "ShrunkSemicontinuousGaussian has one penalty, chosen by cross-validation. "
                "Leave per_feature and complexity_weight at their defaults, or use "
                "SemicontinuousGaussian."
            )
        selection = self._selection()
        grid = selection.grid
        if grid is None:
            grid = np.unique(np.clip(_SHRUNK_GRID, *selection.limits))
        if grid.max() < SMALLEST_PENALTY:
            raise InfeasiblePenaltyError(
                f"ShrunkSemicontinuousGaussian needs a penalty of at least {SMALLEST_PENALTY:g}. "
                "Allow larger values in penalties or bounds."
            )
        return grid

    @usual_float_errors()
    @single_blas_thread()
    def criterion_path(self, penalties: ArrayLike | None = None) -> CriterionPath:
        """Compute the criterion on the training data at common penalties.

        Parameters
        ----------
        penalties : array-like of shape (n_penalties,), default=None
            Where to evaluate it. None means the selector's grid if it has one, and otherwise a
            range from the smallest penalty that makes the covariance positive definite to well past
            the best.

        Returns
        -------
        penalties : ndarray of shape (n_penalties,)
            The penalties.
        criterion : ndarray of shape (n_penalties,)
            The criterion at each; infinite where the penalty is too small to make the covariance
            positive definite.
        """
        check_is_fitted(self)
        if is_shrunk(self):
            log_table = LogTable(self._values, takes_logs(self))
            given = None if penalties is None else _check_grid(penalties)
            return self._shrunk_path(log_table, self._labels, self._groups, given)
        if penalties is None:
            penalties = self.penalties
        if penalties is None:
            best = float(np.median(self.best_penalty_))
            scale = best or 1.0
            lowest = max(self.min_penalty_, scale / _PATH_FACTOR)
            steps = np.geomspace(lowest, _PATH_FACTOR * scale, _PATH_POINTS)
            penalties = np.union1d(steps, best)
        grid = _check_grid(penalties)

        settings = model_settings(self, self.n_features_in_, self._groups)
        table = LogTable(self._values, settings.log_transform)
        unnamed = Table(self._values, Names(), container=self._values)
        job = Training.of(unnamed, table, self.classes_, self._labels, settings).job
        curves = information_curves(table, settings, [job])
        if self.criterion == "cv":
            held_out = held_out_curve(table, settings, self._labels, curves, index=0)
            return CriterionPath(grid, held_out.path(grid))
        # The curves hold only the Gaussian part of the criterion.
        presence_part = presence_log_likelihood(
            table.sample_counts, table.n_features, self._labels[None]
        )
        return CriterionPath(grid, curves.path(grid) - 2 * presence_part)

    def score_samples(self, X: Any, y: Any = None) -> NDArray:
        """Compute each sample's log-likelihood under the best estimator.

        Parameters
        ----------
        X, y : array-like
            The samples to score, and perhaps their groups.

        Returns
        -------
        ndarray of shape (n_samples,)
            Each sample's log-likelihood, as from :meth:`SemicontinuousGaussian.score_samples`.
        """
        check_is_fitted(self)
        return self.best_estimator_.score_samples(X, y)

    def score(self, X: Any, y: Any = None) -> float:
        """Compute the mean log-likelihood under the best estimator.

        Parameters
        ----------
        X, y : array-like
            The samples to score, and perhaps their groups.

        Returns
        -------
        float
            The mean log-likelihood of the samples. Higher is better.
        """
        check_is_fitted(self)
        return self.best_estimator_.score(X, y)

    predict = _method_of_best("predict")
    predict_proba = _method_of_best("predict_proba")
    sample = _method_of_best("sample")
    means_ = _attribute_of_best("means_")
    covariance_ = _attribute_of_best("covariance_")
    support_ = _attribute_of_best("support_")
    prevalences_ = _attribute_of_best("prevalences_")

    def get_metadata_routing(self) -> MetadataRouter:
        """Say which metadata the selector takes: the ``groups`` that its splitter asks for.

        Returns
        -------
        MetadataRouter
            For scikit-learn's metadata routing.
        """
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        if has_splitter(self):
            mapping = MethodMapping().add(caller="fit", callee="split")
            router.add(splitter=check_cv(self.cv), method_mapping=mapping)
        return router

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.estimator_type = get_tags(base_model(self)).estimator_type
        tags.classifier_tags = get_tags(base_model(self)).classifier_tags
        tags.input_tags = get_tags(base_model(self)).input_tags
        return tags

    def _default_for(self, name: str) -> BaseEstimator | None:
        return base_model(self) if name == "estimator" else None

    def _selection(self, groups: NDArray | None = None) -> Selection:
        """Check the parameters that say how to choose the penalty."""
        criterion = check_choice("criterion", self.criterion, ["information", "cv"])
        per_feature = check_flag("per_feature", self.per_feature)
        if per_feature and (criterion == "cv" or self.penalties is not None):
            raise ValueError(
                "per_feature=True is a continuous search of the information criterion. Use "
                'criterion="information" and penalties=None with it.'
            )
        low, high = self._limits()
        grid = None
        if self.penalties is not None:
            grid = _check_grid(self.penalties)
            grid = grid[(grid >= low) & (grid <= high)]
            if not len(grid):
                allowed = f"a grid with a value within bounds={self.bounds}"
                refuse("penalties", self.penalties, allowed)
        splitter = self._splitter(groups)  # ``cv`` is checked even where it is not used
        return Selection(
            weight=self._weight(),
            grid=grid,
            limits=(low, high),
            per_feature=per_feature,
            splitter=splitter if criterion == "cv" else None,
        )

    def _limits(self) -> tuple[float, float]:
        if self.bounds is None:
            return 0.0, np.inf
        allowed = "None or a pair (low, high) with 0 ≤ low ≤ high"
        if not isinstance(self.bounds, tuple | list | np.ndarray) or len(self.bounds) != 2:
            refuse("bounds", self.bounds, allowed)
        given_low, given_high = self.bounds
        ends = [
            0 if given_low is None else given_low,
            np.inf if given_high is None else given_high,
        ]
        low, high = check_numbers("bounds", ends, allowed, ndim=(1,), high=np.inf).tolist()
        if low > high or np.isinf(low):
            refuse("bounds", self.bounds, allowed)
        return low, high

    def _weight(self) -> Callable[[int, int], float]:
        if isinstance(self.complexity_weight, str) and self.complexity_weight in _WEIGHTS:
            return _WEIGHTS[self.complexity_weight]
        if not callable(self.complexity_weight):
            check_numbers("complexity_weight", self.complexity_weight, _WEIGHT_OPTIONS)
        return partial(_given_weight, self.complexity_weight)

    def _splitter(self, groups: NDArray | None) -> Callable[[LogTable, NDArray], Splits]:
        if hasattr(self.cv, "get_n_splits") or isinstance(self.cv, list):
            return partial(_given_splits, check_cv(self.cv), groups if takes_groups(self) else None)
        n_folds = check_integer("cv", self.cv, 2, " or a cross-validation splitter")
        return partial(stratified_folds, n_folds=n_folds, by_all_values=not is_shrunk(self))


Gaussian = SemicontinuousGaussian | ShrunkSemicontinuousGaussian
Model = Gaussian | PenaltySelector


def final_model(estimator: Any) -> Model:
    """Return the estimator itself, or the last step of a pipeline."""
    if isinstance(estimator, Pipeline) and estimator.steps:
        return estimator[-1]
    return estimator


def base_model(estimator: Any) -> Any:
    """Return the Gaussian model: the estimator itself, or the one in a selector or a pipeline."""
    model = final_model(estimator)
    if not isinstance(model, PenaltySelector):
        return model
    if not isinstance(model.estimator, Gaussian | None):
        raise TypeError(
            "estimator must be None or a SemicontinuousGaussian, shrunk or not; got "
            f"{model.estimator!r}."
        )
    if model.estimator is None:
        return SemicontinuousGaussian()
    return model.estimator


def fitted_model(model: Model) -> Any:
    """Return the fitted model itself, or the one that it selected."""
    return model.best_estimator_ if isinstance(model, PenaltySelector) else model


def is_shrunk(estimator: Any) -> bool:
    return isinstance(base_model(estimator), ShrunkSemicontinuousGaussian)


def has_splitter(model: Model) -> bool:
    """Whether the model is a selector that cross-validates on folds that the user defines."""
    if not isinstance(model, PenaltySelector) or is_integer(model.cv):
        return False
    return model.criterion == "cv" or is_shrunk(model)


def takes_groups(model: Any) -> bool:
    if not has_splitter(model) or not hasattr(model.cv, "get_n_splits"):
        return False
    return bool(get_routing_for_object(model.cv).consumes("split", ["groups"]))


def takes_logs(estimator: Any) -> bool:
    return check_flag("log_transform", base_model(estimator).log_transform)


def check_model(model: Model, n_features: int) -> None:
    """Raise an error if a parameter of the model is invalid."""
    if not is_shrunk(model):
        model_settings(model, n_features)
    elif isinstance(model, PenaltySelector):
        model._shrunk_grid()
    else:
        checked_penalty(base_model(model))


def penalty_without_labels(model: Model, log_table: LogTable, groups: NDArray | None) -> float:
    """Return the penalty that a shrunk model has, or that its selector chooses for one group.

    The test uses it for every labelling. Labels that explain what features share lead to a larger
    penalty, and so to a lower training likelihood, which would hide the effect.
    """
    if not isinstance(model, PenaltySelector):
        return checked_penalty(base_model(model))
    one_group = np.zeros(log_table.n_samples, dtype=int)
    grid, losses = model._shrunk_path(log_table, one_group, groups)
    return float(grid[losses.argmin()])


def model_settings(model: Model, n_features: int, groups: NDArray | None = None) -> ModelSettings:
    """Check the parameters of the paper's model, and return them as the numerical code reads them.

    ``groups``, (samples,), are for a splitter.
    """
    if not isinstance(model, PenaltySelector):
        return _gaussian.gaussian_settings(base_model(model), n_features)
    selection = model._selection(groups)
    settings = _gaussian.gaussian_settings(base_model(model), n_features)
    return replace(settings, penalty=selection)


def store_fit(model: Model, training: Training, fit: GaussianFit, groups: NDArray | None) -> None:
    """Make ``model`` a fitted one, from clean arrays and the Gaussian part already solved."""
    if not isinstance(model, PenaltySelector):
        _gaussian.store_gaussian(base_model(model), training, fit)
        return
    if np.isnan(fit.log_likelihood):
        parameter = "bounds" if model.penalties is None else "penalties"
        raise InfeasiblePenaltyError(
            f"No penalty in {parameter} gives a positive definite covariance. The smallest that "
            f"works is {_gaussian.rounded_up(fit.min_penalty)}: allow larger values."
        )

    best = clone(base_model(model)).set_params(penalty=fit.penalty)
    if type(best) is SemicontinuousGaussian:
        _gaussian.store_gaussian(best, training, fit)
    else:
        with recorded(silently=True):
            best.fit(training.table.container, training.y)

    record_features(model, training.table.container, training.log_table.n_features)
    model.best_estimator_ = best
    model.classes_ = training.classes
    model.best_penalty_ = fit.penalty
    model.min_penalty_ = fit.min_penalty
    # ``criterion_path`` needs the data again.
    model._values = training.log_table.values
    model._labels = training.labels
    model._groups = groups

    weight = model._selection().weight_for(len(training.labels), training.features.n_kept)
    information = information_criterion(-2 * best.log_likelihood_, weight, best.complexity_)
    model.best_criterion_ = fit.held_out_loss if model.criterion == "cv" else information


def _check_grid(penalties: Any) -> NDArray:
    return check_numbers("penalties", penalties, "a list of finite numbers ≥ 0", ndim=(1,))


def _given_weight(weight: Any, n_samples: int, n_kept: int) -> float:
    """Compute the weight w in M from the user's number or function, and check it."""
    value = weight(n_samples, n_kept) if callable(weight) else weight
    return float(check_numbers("complexity_weight", value, _WEIGHT_OPTIONS))


def _given_splits(
    splitter: Any, groups: NDArray | None, table: LogTable, labels: NDArray
) -> Splits:
    """List the folds of the user's splitter as row numbers, even if it gives masks."""
    rows = np.arange(len(labels))
    arguments = (labels,) if groups is None else (labels, groups)
    try:
        splits = list(splitter.split(table.present, *arguments))
    except ValueError as error:
        if groups is None and "groups" in str(error):
            raise ValueError(
                f"{error} Pass groups= to the selector's fit, or clusters= to the test."
            ) from error
        raise
    return [(rows[train], rows[test]) for train, test in splits]
