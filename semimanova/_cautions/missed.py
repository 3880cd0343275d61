"""Plain effects that a statistic misses, which a second look at single features shows.

A statistic can be exact and yet blind. Ranks have a ceiling that chance reaches too in small
groups, and the likelihood ratio is swamped by the differences between strata. Whatever the reason,
a result that finds nothing must not be taken for the absence of an effect that is there to see.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import fdtrc
from scipy.stats import false_discovery_control, rankdata

from .._base.messages import USUAL_LEVEL, features_in_words, first_few
from .._permutation.procedure import Permuting, permutation_tests_of_columns
from .._scores.between_groups import TIE_TOLERANCE, batch_size
from .._scores.log_table import PRIOR_DF, LogTable, memberships
from .._scores.partial_scores import MOST_TO_REGRESS
from .._scores.weighted_logs import by_unit
from .._study.covariate_forms import standardized
from .._study.layout import Layout
from .._study.table import Names
from .causes import Cause
from .influence import deciding_units
from .record import Caution, has_warning, warn

FEW = 3  # fewer findings, or fewer samples with a feature, can come by chance
FAR_ABOVE_LIMIT = np.log(30)  # such a feature does not drop below detection by chance

# False discovery rates by the F distribution, at which a feature differs plainly.
_PLAIN_RATE = 0.01  # for three or more; fewer pass it by chance in one table of a hundred
_PLAIN_RATE_OF_TWO = 1e-3
_PLAIN_RATE_OF_ONE = 1e-4
_NARROW_TABLE = 15  # among fewer features, one is a large part and needs only the rate of two
_LEAST_NOISE = 0.1  # of logs, so that values that are tied do not make a slight difference plain

# Permutations guard against tails that the F distribution does not have. They need not show much,
# and they ignore the covariates, which can leave so few relabellings that no statistic stands out.
_F_PERMUTATIONS = 199
_PERMUTED_RATE = 0.25

_MOST_UNITS_TO_HIDE_A_LOSS = 8  # in the average group; in larger ones presence alone shows it
_MOST_CELLS_TO_FILL = 2 * 10**6  # a few clusters can hold a table too large to make dense
_SKEWED = 0.9  # a y that follows its ranks less well lets a few samples decide the line

_LEAST_INFORMATION = 1.5  # that of two groups of three
_NO_INFORMATION = 1e-9
_FEWEST_RESIDUAL_DF = 4

NEEDS_SAMPLES = "You need more samples."
SEES_FEATURES = "Use feature_tests, which looks at each feature alone."
_NOT_A_LINE = (
    "They change with y, but not in a straight line. Pass the logs or the ranks of y, or treat y "
    "as groups."
)


def warn_if_missed(
    layout: Layout,
    log_table: LogTable,
    names: Names,
    remedy: str,
    said: Sequence[Caution],
    *,
    is_found: NDArray | None = None,
    typical: NDArray | None = None,
    with_zeros: Callable[[], LogTable | None] | None = None,
) -> None:
    """Warn if some features differ plainly, and the test found fewer than half of them.

    ``said`` holds the cautions given so far: a second warning about one trouble buries the first.
    ``is_found`` marks the findings of a test of single features. An overall test has none.
    ``typical`` masks the features whose common move is no effect, in a compositional test.
    ``with_zeros`` stands in for ``abundant_with_zeros``, if ``log_table`` holds no measurements.
    """
    if has_warning(said, Cause.IMMOBILE) or not log_table.values.nnz:
        return
    if is_found is None:
        is_found = np.zeros(log_table.n_features, bool)
    # A factor that casts doubt on the findings misleads the F tests too.
    if typical is not None and is_found.any() and has_warning(said, Cause.COMPOSITION):
        return
    for form, logs, advice in _second_looks(layout, log_table, with_zeros, remedy):
        missed = _missed_features(form, logs, is_found, typical)
        if len(missed):
            warn(
                Cause.MISSED,
                f"{features_in_words(names.of_features(missed))} differ plainly in abundance, "
                "by far more than they vary between replicates, but this statistic lacks the "
                f"power to show it in this study. Do not report that they do not differ. {advice}",
            )
            return


def _second_looks(
    layout: Layout,
    log_table: LogTable,
    with_zeros: Callable[[], LogTable | None] | None,
    remedy: str,
) -> Iterator[tuple[Layout, LogTable, str]]:
    """Yield the forms of the study in which an effect may be plain, each with the advice for it."""
    yield layout, log_table, remedy

    n_groups = layout.n_contrasts + 1
    is_small = layout.units.n <= _MOST_UNITS_TO_HIDE_A_LOSS * n_groups
    # Changes have no test of presence, so a study of any size can miss a loss.
    can_miss_a_loss = is_small or with_zeros is not None
    n_cells = log_table.n_samples * log_table.n_features
    if can_miss_a_loss and n_cells <= _MOST_CELLS_TO_FILL:
        filled = abundant_with_zeros(log_table) if with_zeros is None else with_zeros()
        if filled is not None and filled.values.nnz:
            yield layout, filled, remedy

    if layout.is_continuous:
        curved = _without_the_line(layout)
        if curved is not None:
            yield curved, log_table, _NOT_A_LINE


def _without_the_line(layout: Layout) -> Layout | None:
    """Recast a continuous y as groups if it has few values, or else as ranks if it is skewed."""
    most_groups = min(MOST_TO_REGRESS, layout.units.n / FEW)
    if 2 < len(layout.classes) <= most_groups and not layout.covariates:
        return replace(layout, is_continuous=False)
    y = layout.classes[layout.labels].astype(float)
    ranks = rankdata(layout.labels)
    if np.corrcoef(ranks, y)[0, 1] < _SKEWED:
        rank_of_class = np.bincount(layout.labels, ranks) / np.bincount(layout.labels)
        return replace(layout, classes=rank_of_class)
    return None


def _missed_features(
    layout: Layout, log_table: LogTable, is_found: NDArray, typical: NDArray | None
) -> NDArray:
    """Return the plain features that were not found, plainest first, if most were not.

    A feature is plain if an F test says so, no single unit decides it, and permutations agree.
    The F test takes one pass over the table, and permutations are drawn only if it finds some.
    """
    if typical is not None:
        log_table = _less_typical_move(log_table, typical)
    tests = _FTests(layout, log_table)

    plain = np.flatnonzero(tests.stands_out())
    deviations = log_table.matrix(log_table.deviations)[:, plain]
    rests_on_one_unit = deciding_units(layout, deviations) >= 0
    plain = plain[~rests_on_one_unit]
    if _are_mostly_missed(plain, is_found):
        is_confirmed = tests.qvalues()[plain] <= _PERMUTED_RATE
        plain = plain[is_confirmed]
    if not _are_mostly_missed(plain, is_found):
        return np.array([], dtype=int)
    missed = plain[~is_found[plain]]
    return missed[np.argsort(-tests.observed[missed], kind="stable")]


def _are_mostly_missed(features: NDArray, is_found: NDArray) -> bool:
    n_found = int(is_found[features].sum())
    return 2 * n_found < len(features)


def abundant_with_zeros(log_table: LogTable, least_height: float = FAR_ABOVE_LIMIT) -> LogTable:
    """Return the logs, with the limit of detection for each zero of an abundant feature.

    A feature is abundant if its mean log lies ``least_height`` or more above the limit. If no such
    feature has a zero, the result has no entries.
    """
    limit = log_table.typical_limit()
    n_present = log_table.feature_counts
    is_abundant = (log_table.means - limit >= least_height) & (n_present >= FEW)
    has_zeros = n_present < log_table.n_samples
    if not (is_abundant & has_zeros).any():
        return LogTable(sparse.csc_array(log_table.values.shape), log_transform=False)
    heights = log_table.matrix(log_table.entry_logs() - limit).toarray().clip(0)
    # The 1 keeps a value at the limit from reading as absent.
    filled = np.where(log_table.present | is_abundant, heights + 1, 0)
    return LogTable(sparse.csc_array(filled), log_transform=False)


def warn_of_thin_comparison(
    layout: Layout, said: Sequence[Caution], compared: Sequence[NDArray] = ()
) -> None:
    """Warn if gaps, strata and covariates leave so little that not even the F tests can see much.

    ``said`` holds the cautions given so far.
    ``compared`` has the units of each comparison, if gaps keep some of the units out.
    """
    if has_warning(said, Cause.IMMOBILE, Cause.MISSED):
        return
    n_units = layout.units.n
    has_gaps = max(map(len, compared), default=n_units) < n_units
    if layout.projection.is_centering and not has_gaps:
        return
    # That groups are never compared is the same trouble.
    if (has_gaps or layout.is_adjusted) and has_warning(said, Cause.NEVER_COMPARED):
        return
    _warn_of_idle_strata(layout)

    finding = _describe_thinness(layout, compared, has_gaps=has_gaps)
    if not finding:
        return
    culprits = []
    if has_gaps:
        culprits.append("missed visits")
    if not layout.projection.is_centering:
        culprits.append("covariates" if layout.is_adjusted else "strata")
    warn(
        Cause.IMMOBILE,
        f"The {' and the '.join(culprits)} leave {finding}. Even a thirtyfold change may then not "
        "be significant, so do not report that there is no difference. You need more samples that "
        "differ in y and are otherwise alike.",
    )


def _describe_thinness(layout: Layout, compared: Sequence[NDArray], *, has_gaps: bool) -> str:
    """Say how little information or how few degrees of freedom are left, or return "" if enough.

    A contrast's information is its residual sum of squares: m / 2 for two groups of m. Of several
    comparisons, the best counts.
    """
    contrasts = _contrast_columns(layout)
    if compared:
        comparisons = [(layout.projection.take(units), contrasts[units]) for units in compared]
    else:
        comparisons = [(layout.projection, contrasts)]
    information = np.zeros(contrasts.shape[1])
    residual_df = 0
    for projection, columns in comparisons:
        sums_of_squares = np.square(projection.residuals(columns)).sum(axis=0)
        information = np.maximum(information, sums_of_squares)
        residual_df = max(residual_df, projection.rank - layout.n_contrasts)

    full_information = len(contrasts) * contrasts.var(axis=0)
    is_thin = information < np.minimum(_LEAST_INFORMATION, full_information / 2)
    if not has_gaps:
        # A contrast with no information at all has the warning that its groups are never compared.
        is_thin[information <= _NO_INFORMATION] = False
    if is_thin.any():
        subject = "y" if layout.is_continuous else f"groups {first_few(layout.classes[is_thin])}"
        return (
            f"less information about {subject} than a study with three samples per group would have"
        )
    if layout.is_adjusted and residual_df < _FEWEST_RESIDUAL_DF:
        return f"{residual_df} degrees of freedom for the variation between replicates"
    return ""


def _contrast_columns(layout: Layout) -> NDArray:
    """Encode y as the groups' indicators, (units, groups), or as (units, 1) if it is continuous.

    A continuous y is scaled like an indicator, as if two standard deviations lay between groups.
    """
    labels = layout.labels[layout.units.first]
    if layout.levels is None:
        return memberships(labels[None])[0].T
    return standardized(layout.levels[labels, None]) / 2


def _warn_of_idle_strata(layout: Layout) -> None:
    """Warn if the strata that hold several groups cannot reach the usual level by themselves.

    Beside pairs, one unpaired sample seems to double the labellings, but they tie in twos.
    """
    if layout.strata is None or layout.is_continuous or layout.plain_design.floor > USUAL_LEVEL:
        return
    # Each combination of stratum and group that occurs is one cell.
    cell_strata, _ = np.unique([layout.strata, layout.labels], axis=1)
    is_mixed = np.bincount(cell_strata) > 1
    mixed_rows = np.flatnonzero(is_mixed[layout.strata])
    floor = layout.design_of(mixed_rows).floor
    if floor > USUAL_LEVEL:
        warn(
            Cause.RESOLUTION,
            "Only the strata that hold several groups compare them, and those alone cannot give a "
            f"p-value under 1/{1 / floor:.0f}. Do not report that there is no difference. You need "
            "more samples in strata that hold several groups.",
        )


class _Squares(NamedTuple):
    """Sums of squares and their degrees of freedom, each as (features, labellings)."""

    between: NDArray
    df_between: NDArray
    within: NDArray
    df_within: NDArray


class _FTests:
    """F tests of each feature's present logs, averaged by cluster, net of strata and covariates."""

    def __init__(self, layout: Layout, log_table: LogTable) -> None:
        if layout.clusters is not None:
            log_table = by_unit(log_table, layout.units)
        # Within lopsided strata the groups' sums understate what a regression shows.
        by_regression = not layout.projection.is_centering and layout.n_contrasts <= MOST_TO_REGRESS
        self._layout = layout
        self._scores = layout.scores_of(log_table, layout.projection, by_regression=by_regression)

        squares = self._squares(layout.labels[None])
        varies = self._scores.magnitude_totals > 0
        variances = (squares.within / squares.df_within.clip(1))[varies]
        median_variance = np.median(variances) if variances.size else 0
        self._typical_variance = max(median_variance, _LEAST_NOISE**2)
        self._df_between = squares.df_between[:, 0]
        self._df_within = squares.df_within[:, 0]
        self.observed = self._ratios(squares)[:, 0]

    def stands_out(self) -> NDArray:
        """Mark the features that differ plainly by the F distribution, as (features,)."""
        pvalues = fdtrc(self._df_between.clip(1), self._df_within + PRIOR_DF, self.observed)
        rates = false_discovery_control(pvalues)
        if np.count_nonzero(rates <= _PLAIN_RATE) >= FEW:
            return rates <= _PLAIN_RATE
        if np.count_nonzero(rates <= _PLAIN_RATE_OF_TWO) > 1 or len(rates) < _NARROW_TABLE:
            return rates <= _PLAIN_RATE_OF_TWO
        return rates <= _PLAIN_RATE_OF_ONE

    def qvalues(self) -> NDArray:
        """Compute false discovery rates by permutation, as (features,)."""
        layout = self._layout
        size = batch_size(len(layout.labels), layout.n_contrasts + 1, len(self.observed))
        permuting = Permuting(_F_PERMUTATIONS, seed=0, n_jobs=1)
        tests = permutation_tests_of_columns(
            self, layout.plain_design, permuting, batch_size=size, tolerance=TIE_TOLERANCE
        )
        return tests["qvalue"]

    def __call__(self, labellings: NDArray) -> NDArray:
        """Compute F as (labellings, features), from labels that are (labellings, samples)."""
        return self._ratios(self._squares(labellings)).T

    def _squares(self, labellings: NDArray) -> _Squares:
        scores = self._scores
        blocks = list(scores.between_groups(labellings[:, self._layout.units.first]))
        between = np.concatenate([block.magnitude for block in blocks], dtype=float)
        df_between = np.concatenate([block.magnitude_df for block in blocks], dtype=float)
        within = (scores.magnitude_totals[:, None] - between).clip(0)
        df_within = (scores.magnitude_df[:, None] - df_between).clip(0)
        return _Squares(between, df_between, within, df_within)

    def _ratios(self, squares: _Squares) -> NDArray:
        """Compute F as (features, labellings), or 0 where a feature has no replicates.

        Each variance is drawn up toward the typical feature's, and never down.
        """
        between, df_between, within, df_within = squares
        drawn_up = (within + PRIOR_DF * self._typical_variance) / (df_within + PRIOR_DF)
        variances = np.maximum(within / df_within.clip(1), drawn_up)
        return np.where(df_within > 0, between / df_between.clip(1) / variances, 0)


def _less_typical_move(log_table: LogTable, typical: NDArray) -> LogTable:
    """Subtract from each sample's logs the median deviation of its ``typical`` features.

    ``typical`` is a mask, (features,). Of two middle values, the median is the upper.
    """
    rows = log_table.values.indices
    is_typical = log_table.per_entry(typical)
    deviations = log_table.deviations[is_typical]
    if not len(deviations):
        return log_table
    typical_rows = rows[is_typical]
    in_order = deviations[np.lexsort((deviations, typical_rows))]  # by sample, and then by size
    counts = np.bincount(typical_rows, minlength=log_table.n_samples)
    middles = np.cumsum(counts) - (counts + 1) // 2
    medians = np.zeros(log_table.n_samples)
    medians[counts > 0] = in_order[middles[counts > 0]]
    return LogTable(log_table.matrix(log_table.deviations - medians[rows]), log_transform=False)
