"""Checks of parameters. Each error names the parameter and lists what is allowed."""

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
    """Return ``value`` if it is among ``choices``. ``otherwise`` ends the error's list of them."""
    if not (isinstance(value, str) and value in choices):
        listed = ", ".join(map(repr, choices))
        refuse(name, value, f"one of {listed}{otherwise}")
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
    """Return ``value`` as an array of floats, or raise an error that says what is ``allowed``.

    The array must not be empty, its number of dimensions must be among ``ndim``, and its values
    must lie from ``low`` to ``high``.
    """
    try:
        array = np.asarray(value)
    except ValueError:
        refuse(name, value, allowed)
    if array.dtype.kind not in "iuf" or array.ndim not in ndim or array.size == 0:
        refuse(name, value, allowed)
    array = array.astype(float)
    is_within = (array >= low) & (array <= high)  # false for NaN
    if not is_within.all():
        refuse(name, value, allowed)
    return array


def check_n_jobs(value: Any) -> int | None:
    if value is not None and not (is_integer(value) and value != 0):
        refuse("n_jobs", value, "None or an integer other than 0 (-1 for all cores)")
    return value


def draw_seed(random_state: Any) -> int:
    """Return the seed of a run.

    A user's generator is drawn from once, so its later state does not depend on how the run went.
    """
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
    """Check the parameters that all permutation tests share, and draw the seed."""
    n_permutations = check_integer("n_permutations", n_permutations, 1)
    n_jobs = check_n_jobs(n_jobs)
    seed = draw_seed(random_state)
    verbose = check_verbose(verbose)
    return Permuting(n_permutations, seed, n_jobs, verbose)


def check_verbose(verbose: Any) -> bool:
    """Return ``verbose`` as a boolean. Levels such as 2 are accepted, as in scikit-learn."""
    if not isinstance(verbose, bool | np.bool_):
        check_integer("verbose", verbose, 0, ", True or False")
    return bool(verbose)


def check_reference(reference: Any, groups: Iterable[Any]) -> int:
    """Return the position of ``reference`` among the names of the groups."""
    names = [plain(name) for name in groups]
    if np.ndim(reference) > 0 or plain(reference) not in names:
        refuse("reference", reference, f"None or one of the groups ({first_few(names)})")
    return names.index(plain(reference))
