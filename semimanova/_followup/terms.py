"""Each column of the metadata, adjusted for the others."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from .._base.limits import LimitError
from .._base.messages import USUAL_LEVEL, first_few, plain
from .._base.numerics import usual_float_errors
from .._cautions.causes import Cause
from .._cautions.record import CautionsOfParts, notes_of, recorded
from .._cautions.runs import note_approximation, tell_resolution
from .._input.covariates import named_columns
from .._input.labels import as_column, is_numeric
from .._input.separability import InseparableError, check_separable
from .._manova import PermutationMANOVA
from .._overall.run import estimate_seconds, warn_if_slow
from .._overall.settings import checked_study
from .._permutation.progress import progress
from .._report.table import ResultTable
from .._study.study import Study
from .cautions import warn_if_groups_differ
from .repeated_tests import check_test, effect_columns, result_on

_MOST_CODES = 12  # as for months; more distinct numbers are taken for a measurement
# These are told once for all terms, and not again for each.
_SAID_OF_ALL = (Cause.TIME, Cause.APPROXIMATE, Cause.RESOLUTION)


@usual_float_errors()
def term_tests(
    test: PermutationMANOVA,
    X: Any,
    metadata: Any,
    *,
    terms: Sequence[Any] | str | int | None = None,
    strata: Any = None,
    clusters: Any = None,
) -> ResultTable:
    """Test each column of a table of metadata, with all the other columns as covariates.

    The order of the columns does not matter. A numeric column is tested as a continuous variable,
    and any other column as groups. The p-values are not adjusted for multiple testing.

    Parameters
    ----------
    test : PermutationMANOVA
        The test to clone for each term, with ``statistic="omnibus"`` or ``"permanova"``. Its
        ``target_type`` is set for each.
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        Non-negative measurements, with 0 for absent.
    metadata : DataFrame, dict of columns or array of shape (n_samples, n_columns)
        The variables to test or to adjust for. Every column is used, so leave out any others, such
        as sample IDs.
    terms : list of str, default=None
        The columns to test; all of them by default.
    strata : array-like of shape (n_samples,), default=None
        Each sample's block, batch or pair. Labels are permuted only within those.
    clusters : array-like of shape (n_samples,), default=None
        Each sample's subject, if subjects were sampled several times. A subject's samples keep one
        label in every permutation.

    Returns
    -------
    ResultTable
        Columns ``term``, ``kind`` (``"groups"`` or ``"continuous"``), ``statistic``, ``pvalue``,
        ``effect_size_presence`` and ``effect_size_magnitude``. PERMANOVA adds ``r_squared``, and
        has no other effect sizes for precomputed distances.

    Examples
    --------
    >>> import numpy as np
    >>> from semimanova import PermutationMANOVA, term_tests
    >>> from semimanova.datasets import make_semicontinuous
    >>> X, y = make_semicontinuous((15, 15), 40, c1=1, random_state=0)
    >>> metadata = {"treated": y == 1, "age": 20 + np.arange(30) * 7 % 30}
    >>> table = term_tests(PermutationMANOVA(statistic="omnibus", random_state=0), X, metadata)
    >>> table["term"][table["pvalue"] <= 0.01].tolist()
    ['treated']
    """
    design = {"strata": strata, "clusters": clusters}
    check_test(test, **design)
    columns = _columns_by_name(metadata)
    names = _check_terms(terms, columns)
    with recorded() as cautions:
        found = _test_terms(test, X, names, columns, design)
    return ResultTable(found, notes_of(cautions))


def _test_terms(
    test: PermutationMANOVA, X: Any, names: list[Any], columns: dict[Any, Any], design: dict
) -> dict[str, NDArray]:
    """Test each of the terms in ``names``, and return the columns of the result."""
    # Every term is checked before any is tested, so that an error does not come after a long run.
    jobs: list[tuple[PermutationMANOVA, Study]] = []
    about_input = CautionsOfParts()
    first_study = None
    for name in names:
        with about_input.part(f"Term {name!r}"):
            term_test, study = _prepare(test, X, name, columns, **design, same_table=first_study)
        jobs.append((term_test, study))
        if first_study is None:
            first_study = study
    about_input.tell()
    seconds = sum(estimate_seconds(term_test, study) for term_test, study in jobs)
    warn_if_slow(test, seconds)

    results = []
    about_results = CautionsOfParts()
    n_permutations = int(test.n_permutations)
    n_relabellings = sum(study.design.n_relabellings(n_permutations) for _, study in jobs)
    with progress(n_relabellings, bool(test.verbose)):
        for name, (term_test, study) in zip(names, jobs, strict=True):
            with about_results.part(f"Term {name!r}"):
                result = result_on(term_test, study, pvalue_only=True)
                _try_as_groups(term_test, study, result.pvalue)
            results.append(result)
    about_results.tell(leaving_out=_SAID_OF_ALL)
    for _, study in jobs:
        note_approximation(study)
    return {
        "term": np.fromiter(names, dtype=object),
        "kind": np.array([result.target_type for result in results]),
        "statistic": np.array([result.statistic for result in results]),
        "pvalue": np.array([result.pvalue for result in results]),
        **effect_columns(test, results),
    }


def _try_as_groups(test: PermutationMANOVA, study: Study, line_pvalue: float) -> None:
    """Test a numeric term with few values again as groups, if a straight line showed nothing.

    A few numbers that repeat may be codes, and a line through them can miss everything.
    """
    n_values = len(study.classes)
    are_few = 2 < n_values <= min(_MOST_CODES, len(study.labels) / 2)
    if not (study.is_continuous and are_few and line_pvalue > USUAL_LEVEL):
        return
    as_groups = replace(study, is_continuous=False)
    with recorded(silently=True):
        try:
            check_separable(as_groups)
        except InseparableError:
            return
        grouped = clone(test).set_params(target_type="groups", verbose=False)
        groups_pvalue = result_on(grouped, as_groups, pvalue_only=True).pvalue
    warn_if_groups_differ(n_values, line_pvalue, groups_pvalue)


def _columns_by_name(metadata: Any) -> dict[Any, Any]:
    listed = [(plain(name), column) for name, column in named_columns(metadata, "metadata")]
    columns = dict(listed)
    if not columns or len(columns) < len(listed):
        names = first_few(name for name, _ in listed) or "none"
        raise ValueError(f"metadata must have a column or more, with distinct names; got {names}.")
    return columns


def _check_terms(terms: Any, columns: dict[Any, Any]) -> list[Any]:
    if terms is None:
        return list(columns)
    is_one_name = isinstance(terms, str) or not np.iterable(terms)
    names = [terms] if is_one_name else list(terms)
    if not names or any(name not in columns for name in names):
        raise ValueError(
            f"terms must name columns of metadata ({first_few(columns)}); got {terms!r}."
        )
    return [plain(name) for name in names]


def _prepare(
    test: PermutationMANOVA, X: Any, name: Any, columns: dict[Any, Any], **design: Any
) -> tuple[PermutationMANOVA, Study]:
    """Return the test and the study for one term, with the other columns as covariates."""
    y = columns[name]
    term_test = clone(test)
    is_continuous = is_numeric(y, as_column(y, f"Term {name!r}"))
    term_test.target_type = "continuous" if is_continuous else "groups"
    others = {other: column for other, column in columns.items() if other != name}
    try:
        study = checked_study(term_test, X, y, **design, covariates=others or None)
    except ValueError as error:
        error_type = LimitError if isinstance(error, LimitError) else ValueError
        raise error_type(
            f"With term {name!r} as y: {error} (terms= chooses which columns are tested.)"
        ) from error
    tell_resolution(study.design, int(test.n_permutations), has_summary=False)
    return term_test, study
