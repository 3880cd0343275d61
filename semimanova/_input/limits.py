"""Sizes past which a test is refused, because it would not fit in a few gigabytes."""

MAX_SAMPLES_TIMES_GROUPS = 5 * 10**7
MAX_RELABELLINGS = 10**7
MAX_GROUPS_IN_PAIRS = 500
MAX_SMALLER_SIDE = 5000
MAX_COVARIATE_CELLS = 2 * 10**7
# The paper's model holds dense tables: of presence for all features, and of logs for those kept.
MAX_CELLS_TO_FILTER = 2 * 10**8
MAX_CELLS_OF_LOGS = 2 * 10**7
MAX_VALUES_IN_BLOCKS = 6 * 10**6  # each costs a dozen numbers in the search for the penalty
MAX_CHANGES, MAX_CELLS_OF_KERNELS = 2 * 10**7, 10**8
MAX_MIXED_CELLS, MAX_MIXED_ROWS, MAX_MIXED_COLUMNS = 25 * 10**6, 4 * 10**6, 2000


def check_n_groups(n_samples: int, n_groups: int) -> None:
    if n_samples * n_groups > MAX_SAMPLES_TIMES_GROUPS:
        raise ValueError(
            f"{n_samples:,} samples in {n_groups:,} groups are over the limit of "
            f"{MAX_SAMPLES_TIMES_GROUPS:,} for samples times groups. Merge groups or take fewer "
            "samples. If y names subjects, pass it as clusters, and their groups as y."
        )


def check_n_relabellings(n_relabellings: float) -> None:
    if n_relabellings > MAX_RELABELLINGS:
        raise ValueError(
            f"n_permutations asks for {n_relabellings:,.0f} permutations, over the limit of "
            f"{MAX_RELABELLINGS:,}. Use fewer: 9,999 give a p-value near 0.05 to within 0.002."
        )


def check_n_pairs(n_groups: int) -> None:
    if n_groups > MAX_GROUPS_IN_PAIRS:
        raise ValueError(
            f"{n_groups:,} groups are over the limit of {MAX_GROUPS_IN_PAIRS} for testing every "
            "pair. Pass the samples of the groups that matter, or pass reference= to compare "
            "each group with one control."
        )


def check_model_size(n_samples: int, n_features: int, limit: int) -> None:
    if n_samples * n_features > limit:
        raise ValueError(
            f"The likelihood ratio's model needs a dense table of {n_samples:,} samples by "
            f"{n_features:,} features here, over the limit of {limit:,} cells. Use "
            'statistic="omnibus", or statistic="adaptive" if the numbers of samples and of '
            f"features are both over {MAX_SMALLER_SIDE:,}, or choose fewer features without "
            "looking at the labels."
        )


def check_blocks_size(n_values: int) -> None:
    if n_values > MAX_VALUES_IN_BLOCKS:
        raise ValueError(
            f"The likelihood ratio's model would have to process {n_values:,} non-zero values "
            f"sample by sample, over the limit of {MAX_VALUES_IN_BLOCKS:,}. Use "
            'statistic="omnibus", or fewer samples.'
        )


def check_smaller_side(n_units: int, n_features: int) -> None:
    if min(n_units, n_features) > MAX_SMALLER_SIDE:
        raise ValueError(
            f"The table has {n_units:,} samples and {n_features:,} features. The omnibus "
            "statistic needs one of those numbers to be within the limit of "
            f"{MAX_SMALLER_SIDE:,}, because it factorizes a square matrix of that size. Use "
            'statistic="adaptive", which has no such limit, or choose fewer features without '
            "looking at the labels."
        )


def check_covariates_size(n_samples: int, n_columns: int) -> None:
    if n_samples * n_columns > MAX_COVARIATE_CELLS:
        raise ValueError(
            f"The covariates take {n_columns:,} columns for {n_samples:,} samples, over the limit "
            f"of {MAX_COVARIATE_CELLS:,} cells. Pass a factor with many levels as strata."
        )


def check_changes_size(n_changes: int, side: int, n_visits: int) -> None:
    most = min(MAX_SMALLER_SIDE, int((MAX_CELLS_OF_KERNELS / n_visits) ** 0.5))
    if n_changes > MAX_CHANGES or side > most:
        raise ValueError(
            f"This test of change is over the limit. It would store {n_changes:,} changes (the "
            f"limit is {MAX_CHANGES:,}), and factorize matrices of {side:,} rows (the limit is "
            f"{most:,} with {n_visits} visits). Cut time into fewer windows, take fewer subjects, "
            "or drop rare features without looking at the groups."
        )


def check_mixed_size(n_rows: int, n_columns: int) -> None:
    if n_columns > MAX_MIXED_COLUMNS:
        raise ValueError(
            f"{n_columns:,} columns are over the limit of {MAX_MIXED_COLUMNS:,} for the tabular "
            "statistic. Check some at a time, or a sample of them."
        )
    if n_rows > (most := min(MAX_MIXED_ROWS, MAX_MIXED_CELLS // max(n_columns, 1))):
        raise ValueError(
            f"{n_rows:,} rows in both tables are over the limit of {most:,} for {n_columns:,} "
            "columns. Take a random sample of the rows, or of whole clusters, as with df.sample: "
            "100,000 rows are enough to detect a change in about 1% of the rows."
        )
