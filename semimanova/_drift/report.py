"""What became of each column, whichever statistic tested the batches."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.messages import USUAL_LEVEL
from .batches import Split
from .breaks import find_breaks
from .columns import Column, total_variation
from .evidence import of_counts, of_sum
from .relations import MOSTLY, Relation, weakened_relations
from .result import BEYOND_DOUBT
from .scores import Score, ScoreTable, scores_of
from .words import change_in_words, distribution_of

_MOST_MARKS = 8  # they fit a byte; with more, the whole column has moved
# A few odd values weaken a relation too, so beside a column's own change it takes more to count.
_LOSS_OF_ITS_OWN = 0.2
MOST_DESCRIBED = 12  # columns get words and a distribution even if they do not stand out


class ColumnReport(NamedTuple):
    name: Any
    evidence: float  # −log of its adjusted p-value, which may be negative
    move: float  # of what stands out in it, if anything does
    whole_move: float = 0
    is_break: bool = False
    change: str = ""
    lost_relation: float = 0  # as in ``Relation.loss``, if that stands out
    has_own_change: bool = False  # apart from its relations
    is_about_relation: bool = False  # ``change`` tells of nothing else
    is_beyond_doubt: bool = False  # it has drifted, even if the statistic cannot see how
    distribution: dict[str, tuple] | None = None

    @property
    def adjusted_pvalue(self) -> float:
        return float(np.exp(-np.clip(self.evidence, 0, 700)))

    @property
    def stands_out(self) -> bool:
        return self.is_break or self.adjusted_pvalue <= USUAL_LEVEL

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """A column's own break comes before a lost relation, which may follow from it."""
        return not self.is_break, self.is_break and not self.has_own_change, -self.evidence


def report_columns(
    columns: Sequence[Column],
    table: ScoreTable,
    split: Split,
    n_in_table: int,
    *,
    with_relations: bool = True,
) -> list[ColumnReport]:
    """``columns`` may be some of the ``n_in_table``. P-values get Bonferroni's correction for all
    the columns, and within each for its scores."""
    by_column: list[list[tuple[float, Score]]] = [[] for _ in columns]
    for evidence, score in zip(_evidence(table, split).tolist(), table.scores, strict=False):
        by_column[score.column].append((evidence, score))
    for own in by_column:
        own.sort(key=lambda item: -item[0])
    # Relations get as large a share of the level as a column's own scores together.
    for_columns = np.log(2 * n_in_table)
    costs = for_columns + np.log([max(len(own), 1) for own in by_column])
    strongest = np.array([own[0][0] if own else 0 for own in by_column]) - costs
    clear = -np.log(USUAL_LEVEL)
    breaks = find_breaks(columns, split, n_in_table)
    relations = dict.fromkeys(range(len(columns)), Relation(0, 0, [], False))
    if with_relations:
        relations |= weakened_relations(
            table, split, breaks, strongest >= clear, clear + for_columns
        )

    reports = []
    for place, column in enumerate(columns):
        relation = relations[place]
        of_relation, move = relation.evidence - for_columns, column.move(split.is_new)
        clear_scores = [
            s for own, s in by_column[place] if own >= clear + costs[place] and place not in breaks
        ]
        has_own_change = bool(place in breaks or strongest[place] >= clear)
        lost = relation.loss * (of_relation >= clear)
        lost *= lost >= _LOSS_OF_ITS_OWN or not has_own_change
        own_move = min(move, _move_of(column, place, clear_scores, split.is_new))
        # Slight rounding, which does no harm, is enough to make values repeat.
        telling = [own - costs[place] for own, s in by_column[place] if s.kind != "repeated"]
        reports.append(
            ColumnReport(
                column.name,
                max(strongest[place], of_relation),
                max(own_move, lost),
                move,
                is_break=place in breaks or relation.is_break,
                lost_relation=lost,
                has_own_change=has_own_change,
                is_beyond_doubt=max([of_relation, *telling]) >= -np.log(BEYOND_DOUBT),
            )
        )
    for rank, place in enumerate(sorted(range(len(reports)), key=lambda k: reports[k].rank)):
        report, column = reports[place], columns[place]
        if report.stands_out or rank < MOST_DESCRIBED:
            scores = _worth_telling(by_column[place], clear + costs[place])
            phrases = change_in_words(column, scores, split.is_new) or ["no change"]
            if found := breaks.get(place):
                phrases = phrases if found.is_loss and strongest[place] >= clear else []
                phrases = list(dict.fromkeys([*phrases, found.words]))
            relation = relations[place]
            leads = relation.loss > 0 and relation.evidence - for_columns > strongest[place]
            is_alone = bool(report.lost_relation or leads) and not report.has_own_change
            if report.lost_relation or is_alone:
                phrases = [*([] if is_alone else phrases), _in_words(relation, columns)]
            shown = distribution_of(column, split.is_new) if rank < MOST_DESCRIBED else None
            reports[place] = report._replace(
                change="; ".join(phrases), is_about_relation=is_alone, distribution=shown
            )
    return reports


def _evidence(table: ScoreTable, split: Split) -> NDArray:
    """Each score's −log p, but for the misfits, which come last."""
    indicators, is_new = table.indicators.tocsc(), split.is_new_unit
    if split.clusters is None:
        in_new = np.rint(is_new.astype(float) @ indicators).astype(int)
        of_indicators = of_counts(np.diff(indicators.indptr), in_new, is_new).tolist()
    else:
        dense = (indicators[:, [j]].toarray()[:, 0] for j in range(indicators.shape[1]))
        of_indicators = [of_sum(values, is_new) for values in dense]
    n_numbers = sum(score.kind != "misfit" for score in table.scores) - len(of_indicators)
    return np.array(of_indicators + [of_sum(own, is_new) for own in table.numbers.T[:n_numbers]])


def _move_of(column: Column, place: int, scores: list[Score], is_new: NDArray) -> float:
    """If only indicators stand out, such as that of missing values, the change in their shares.

    The column's other values move by chance, and often by more.
    """
    # These mostly echo another change, with chance added.
    echoes = ["whole", "repeated"] + ["low", "high"] * any(own.kind == "equal" for own in scores)
    scores = [score for score in scores if score.kind not in echoes] or scores
    marks = [rows for score, rows in scores_of(place, column) if score in scores] if scores else []
    if not 0 < len(marks) <= _MOST_MARKS or any(rows.dtype != bool for rows in marks):
        return np.inf
    patterns = np.packbits(marks, axis=0)[0]
    return total_variation(patterns, is_new)


def _worth_telling(scores: list[tuple[float, Score]], clear: float) -> list[Score]:
    """Far weaker evidence is mostly an echo. The other scores do not see the dominant value."""
    return [
        score
        for place, (evidence, score) in enumerate(scores)
        if not place
        or (evidence >= clear and (2 * evidence >= scores[0][0] or score.kind == "dominant"))
    ]


def _in_words(relation: Relation, columns: Sequence[Column]) -> str:
    others = " and ".join(str(columns[k].name) for k in relation.predictors) or "the other columns"
    if relation.loss >= MOSTLY:
        return f"no longer follows {others}"
    return f"follows {others} less closely"
