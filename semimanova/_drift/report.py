"""What became of each column, whichever statistic tested the batches."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.messages import USUAL_LEVEL
from .batches import Split
from .breaks import Break, find_breaks
from .columns import PooledColumn, total_variation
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
    """How plainly, how much and in what way one column changed."""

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
        """The key to sort by. A column's own break precedes a lost relation, which may follow."""
        is_relation_break = self.is_break and not self.has_own_change
        return not self.is_break, is_relation_break, -self.evidence


class _Evidence(NamedTuple):
    """What a column's scores show, on the scale of −log p."""

    by_score: list[tuple[float, Score]]  # not adjusted, and the strongest first
    cost: float  # what Bonferroni's correction takes from each

    @property
    def strongest(self) -> float:
        """The adjusted evidence of the strongest score."""
        evidence = self.by_score[0][0] if self.by_score else 0
        return evidence - self.cost

    @property
    def stands_out(self) -> bool:
        return bool(self.strongest >= -np.log(USUAL_LEVEL))

    def clear_scores(self) -> list[Score]:
        """Return the scores that stand out after the correction."""
        clear = -np.log(USUAL_LEVEL) + self.cost
        return [score for evidence, score in self.by_score if evidence >= clear]

    def worth_telling(self) -> list[Score]:
        """Return the strongest score, and the others that stand out and do not just echo it."""
        if not self.by_score:
            return []
        clear = -np.log(USUAL_LEVEL) + self.cost
        most, first = self.by_score[0]
        told = [first]
        for evidence, score in self.by_score[1:]:
            # Far weaker evidence is mostly an echo. But no other score sees the dominant value.
            if evidence >= clear and (2 * evidence >= most or score.kind == "dominant"):
                told.append(score)
        return told


def report_columns(
    columns: Sequence[PooledColumn],
    score_table: ScoreTable,
    split: Split,
    n_in_table: int,
    *,
    with_relations: bool = True,
) -> list[ColumnReport]:
    """Report on each of ``columns``, which may be only some of the ``n_in_table``.

    P-values get Bonferroni's correction for all the columns, and within each for its scores.
    """
    # Relations get as large a share of the level as a column's own scores together.
    column_cost = np.log(2 * n_in_table)
    evidence = _evidence_by_column(score_table, split, len(columns), column_cost)
    breaks = find_breaks(columns, split, n_in_table)
    unchanged = Relation(
        evidence=-column_cost, loss=0, predictors=[], is_break=False, firm_evidence=0
    )
    relations = [unchanged] * len(columns)
    if with_relations:
        is_changed = np.array([of_column.stands_out for of_column in evidence])
        clear = -np.log(USUAL_LEVEL) + column_cost
        weakened = weakened_relations(score_table, split, breaks, is_changed, clear)
        for place, relation in weakened.items():
            relations[place] = relation._replace(evidence=_adjusted(relation, column_cost))

    reports = [
        _measured(place, column, evidence[place], relations[place], place in breaks, split.is_new)
        for place, column in enumerate(columns)
    ]
    ranking = sorted(range(len(reports)), key=lambda place: reports[place].rank)
    for rank, place in enumerate(ranking):
        report = reports[place]
        column = columns[place]
        if report.stands_out or rank < MOST_DESCRIBED:
            phrases = _phrases(column, evidence[place], breaks.get(place), split.is_new)
            report = _described(report, phrases, evidence[place], relations[place], columns)
        if rank < MOST_DESCRIBED:
            report = report._replace(distribution=distribution_of(column, split.is_new))
        reports[place] = report
    return reports


def _evidence_by_column(
    score_table: ScoreTable, split: Split, n_columns: int, column_cost: float
) -> list[_Evidence]:
    """Gather the scores' evidence by column. ``column_cost`` corrects for the number of columns."""
    by_column: list[list[tuple[float, Score]]] = [[] for _ in range(n_columns)]
    of_scores = _evidence_of_scores(score_table, split)
    for evidence, score in zip(of_scores, score_table.scores, strict=False):
        by_column[score.column].append((evidence, score))
    found = []
    for by_score in by_column:
        by_score.sort(key=lambda item: -item[0])
        found.append(_Evidence(by_score, cost=column_cost + np.log(max(len(by_score), 1))))
    return found


def _evidence_of_scores(score_table: ScoreTable, split: Split) -> list[float]:
    """Compute each score's two-sided −log p, but for the misfits, which come last."""
    indicators = score_table.indicators.tocsc()
    is_new = split.is_new_unit
    if split.clusters is None:
        in_new = np.rint(is_new.astype(float) @ indicators).astype(int)
        of_indicators = of_counts(np.diff(indicators.indptr), in_new, is_new).tolist()
    else:
        dense = (indicators[:, [j]].toarray()[:, 0] for j in range(indicators.shape[1]))
        of_indicators = [of_sum(values, is_new) for values in dense]
    n_numbers = sum(score.kind != "misfit" for score in score_table.scores) - len(of_indicators)
    of_numbers = [of_sum(values, is_new) for values in score_table.numbers.T[:n_numbers]]
    return of_indicators + of_numbers


def _adjusted(relation: Relation, column_cost: float) -> float:
    """Return the adjusted evidence. Only firm evidence may fail the check on its own."""
    evidence = relation.evidence - column_cost
    firm_evidence = relation.firm_evidence - column_cost
    return firm_evidence if firm_evidence < -np.log(BEYOND_DOUBT) <= evidence else evidence


def _measured(
    place: int,
    column: PooledColumn,
    evidence: _Evidence,
    relation: Relation,
    is_broken: bool,
    is_new: NDArray,
) -> ColumnReport:
    """Make a column's report, without words. The evidence of ``relation`` is already adjusted."""
    has_own_change = is_broken or evidence.stands_out
    relation_stands_out = relation.evidence >= -np.log(USUAL_LEVEL)
    is_side_effect = has_own_change and relation.loss < _LOSS_OF_ITS_OWN
    lost_relation = relation.loss if relation_stands_out and not is_side_effect else 0.0

    whole_move = column.move(is_new)
    move = whole_move
    if not is_broken:
        move = min(move, _move_of_indicators(place, column, evidence.clear_scores(), is_new))

    # Slight rounding, which does no harm, is enough to make values repeat.
    telling = [
        of_score - evidence.cost
        for of_score, score in evidence.by_score
        if score.kind != "repeated"
    ]
    return ColumnReport(
        name=column.name,
        evidence=max(evidence.strongest, relation.evidence),
        move=max(move, lost_relation),
        whole_move=whole_move,
        is_break=is_broken or relation.is_break,
        lost_relation=lost_relation,
        has_own_change=has_own_change,
        is_beyond_doubt=max([relation.evidence, *telling]) >= -np.log(BEYOND_DOUBT),
    )


def _move_of_indicators(
    place: int, column: PooledColumn, scores: list[Score], is_new: NDArray
) -> float:
    """Compute the change in the shares that ``scores`` mark, or infinity unless all are indicators.

    If only indicators stand out, such as that of missing values, the column's other values move by
    chance, and often by more.
    """
    if not scores:
        return np.inf
    echoes = ["whole", "repeated"]  # these mostly echo another change, with chance added
    if any(score.kind == "equal" for score in scores):
        echoes += ["low", "high"]
    scores = [score for score in scores if score.kind not in echoes] or scores
    marks = [rows for score, rows in scores_of(place, column) if score in scores]
    if not 0 < len(marks) <= _MOST_MARKS or any(rows.dtype != bool for rows in marks):
        return np.inf
    patterns = np.packbits(marks, axis=0)[0]
    return total_variation(patterns, is_new)


def _phrases(
    column: PooledColumn, evidence: _Evidence, its_break: Break | None, is_new: NDArray
) -> list[str]:
    """Say what changed in a column's own values."""
    phrases = change_in_words(column, evidence.worth_telling(), is_new) or ["no change"]
    if its_break is None:
        return phrases
    if its_break.is_loss and evidence.stands_out:
        return list(dict.fromkeys([*phrases, its_break.words]))
    return [its_break.words]


def _described(
    report: ColumnReport,
    phrases: list[str],
    evidence: _Evidence,
    relation: Relation,
    columns: Sequence[PooledColumn],
) -> ColumnReport:
    """Add words to a report: the ``phrases`` about its own values, or its relation, or both."""
    relation_leads = relation.loss > 0 and relation.evidence > evidence.strongest
    if not report.has_own_change and (report.lost_relation or relation_leads):
        return report._replace(change=_relation_in_words(relation, columns), is_about_relation=True)
    if report.lost_relation:
        phrases = [*phrases, _relation_in_words(relation, columns)]
    return report._replace(change="; ".join(phrases))


def _relation_in_words(relation: Relation, columns: Sequence[PooledColumn]) -> str:
    others = " and ".join(str(columns[k].name) for k in relation.predictors) or "the other columns"
    if relation.loss >= MOSTLY:
        return f"no longer follows {others}"
    return f"follows {others} less closely"
