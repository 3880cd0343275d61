"""Parameters. Each error names the parameter and lists what is allowed."""

import numbers
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_random_state

from .._base.messages import first_few, plain
from .._permutation.procedure import Permuting


def refuse(name: str, value: Any, allowed: str) -> NoReturn:
    raise ValueError(f"{name} must be {allowed}; got {value!r}.")


def is_integer(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def check_choice(name: str, value: Any, choices: Sequence[str], otherwise: str = "") -> str:
    if not (isinstance(value, str) and value in choices):
        refuse(name, value, f"one of {', '.join(map(repr, choices))}{otherwise}")
    return value


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        refuse(name, value, "True or False")
    return bool(value)


def check_integer(name: str, value: Any, minimum: int, otherwise: str = "") -> int:
    if not (is_integer(value) and value >= minimum):
        refuse(name, value, f"an integer of at least {minimum}{otherwise}")
    return int(value)


def check_numbers(
    name: str,
    value: Any,
    allowed: str,
    *,
    ndim: Sequence[int] = (0,),
    low: float = 0.0,
    high: float = np.finfo(float).max,
) -> NDArray:
    """A float array, not empty, with one of the ``ndim`` dimensions and within the limits."""
    try:
        array = np.asarray(value)
    except ValueError:
        refuse(name, value, allowed)
    if array.dtype.kind not in "iuf" or array.ndim not in ndim or array.size == 0:
        refuse(name, value, allowed)
    array = array.astype(float)
    if not ((array >= low) & (array <= high)).all():
        refuse(name, value, allowed)
    return array


def check_n_jobs(value: Any) -> int | None:
    if value is not None and not (is_integer(value) and value != 0):
        refuse("n_jobs", value, "None or an integer other than 0 (-1 for all cores)")
    return value


def draw_seed(random_state: Any) -> int:
    """One draw from the user's source, so its later state does not depend on how a run went."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**63))
    if is_integer(random_state) and random_state >= 0:
        return int(random_state)
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(check_random_state(random_state).randint(2**63, dtype=np.uint64))
    refuse("random_state", random_state, "None, an integer ≥ 0, a RandomState or a Generator")


def check_permuting(
    n_permutations: Any, random_state: Any, n_jobs: Any, verbose: Any = False
) -> Permuting:
    n_permutations, n_jobs = (
        check_integer("n_permutations", n_permutations, 1),
        check_n_jobs(n_jobs),
    )
    return Permuting(n_permutations, draw_seed(random_state), n_jobs, check_verbose(verbose))


def check_verbose(verbose: Any) -> bool:
    """scikit-learn's users pass levels such as 2."""
    if not isinstance(verbose, bool | np.bool_):
        check_integer("verbose", verbose, 0, ", True or False")
    return bool(verbose)


def check_reference(reference: Any, groups: Iterable[Any]) -> int:
    """Its position among the names of the groups."""
    names = [plain(name) for name in groups]
    if np.ndim(reference) or plain(reference) not in names:
        refuse("reference", reference, f"None or one of the groups ({first_few(names)})")
    return names.index(plain(reference))
