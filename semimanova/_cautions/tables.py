"""Tables that can be tested but are probably misread: distances, totals, ranks, failed samples."""

import re
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.messages import first_few
from .._input.containers import is_default_index
from .._study.table import Names, Table
from .causes import Cause
from .record import note, warn

_TOTAL_NAME = re.compile(
    r"(?i)\s*((grand|row|column)[ _.]?)?(totals?|sums?|all)([ _.]?(reads|counts?))?\s*"
)
_RANK_PREFIX = re.compile(r"(?:^|[|;.]\s*)([kdpcofgst]|D_\d+)__")
# Lineages, the hashes that name sequence variants, and numbered OTUs.
_TAXON_NAME = re.compile(
    r"(?i).*(?<![a-z])([kdpcofgst]|D_\d+)__.*|(root|bacteria|archaea|eukaryota|fungi);.*|"
    r"[0-9a-f]{32}|(z?otu|asv)[ _.-]?\d+"
)
_REMAINDER_NAME = re.compile(
    r"(?i).*(;|\||un(assigned|classified|known|mapped|integrated|identified|grouped|cultured)|"
    r"other|root|bacteria|archaea|eukaryota|viruses|fungi|no.?(blast.?)?hit).*"
)
# What HTSeq, STAR, featureCounts, HUMAnN and samtools call the reads that they could not assign.
# R puts an X before a name that starts with an underscore.
_SUMMARY_NAME = re.compile(
    r"(X?__)?(no_feature|too_low_aQual|not_aligned|alignment_not_unique)|X?__ambiguous|"
    r"N_(unmapped|multimapping|noFeature|ambiguous)|Unassigned_[A-Z][A-Za-z_]+|"
    r"(?i:unmapped|unaligned)|UNINTEGRATED|UNGROUPED|\*"
)
# Sound tables have such a column too. It does harm only if it holds this share of the table.
_UNKNOWN_NAME = re.compile(r"(?i)un(classified|assigned|known|annotated)|-1")
_HARMFUL_UNKNOWN_SHARE = 0.1

_FOUR_DIGIT_ERROR = 1e-4  # of a table that was saved with four or five digits
_SMALLEST_TELLING_SIDE = 4  # with fewer rows or columns, a sum or a symmetry comes by chance
_FEWEST_TAXA = 4  # fewer such names do not make a table of taxa
_FEWEST_PRESENT = 4  # beside samples with fewer features, an empty one comes by chance

# Profilers print few digits, so their sums are off by up to these factors.
_ROUNDED_DOWN = 0.99
_ROUNDED_UP = 1.02
_LEAST_ASSIGNED = 0.8  # of a taxon's reads, since some belong to none of its children
_MOST_RANKS_COMPARED = 12
_SHARE_WITHIN_WHOLES = 0.9  # of the parts, which must be no larger than their wholes


def warn_of_distances(table: Table) -> None:
    n, p = table.values.shape
    if n != p or n < _SMALLEST_TELLING_SIDE:
        return
    triangle_size = n * (n - 1) / 2
    if table.values.nnz < triangle_size - n:
        return
    if _has_same_names_both_ways(table.names) or _is_shaped_like_distances(table.values):
        warn(
            Cause.DISTANCES,
            "X is square and looks like a matrix of distances or similarities between samples. "
            "The p-value has no meaning for one. Pass the measurements themselves, with a column "
            'for each feature, or test distances with statistic="permanova" and '
            'metric="precomputed".',
        )


def _has_same_names_both_ways(names: Names) -> bool:
    if names.samples is None or names.features is None or is_default_index(names.samples):
        return False
    return list(map(str, names.samples)) == list(map(str, names.features))


def _is_shaped_like_distances(values: sparse.csc_array) -> bool:
    """Whether a square matrix is hollow, a triangle, or symmetric with a constant diagonal."""
    n = values.shape[0]
    diagonal = values.diagonal()
    if not diagonal.any():
        is_hollow = values.nnz == n * (n - 1)  # this holds even after dividing by totals
        is_triangle = sparse.tril(values).nnz == 0 or sparse.triu(values).nnz == 0
        if is_hollow or is_triangle:
            return True
    is_symmetric = abs(values - values.T).max() <= _FOUR_DIGIT_ERROR * abs(values).max()
    has_constant_diagonal = np.ptp(diagonal) <= _FOUR_DIGIT_ERROR
    return is_symmetric and has_constant_diagonal and len(np.unique(values.data)) > 2


def warn_of_totals(table: Table) -> None:
    """Warn if the largest column or row is the sum of the others, or is named as a total."""
    values = table.values
    if not values.nnz or values.data.min() < 0:
        return
    entries = values.data / values.data.max(initial=1)  # so that no sum overflows
    rows = values.indices
    columns = values.tocoo(copy=False).col
    column_sums = np.bincount(columns, entries)
    row_sums = np.bincount(rows, entries)
    can_tell = min(values.shape) >= _SMALLEST_TELLING_SIDE

    column = int(column_sums.argmax())
    is_sum = can_tell and _is_sum_of_others(column, column_sums, entries, columns, across=rows)
    if is_sum or _TOTAL_NAME.fullmatch(table.names.features_as_text.get(column, "")):
        _warn_of_total("Column", table.names.of_features([column]))

    row = int(row_sums.argmax())
    is_sum = can_tell and _is_sum_of_others(row, row_sums, entries, rows, across=columns)
    row_names = table.names.of_samples([row])
    if is_sum or _TOTAL_NAME.fullmatch(str(row_names[0])):
        _warn_of_total("Row", row_names)


def _is_sum_of_others(
    line: int, sums: NDArray, entries: NDArray, lines: NDArray, across: NDArray
) -> bool:
    """Whether one line of a table, a row or a column, is the sum of all the others.

    ``sums`` has the sum of each line. ``entries`` has the values that are not 0, ``lines`` the line
    of each, and ``across`` its position within that line. Those three are (entries,).
    """
    is_half = abs(2 * sums[line] / sums.sum() - 1) <= _FOUR_DIGIT_ERROR
    # A line also holds half of the table if the only other one is its copy.
    n_as_large = np.count_nonzero(sums > _ROUNDED_DOWN * sums[line])
    if not is_half or n_as_large != 1:
        return False
    of_line = np.bincount(across, np.where(lines == line, entries, 0))
    of_all_lines = np.bincount(across, entries)
    return np.allclose(2 * of_line, of_all_lines, rtol=_FOUR_DIGIT_ERROR, atol=0)


def _warn_of_total(kind: str, names: list) -> None:
    warn(
        Cause.TOTAL,
        f"{kind} {first_few(names)} of X looks like the total of the others, and was treated like "
        "any of them. Remove it before you rarefy or compute relative abundances.",
    )


def warn_of_ranks(table: Table) -> None:
    names = table.names.features_as_text
    pair = _two_ranks(names, table.values) or _whole_and_part(names, table.values)
    if pair:
        warn(
            Cause.TAXONOMY,
            "X seems to hold several ranks of a taxonomy, such as "
            f"{first_few(table.names.of_features(pair))}, so each read counts more than once. Keep "
            "the columns of one rank.",
        )


def _two_ranks(names: dict[int, str], values: sparse.csc_array) -> list[int]:
    """Return a column of each of two ranks that have about the same total in every sample."""
    columns_by_rank: dict[str | int, list[int]] = {}
    for position, name in names.items():
        columns_by_rank.setdefault(_rank_of(name), []).append(position)
    if len(columns_by_rank) < 2:
        return []
    # A coarser rank has fewer columns, and so comes first.
    ranks = sorted(columns_by_rank.values(), key=len)[-_MOST_RANKS_COMPARED:]
    totals = [values[:, columns] @ np.ones(len(columns)) for columns in ranks]
    for coarse, fine in combinations(range(len(ranks)), 2):
        whole = totals[coarse]
        parts = totals[fine]
        adds_up = (parts >= _LEAST_ASSIGNED * whole) & (parts <= _ROUNDED_UP * whole)
        if whole.any() and adds_up.all():
            return [ranks[coarse][0], ranks[fine][0]]
    return []


def _rank_of(lineage: str) -> str | int:
    """Return the last prefix, such as "g" for ``g__``, or else the number of separators."""
    prefixes = _RANK_PREFIX.findall(lineage)
    if prefixes:
        return prefixes[-1]
    return lineage.count("|") + lineage.count(";")


def _whole_and_part(names: dict[int, str], values: sparse.csc_array) -> list[int]:
    """Return two columns such as HUMAnN's "pathway" and "pathway|species", if there are any.

    Such parts need not add up to their whole, but hardly any may exceed it.
    """
    position_of = {name: position for position, name in names.items()}
    wholes = []
    parts = []
    for position, name in names.items():
        name_of_whole, separator, _ = name.rpartition("|")
        if separator and name_of_whole in position_of:
            wholes.append(position_of[name_of_whole])
            parts.append(position)
    if not parts:
        return []
    sums = np.ones(values.shape[0]) @ values
    is_within_whole = sums[wholes] >= _ROUNDED_DOWN * sums[parts]
    if is_within_whole.mean() > _SHARE_WITHIN_WHOLES:
        return [wholes[0], parts[0]]
    return []


def warn_of_summary_columns(table: Table) -> None:
    """Warn of columns that count unassigned reads, which follow a run's quality and not biology."""
    suspects = {}
    for position, name in table.names.features_as_text.items():
        if _SUMMARY_NAME.fullmatch(name.strip()) or _UNKNOWN_NAME.fullmatch(name.strip()):
            suspects[position] = name
    if not suspects:
        return

    sums = _scaled_column_sums(table.values)
    is_large = sums > _HARMFUL_UNKNOWN_SHARE * np.abs(sums).sum()
    found = []
    for position, name in suspects.items():
        is_used_summary = sums[position] != 0 and _SUMMARY_NAME.fullmatch(name.strip())
        if is_used_summary or is_large[position]:
            found.append(name)
    if found:
        warn(
            Cause.STRAY_COLUMN,
            f"Columns {first_few(found)} of X count the reads that were assigned to no feature. "
            "Their share varies from run to run, which shifts every other feature and can make "
            "equal groups look different. Remove them before you test, rarefy or compute relative "
            "abundances.",
        )


def _scaled_column_sums(values: sparse.csc_array) -> NDArray:
    """Compute the sums of the columns, as (features,), scaled down so that they cannot overflow."""
    _, exponent = np.frexp(np.abs(values.data).max(initial=1))
    scale = np.ldexp(1.0, -exponent)  # a power of two adds no rounding
    return np.full(values.shape[0], scale) @ values


def warn_of_stray_columns(table: Table) -> None:
    """Warn of a few other columns before or after many that are named as taxa are."""
    names = list(table.names.features_as_text.values())
    taxa = [place for place, name in enumerate(names) if _TAXON_NAME.fullmatch(name)]
    if len(taxa) < _FEWEST_TAXA or 2 * len(taxa) <= len(names):
        return
    among_taxa = names[taxa[0] : taxa[-1]]
    around_taxa = names[: taxa[0]] + names[taxa[-1] :]
    strays = [name for name in around_taxa if _is_stray(name)]
    # Other names among the taxa show that the taxa are not all named alike.
    if not strays or any(_is_stray(name) for name in among_taxa):
        return
    wholes = {name.partition("|")[0] for name in names if "|" in name}
    if wholes.isdisjoint(strays):
        warn(
            Cause.STRAY_COLUMN,
            f"Columns {first_few(strays)} of X are not lineages or names of taxa, as the other "
            f"{len(names) - len(strays):,} are. If they are metadata, as at the end of a QIIME "
            "2 level-6.csv, remove them before you rarefy or compute relative abundances.",
        )


def _is_stray(name: str) -> bool:
    return not (_TAXON_NAME.fullmatch(name) or _REMAINDER_NAME.fullmatch(name))


def warn_of_empty_samples(table: Table) -> None:
    values = table.values
    richness = np.bincount(values.indices, minlength=values.shape[0])
    if richness.all() or not richness.any():
        return
    # Where other samples are nearly empty too, an empty one is part of the data.
    is_odd = richness[richness > 0].min() >= _FEWEST_PRESENT
    say = warn if is_odd else note
    empty = table.names.of_samples(np.flatnonzero(richness == 0))
    say(
        Cause.EMPTY_SAMPLES,
        f"Samples {first_few(empty)} hold only zeros, and "
        "were taken as samples in which nothing is present. Remove any that failed or are blanks.",
    )
