"""Plain effects that a statistic misses, which a second look at single features shows.

A statistic can be exact and yet blind. Ranks have a ceiling that chance reaches too in small
groups, and the likelihood ratio is swamped by the differences between strata. Whatever the reason,
a result that finds nothing must not be taken for the absence of an effect that is there to see.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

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

# False discovery rates by the F distribution. One or two features pass the first by chance in one
# table of a hundred, so fewer than three must pass the second. A lone one must pass the third,
# unless the table is so narrow that one feature is a large part of it.
_PLAIN_RATE, _PLAIN_RATE_OF_FEW, _PLAIN_RATE_OF_ONE, FEW = 0.01, 1e-3, 1e-4, 3
_NARROW = 15  # features
_LEAST_NOISE = 0.1  # of logs, so that values that are tied do not make a slight difference plain
# Permutations guard against tails that the F distribution does not have. They need not show much,
# and they ignore the covariates, which can leave so few relabellings that no statistic stands out.
_N_PERMUTATIONS, _PERMUTED_RATE = 199, 0.25
# A contrast with no information at all has the warning that its groups are never compared.
_NO_INFORMATION, _LEAST_INFORMATION, _FEWEST_DF = 1e-9, 1.5, 4
NEEDS_SAMPLES = "You need more samples."
SEES_FEATURES = "Use feature_tests, which looks at each feature alone."
_MOST_UNITS_TO_HIDE_A_LOSS = 8  # in the average group; in larger ones presence alone shows it
_MOST_CELLS_TO_FILL = 2 * 10**6  # a few clusters can hold a table too large to make dense
FAR_ABOVE_LIMIT = np.log(30)  # such a feature does not drop below detection by chance
_SKEWED = 0.9  # a y that follows its own ranks less well lets a few samples decide the line
_NOT_A_LINE = (
    "They change with y, but not in a straight line. Pass the logs or the ranks of y, or treat y "
    "as groups."
)


def warn_if_missed(
    layout: Layout,
    table: LogTable,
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
    ``with_zeros`` stands in for ``abundant_with_zeros``, if ``table`` holds no measurements.
    """
    if has_warning(said, Cause.IMMOBILE) or not table.values.nnz:
        return
    is_found = np.zeros(table.n_features, bool) if is_found is None else is_found
    # A factor that casts doubt on the findings misleads the F tests too.
    if typical is not None and is_found.any() and has_warning(said, Cause.COMPOSITION):
        return
    for form, values, advice in _looks(layout, table, with_zeros, remedy):
        if len(missed := _missed_features(form, values, is_found, typical)):
            warn(
                Cause.MISSED,
                f"{features_in_words(names.of_features(missed))} differ plainly in abundance, "
                "by far more than they vary between replicates, but this statistic lacks the "
                f"power to show it in this study. Do not report that they do not differ. {advice}",
            )
            return


def _looks(
    layout: Layout, table: LogTable, with_zeros: Callable[[], LogTable | None] | None, remedy: str
) -> Iterator[tuple[Layout, LogTable, str]]:
    """The forms of the study in which an effect may be plain, each with the advice for it."""
    yield layout, table, remedy
    is_small = layout.units.n <= _MOST_UNITS_TO_HIDE_A_LOSS * (layout.n_contrasts + 1)
    # Changes have no test of presence, so a study of any size can miss a loss.
    if (is_small or with_zeros) and table.n_samples * table.n_features <= _MOST_CELLS_TO_FILL:
        filled = with_zeros() if with_zeros else abundant_with_zeros(table)
        if filled is not None and filled.values.nnz:
            yield layout, filled, remedy
    if not layout.is_continuous:
        return
    ranks, n_values = rankdata(layout.labels), len(layout.classes)
    if 2 < n_values <= min(MOST_TO_REGRESS, layout.units.n / FEW) and not layout.covariates:
        yield replace(layout, is_continuous=False), table, _NOT_A_LINE
    elif np.corrcoef(ranks, layout.classes[layout.labels].astype(float))[0, 1] < _SKEWED:
        levels = np.bincount(layout.labels, ranks) / np.bincount(layout.labels)
        yield replace(layout, classes=levels), table, _NOT_A_LINE


def _missed_features(
    layout: Layout, table: LogTable, is_found: NDArray, typical: NDArray | None
) -> NDArray:
    """The plainest first. A feature is plain if an F test says so, and permutations agree.

    The F test takes one pass over the table, and permutations are drawn only if it finds some.
    """
    table = table if typical is None else _less_typical_move(table, typical)
    tests = _FTests(layout, table)

    def is_mostly_missed(is_plain: NDArray) -> bool:
        return bool(2 * is_found[is_plain].sum() < is_plain.sum())

    is_plain = tests.stands_out()
    plain = np.flatnonzero(is_plain)
    is_plain[plain] = deciding_units(layout, table.matrix(table.deviations)[:, plain]) < 0
    if is_mostly_missed(is_plain):
        is_plain &= tests.qvalues() <= _PERMUTED_RATE
    missed = np.flatnonzero(is_plain & ~is_found & is_mostly_missed(is_plain))
    return missed[np.argsort(-tests.observed[missed], kind="stable")]


def abundant_with_zeros(table: LogTable, least_height: float = FAR_ABOVE_LIMIT) -> LogTable:
    """The logs, with the limit of detection for each zero of a feature that lies well above it."""
    limit = table.typical_limit()
    logs = table.matrix(table.entry_logs() - limit)
    is_filled = (table.means - limit >= least_height) & (table.feature_counts >= FEW)
    # The 1 keeps a value at the limit from reading as absent.
    filled = np.where(table.present | is_filled, logs.toarray().clip(0) + 1, 0)
    has_loss = (is_filled & (table.feature_counts < table.n_samples)).any()
    return LogTable(sparse.csc_array(filled * has_loss), log_transform=False)


def warn_of_thin_comparison(
    layout: Layout, said: Sequence[Caution], compared: Sequence[NDArray] = ()
) -> None:
    """Warn if gaps, strata and covariates leave so little that not even the F tests can see much.

    ``said`` holds the cautions given so far.
    ``compared`` has the units of each comparison, if gaps keep some of the units out.

    A contrast's information is its sum of squares: m / 2 for two groups of m. A continuous y is
    scaled to compare with that, as if two standard deviations lay between the groups. Of several
    comparisons, the best counts.
    """
    if has_warning(said, Cause.IMMOBILE, Cause.MISSED):
        return
    projection, labels = layout.projection, layout.labels[layout.units.first]
    has_gaps = max(map(len, compared), default=len(labels)) < len(labels)
    if projection.is_centering and not has_gaps:
        return
    if (has_gaps or layout.is_adjusted) and has_warning(
        said, Cause.NEVER_COMPARED
    ):  # the same trouble
        return
    _warn_of_idle_strata(layout)
    if layout.levels is None:
        contrasts = memberships(labels[None])[0].T
    else:
        contrasts = standardized(layout.levels[labels, None]) / 2
    parts = [(projection.take(units), contrasts[units]) for units in compared]
    parts = parts or [(projection, contrasts)]
    left = np.max([np.square(own.residuals(rows)).sum(axis=0) for own, rows in parts], axis=0)
    whole = len(labels) * contrasts.var(axis=0)
    df = max(max(own.rank for own, _ in parts) - layout.n_contrasts, 0)
    is_thin = left < np.minimum(_LEAST_INFORMATION, whole / 2)
    is_thin &= has_gaps | (left > _NO_INFORMATION)
    if is_thin.any():
        subject = "y" if layout.is_continuous else f"groups {first_few(layout.classes[is_thin])}"
        finding = (
            f"less information about {subject} than a study with three samples per group would have"
        )
    elif layout.is_adjusted and df < _FEWEST_DF:
        finding = f"{df} degrees of freedom for the variation between replicates"
    else:
        return
    culprits = ["missed visits"] if has_gaps else []
    if not projection.is_centering:
        culprits.append("covariates" if layout.is_adjusted else "strata")
    warn(
        Cause.IMMOBILE,
        f"The {' and the '.join(culprits)} leave {finding}. Even a thirtyfold change may then not "
        "be significant, so do not report that there is no difference. You need more samples that "
        "differ in y and are otherwise alike.",
    )


def _warn_of_idle_strata(layout: Layout) -> None:
    """Beside pairs, one unpaired sample seems to double the labellings, but they tie in twos."""
    if layout.strata is None or layout.is_continuous or layout.plain_design.floor > USUAL_LEVEL:
        return
    strata_of_cells = np.unique([layout.strata, layout.labels], axis=1)[0]
    is_mixed = np.bincount(strata_of_cells) > 1
    floor = layout.design_of(np.flatnonzero(is_mixed[layout.strata])).floor
    if floor > USUAL_LEVEL:
        warn(
            Cause.RESOLUTION,
            "Only the strata that hold several groups compare them, and those alone cannot give a "
            f"p-value under 1/{1 / floor:.0f}. Do not report that there is no difference. You need "
            "more samples in strata that hold several groups.",
        )


class _FTests:
    """Of each feature's present logs, averaged by cluster and net of strata and covariates."""

    def __init__(self, layout: Layout, table: LogTable) -> None:
        table = table if layout.clusters is None else by_unit(table, layout.units)
        # Within lopsided strata the groups' sums understate what a regression shows.
        by_regression = not layout.projection.is_centering and layout.n_contrasts <= MOST_TO_REGRESS
        scores = layout.scores_of(table, layout.projection, by_regression=by_regression)
        self._layout, self._scores = layout, scores
        between, self._df, within, self._df_within = self._squares(layout.labels[None])
        variances = (within / self._df_within.clip(1))[scores.magnitude_totals > 0]
        self._typical = max(np.median(variances) if variances.size else 0, _LEAST_NOISE**2)
        self.observed = self._ratios(between, self._df, within, self._df_within)[:, 0]

    def stands_out(self) -> NDArray:
        pvalues = fdtrc(self._df[:, 0].clip(1), self._df_within[:, 0] + PRIOR_DF, self.observed)
        rates = false_discovery_control(pvalues)
        if np.count_nonzero(rates <= _PLAIN_RATE) >= FEW:
            return rates <= _PLAIN_RATE
        if np.count_nonzero(rates <= _PLAIN_RATE_OF_FEW) > 1 or len(rates) < _NARROW:
            return rates <= _PLAIN_RATE_OF_FEW
        return rates <= _PLAIN_RATE_OF_ONE

    def qvalues(self) -> NDArray:
        layout = self._layout
        size = batch_size(len(layout.labels), layout.n_contrasts + 1, len(self.observed))
        permuting = Permuting(_N_PERMUTATIONS, seed=0, n_jobs=1)
        return permutation_tests_of_columns(
            self, layout.plain_design, permuting, batch_size=size, tolerance=TIE_TOLERANCE
        )["qvalue"]

    def __call__(self, labellings: NDArray) -> NDArray:
        return self._ratios(*self._squares(labellings)).T

    def _squares(self, labellings: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """Between groups and within them, each with its degrees of freedom."""
        scores = self._scores
        found = scores.between_groups(labellings[:, self._layout.units.first])
        between, df = np.concatenate([[block.magnitude, block.magnitude_df] for block in found], 1)
        within = (scores.magnitude_totals[:, None] - between).clip(0)
        return between, df, within, (scores.magnitude_df[:, None] - df).clip(0)

    def _ratios(
        self, between: NDArray, df: NDArray, within: NDArray, df_within: NDArray
    ) -> NDArray:
        """F, with each variance drawn up toward the typical feature's, and never down."""
        drawn_up = (within + PRIOR_DF * self._typical) / (df_within + PRIOR_DF)
        variances = np.maximum(within / df_within.clip(1), drawn_up)
        return between / df.clip(1) / variances * (df_within > 0)


def _less_typical_move(table: LogTable, typical: NDArray) -> LogTable:
    """Each sample's logs, less the median deviation of the ``typical`` features that it has."""
    rows = table.values.indices
    is_typical = table.per_entry(typical)
    deviations = table.deviations[is_typical]
    if not len(deviations):
        return table
    counts = np.bincount(rows[is_typical], minlength=table.n_samples)
    order = np.lexsort((deviations, rows[is_typical]))
    middles = np.cumsum(counts) - (counts + 1) // 2
    medians = deviations[order][middles.clip(max=len(order) - 1)] * (counts > 0)
    return LogTable(table.matrix(table.deviations - medians[rows]), log_transform=False)
