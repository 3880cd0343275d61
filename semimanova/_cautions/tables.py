"""Tables that can be tested but are probably misread: distances, totals, ranks, failed samples."""

import re
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.messages import first_few
from .._input.containers import is_default_index
from .._study.table import Table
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
_UNKNOWN_NAME, _HARMFUL_SHARE = re.compile(r"(?i)un(classified|assigned|known|annotated)|-1"), 0.1
_PRINTED_PRECISION = 1e-4  # of a table that was saved with four or five digits
# With fewer, a sum, a symmetry or an empty sample comes about by chance.
_FEWEST_TELLING = 4
_ROUNDED_DOWN, _ROUNDED_UP, _NEARLY_ALL = 0.99, 1.02, 0.9  # profilers print few digits
_LEAST_ASSIGNED = 0.8  # of a taxon's reads, since some belong to none of its children


def warn_of_distances(table: Table) -> None:
    values = table.values
    n, p = values.shape
    if n != p or n < _FEWEST_TELLING or values.nnz < n * (n - 1) / 2 - n:
        return
    ids, diagonal = table.names.samples, values.diagonal()
    same_names = ids is not None and not is_default_index(ids)
    same_names = same_names and list(map(str, ids)) == list(map(str, table.names.features or ()))
    is_hollow = not diagonal.any() and values.nnz == n * (n - 1)  # even after dividing by totals
    is_triangle = not diagonal.any() and 0 in (sparse.tril(values).nnz, sparse.triu(values).nnz)
    is_symmetric = abs(values - values.T).max() <= _PRINTED_PRECISION * abs(values).max()
    is_symmetric &= np.ptp(diagonal) <= _PRINTED_PRECISION and len(np.unique(values.data)) > 2
    if same_names or is_hollow or is_triangle or is_symmetric:
        warn(
            Cause.DISTANCES,
            "X is square and looks like a matrix of distances or similarities between samples. "
            "The p-value has no meaning for one. Pass the measurements themselves, with a column "
            "for each feature.",
        )


def warn_of_totals(table: Table) -> None:
    values = table.values
    if not values.nnz or values.data.min() < 0:
        return
    entries, ids = values.data / values.data.max(), table.names.samples
    rows, columns = values.indices, values.tocoo(copy=False).col
    row_labels = {} if ids is None or ids.dtype.kind in "iu" else dict(enumerate(map(str, ids)))
    for kind, lines, across, labels, names in [
        ("Column", columns, rows, table.names.features_as_text, table.names.of_features),
        ("Row", rows, columns, row_labels, table.names.of_samples),
    ]:
        sums = np.bincount(lines, entries)
        largest = int(sums.argmax())
        is_sum = min(values.shape) >= _FEWEST_TELLING and _is_half(sums, largest)
        if is_sum:
            own = np.bincount(across, entries * (lines == largest))
            is_sum = np.allclose(2 * own, np.bincount(across, entries), _PRINTED_PRECISION, 0)
        if is_sum or _TOTAL_NAME.fullmatch(labels.get(largest, "")):
            warn(
                Cause.TOTAL,
                f"{kind} {first_few(names([largest]))} of X looks like the total of the "
                "others, and was treated like any of them. Remove it before you rarefy or compute "
                "relative abundances.",
            )


def _is_half(sums: NDArray, position: int) -> bool:
    """Of the whole, and not because one other line is its copy."""
    is_half = abs(2 * sums[position] / sums.sum() - 1) <= _PRINTED_PRECISION
    return is_half and np.count_nonzero(sums > _ROUNDED_DOWN * sums[position]) == 1


def warn_of_ranks(table: Table) -> None:
    values = table.values
    names = table.names.features_as_text
    if pair := _two_ranks(names, values) or _whole_and_part(names, values):
        warn(
            Cause.TAXONOMY,
            "X seems to hold several ranks of a taxonomy, such as "
            f"{first_few(table.names.of_features(pair))}, so each read counts more than once. Keep "
            "the columns of one rank.",
        )


def _two_ranks(names: dict[int, str], values: sparse.csc_array) -> list[int]:
    """A column of each of two ranks that each add up to about the whole sample."""
    ranks: dict[Any, list[int]] = {}
    for position, name in names.items():
        prefixes = _RANK_PREFIX.findall(name)
        rank = prefixes[-1] if prefixes else len(re.findall("[|;]", name))
        ranks.setdefault(rank, []).append(position)
    largest = sorted(ranks.values(), key=len)[-12:] if len(ranks) > 1 else []
    totals = [values[:, columns] @ np.ones(len(columns)) for columns in largest]
    for (coarse, whole), (fine, parts) in combinations(zip(largest, totals, strict=True), 2):
        if whole.any() and np.all(
            (parts >= _LEAST_ASSIGNED * whole) & (parts <= _ROUNDED_UP * whole)
        ):
            return [coarse[0], fine[0]]
    return []


def _whole_and_part(names: dict[int, str], values: sparse.csc_array) -> list[int]:
    """As HUMAnN's "pathway" and "pathway|species", whose parts need not add up to the whole."""
    place = {name: position for position, name in names.items()}
    wholes = {part: name.rpartition("|")[0] for part, name in names.items() if "|" in name}
    if not (pairs := [[place[whole], part] for part, whole in wholes.items() if whole in place]):
        return []
    whole, part = (np.ones(values.shape[0]) @ values)[np.transpose(pairs)]
    return pairs[0] if np.mean(whole >= _ROUNDED_DOWN * part) > _NEARLY_ALL else []


def warn_of_summary_columns(table: Table) -> None:
    """They can hold half of the reads, and follow the quality of a run and not the biology."""
    sums = np.ones(table.values.shape[0]) @ table.values
    is_large = sums > _HARMFUL_SHARE * np.abs(sums).sum()
    found = [
        name
        for at, name in table.names.features_as_text.items()
        if (sums[at] and _SUMMARY_NAME.fullmatch(name.strip()))
        or (is_large[at] and _UNKNOWN_NAME.fullmatch(name.strip()))
    ]
    if found:
        warn(
            Cause.STRAY_COLUMN,
            f"Columns {first_few(found)} of X count the reads that were assigned to no feature. "
            "Their share varies from run to run, which shifts every other feature and can make "
            "equal groups look different. Remove them before you test, rarefy or compute relative "
            "abundances.",
        )


def warn_of_stray_columns(table: Table) -> None:
    """A few columns, before or after many that are named as taxa are."""
    names = list(table.names.features_as_text.values())
    taxa = [place for place, name in enumerate(names) if _TAXON_NAME.fullmatch(name)]
    if len(taxa) < _FEWEST_TELLING or 2 * len(taxa) <= len(names):
        return
    strays = [
        [
            name
            for name in part
            if not (_TAXON_NAME.fullmatch(name) or _REMAINDER_NAME.fullmatch(name))
        ]
        for part in (names[: taxa[0]] + names[taxa[-1] :], names[taxa[0] : taxa[-1]])
    ]
    wholes = {name.partition("|")[0] for name in names if "|" in name}
    if strays[0] and not strays[1] and not wholes.intersection(strays[0]):
        warn(
            Cause.STRAY_COLUMN,
            f"Columns {first_few(strays[0])} of X are not lineages or names of taxa, as the other "
            f"{len(names) - len(strays[0]):,} are. If they are metadata, as at the end of a QIIME "
            "2 level-6.csv, remove them before you rarefy or compute relative abundances.",
        )


def warn_of_empty_samples(table: Table) -> None:
    values = table.values
    richness = np.bincount(values.indices, minlength=values.shape[0])
    if richness.all() or not richness.any():
        return
    # Where other samples are nearly empty too, an empty one is part of the data.
    is_odd = richness[richness > 0].min() >= _FEWEST_TELLING
    say = warn if is_odd else note
    empty = table.names.of_samples(np.flatnonzero(richness == 0))
    say(
        Cause.EMPTY_SAMPLES,
        f"Samples {first_few(empty)} hold only zeros, and "
        "were taken as samples in which nothing is present. Remove any that failed or are blanks.",
    )
