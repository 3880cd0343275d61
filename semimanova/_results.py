"""The result of the overall test, and its stored form."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._report.overall_summary import summary_of_test
from ._report.result import Result
from ._report.storage import from_stored, to_stored
from ._report.summary import Summary


class AssumptionResult(NamedTuple):
    """A chi-square statistic, its degrees of freedom and its p-value."""

    statistic: float
    df: int
    pvalue: float

    def to_dict(self) -> dict[str, Any]:
        """Convert to plain values for strict JSON.

        Returns
        -------
        dict
            Every attribute, and ``format_version``.
        """
        return to_stored(self._asdict())

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "AssumptionResult":
        """Restore a result.

        Parameters
        ----------
        stored : mapping
            What :meth:`to_dict` gave.

        Returns
        -------
        AssumptionResult
            Equal to the one stored.
        """
        return cls(**from_stored(cls, cls._fields, cls._fields, stored))


class Component(NamedTuple):
    """One part of a test statistic, with its own p-value, not adjusted for the other parts."""

    statistic: float
    pvalue: float


@dataclass(frozen=True, repr=False, eq=False)
class MANOVAResult(Result):
    """What :meth:`PermutationMANOVA.test` found. It prints as a summary.

    Attributes
    ----------
    statistic : float
        Large values are evidence that the groups differ.
    pvalue : float
        The p-value, which is never 0.
    statistic_name : str
        ``"likelihood_ratio"``, ``"omnibus"``, ``"adaptive"`` or, from a drift check, ``"tabular"``.
    method : str
        ``"permutation"`` or ``"asymptotic"``.
    components : mapping of str to Component
        The parts that the overall statistic combines, by name, each with its own ``statistic`` and
        ``pvalue``.
    effect_size : mapping of str to float
        The share of the variation that lies between the groups, in ``"presence"`` and in
        ``"magnitude"`` (the logs of the non-zero values). Like an adjusted R², it is about 0 if the
        groups do not differ. It is adjusted for strata and covariates. The tabular statistic has
        ``"largest move"`` instead, which is the largest change in any column's distribution, as a
        fraction of the rows.
    exact : bool
        Whether every possible permutation was tried, so that the p-value has no Monte Carlo error.
    stopped_early : bool
        Whether ``early_stopping`` ended the run.
    n_permutations : int
        The length of ``null_distribution``.
    null_distribution : ndarray of shape (n_permutations,)
        The statistic of each permutation, or infinity where it could not be computed. If ``exact``,
        that of the observed labels comes first.
    min_pvalue : float
        The smallest p-value that the design and the number of permutations allow.
    monte_carlo_error : float
        The standard error of ``pvalue`` that comes from drawing the permutations at random.
    df : int or None
        The degrees of freedom of an asymptotic test.
    group_sizes : mapping of str to int
        The number of samples in each group, by its name as text; empty for a continuous y.
    n_strata : int or None
        The number of strata, if given.
    n_clusters : int or None
        The number of clusters, if given.
    n_features : int
        The number of input features.
    n_features_kept : int
        The number of features whose non-zero values the likelihood ratio models (its Gaussian
        part). The other statistics keep all the features.
    penalty : float, tuple of float or None
        The grouped model's penalty, for the likelihood ratio.
    null_penalty : float, tuple of float or None
        The null model's penalty, for the likelihood ratio.
    presence_assumption : AssumptionResult or None
        For the likelihood ratio, the result of :func:`presence_assumption_test` on the same data. A
        small p-value there means that this statistic can miss a difference in which features are
        present.
    notes : tuple of str
        Cautions that apply to this result: every warning that the test gave, and milder remarks.
    n_samples : int
        The number of samples.
    target_type : str
        ``"groups"`` or ``"continuous"``.
    covariates : tuple of str
        The names of the covariates.
    approximate : bool
        Whether the p-value rests on an approximation: a model of y given the covariates, or
        Wilks' chi-square.
    leading_component : str or None
        The component of the omnibus or tabular statistic that best names the kind of difference.
    covariate_forms : tuple of str
        How each covariate entered, such as ``"a line"``, ``"a curve"`` or ``"4 categories"``.
        Empty in a result stored before version 0.3.
    metric : str or None
        The distance, for PERMANOVA. If it was precomputed, ``n_features`` is 0 and ``effect_size``
        is empty.
    r_squared : float or None
        For PERMANOVA, the sum of squares that y explains after any strata and covariates, over the
        total. That is the R² of vegan's ``adonis2`` with ``by="margin"``, if each covariate
        entered as a line or as categories (see ``covariate_forms``).
    """

    statistic: float
    pvalue: float
    statistic_name: str
    method: str
    components: Mapping[str, Component]
    effect_size: Mapping[str, float]
    exact: bool
    stopped_early: bool
    n_permutations: int
    null_distribution: NDArray
    min_pvalue: float
    monte_carlo_error: float
    group_sizes: Mapping[str, int]
    n_strata: int | None
    n_clusters: int | None
    n_features: int
    n_features_kept: int
    df: int | None = None
    penalty: float | tuple[float, ...] | None = None
    null_penalty: float | tuple[float, ...] | None = None
    presence_assumption: AssumptionResult | None = None
    notes: tuple[str, ...] = ()
    n_samples: int = 0
    target_type: str = "groups"
    covariates: tuple[str, ...] = ()
    approximate: bool = False
    leading_component: str | None = None
    covariate_forms: tuple[str, ...] = ()
    metric: str | None = None
    r_squared: float | None = None

    def __post_init__(self) -> None:
        """Fill in what a result of format 1 lacks."""
        if not self.n_samples:
            # The class is frozen, so these go straight into its dict.
            vars(self)["n_samples"] = sum(self.group_sizes.values())
            vars(self)["approximate"] = self.method == "asymptotic"

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def _fields_to_store(self) -> dict[str, Any]:
        # Infinity marks a permutation that could not be computed. As NaN, it is stored as null.
        null = np.where(np.isinf(self.null_distribution), np.nan, self.null_distribution)
        return super()._fields_to_store() | {"null_distribution": null}

    @classmethod
    def _restored(cls, values: dict[str, Any]) -> dict[str, Any]:
        values["components"] = {
            name: Component(**fields) for name, fields in values["components"].items()
        }
        null = [np.inf if value is None else value for value in values["null_distribution"]]
        values["null_distribution"] = np.array(null, dtype=float)
        if values["presence_assumption"] is not None:
            values["presence_assumption"] = AssumptionResult(**values["presence_assumption"])
        return values

    def _summary(self) -> Summary:
        return summary_of_test(self)
