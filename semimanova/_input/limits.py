"""Sizes past which a test is refused, because it would not fit in a few gigabytes."""

from .._base.limits import check_limit

MAX_SAMPLES_TIMES_GROUPS = 5 * 10**7
MAX_RELABELLINGS = 10**7
MAX_GROUPS_IN_PAIRS = 500
MAX_SMALLER_SIDE = 5000
MAX_COVARIATE_CELLS = 2 * 10**7
# The paper's model holds dense tables: of presence for all features, and of logs for those kept.
MAX_CELLS_TO_FILTER = 2 * 10**8
MAX_CELLS_OF_LOGS = 2 * 10**7
MAX_VALUES_IN_BLOCKS = 6 * 10**6  # each costs a dozen numbers in the search for the penalty
MAX_CHANGES = 2 * 10**7
MAX_CELLS_OF_KERNELS = 10**8
MAX_MIXED_CELLS = 25 * 10**6
MAX_MIXED_ROWS = 4 * 10**6
MAX_MIXED_COLUMNS = 2000
MAX_SAMPLES_IN_DISTANCES = 10_000
MAX_CELLS_FOR_DISTANCES = 10**8


def check_n_groups(n_samples: int, n_groups: int) -> None:
    check_limit(
        n_samples * n_groups,
        MAX_SAMPLES_TIMES_GROUPS,
        f"{n_samples:,} samples times {n_groups:,} groups is {{}}",
        "Merge groups or take fewer samples. If y names subjects, pass it as clusters, and their "
        "groups as y.",
    )


def check_n_relabellings(n_relabellings: float) -> None:
    check_limit(
        n_relabellings,
        MAX_RELABELLINGS,
        "n_permutations asks for {} permutations",
        "Use fewer: 9,999 give a p-value near 0.05 to within 0.002.",
    )


def check_n_pairs(n_groups: int) -> None:
    check_limit(
        n_groups,
        MAX_GROUPS_IN_PAIRS,
        "Every pair would be tested among {} groups",
        "Pass the samples of the groups that matter, or pass reference= to compare each group "
        "with one control.",
    )


def check_model_size(n_samples: int, n_features: int, limit: int) -> None:
    check_limit(
        n_samples * n_features,
        limit,
        f"The likelihood ratio's model needs a dense table of {n_samples:,} samples by "
        f"{n_features:,} features here, or {{}} cells",
        'Use statistic="omnibus", or statistic="adaptive" if the numbers of samples and of '
        f"features are both over {MAX_SMALLER_SIDE:,}, or choose fewer features without looking "
        "at the labels.",
    )


def check_blocks_size(n_values: int) -> None:
    check_limit(
        n_values,
        MAX_VALUES_IN_BLOCKS,
        "The likelihood ratio's model would have to process {} non-zero values sample by sample",
        'Use statistic="omnibus", or fewer samples.',
    )


def check_smaller_side(n_units: int, n_features: int) -> None:
    check_limit(
        min(n_units, n_features),
        MAX_SMALLER_SIDE,
        f"The table has {n_units:,} samples and {n_features:,} features, so the omnibus statistic "
        "would factorize a square matrix of {} rows",
        'Use statistic="adaptive", which has no such limit, or choose fewer features without '
        "looking at the labels.",
    )


def check_covariates_size(n_samples: int, n_columns: int) -> None:
    check_limit(
        n_samples * n_columns,
        MAX_COVARIATE_CELLS,
        f"The covariates take {n_columns:,} columns for {n_samples:,} samples, or {{}} cells",
        "Pass a factor with many levels as strata.",
    )


def check_changes_size(n_changes: int, kernel_side: int, n_visits: int) -> None:
    remedy = (
        "Cut time into fewer windows, take fewer subjects, or drop rare features without looking "
        "at the groups."
    )
    check_limit(n_changes, MAX_CHANGES, "This test of change would store {} changes", remedy)
    largest_side = min(MAX_SMALLER_SIDE, int((MAX_CELLS_OF_KERNELS / n_visits) ** 0.5))
    what = f"This test of change, with {n_visits} visits, would factorize matrices of {{}} rows"
    check_limit(kernel_side, largest_side, what, remedy)


def check_mixed_size(n_rows: int, n_columns: int) -> None:
    check_limit(
        n_columns,
        MAX_MIXED_COLUMNS,
        "The tabular statistic would compare {} columns",
        "Check some at a time, or a sample of them.",
    )
    check_limit(
        n_rows,
        min(MAX_MIXED_ROWS, MAX_MIXED_CELLS // max(n_columns, 1)),
        f"The two tables of {n_columns:,} columns have {{}} rows in all",
        "Take a random sample of the rows, or of whole clusters, as with df.sample: 100,000 rows "
        "are enough to detect a change in about 1% of the rows.",
    )


def check_distances_size(n_samples: int, n_features: int = 0) -> None:
    check_limit(
        n_samples,
        MAX_SAMPLES_IN_DISTANCES,
        "The matrix of distances would have a row and a column for each of {} samples",
        "Take a random sample of the rows, or use a statistic that needs no distances, such as "
        '"omnibus" or "adaptive".',
    )
    check_limit(
        n_samples * n_features,
        MAX_CELLS_FOR_DISTANCES,
        f"The distances need a dense table of {n_samples:,} samples by {n_features:,} features, or "
        "{} cells",
        'Drop rare features, or compute the distances yourself and pass metric="precomputed".',
    )
