"""How kernels are compiled: cached, without the GIL, and without ``fastmath``."""

from collections.abc import Callable
from hashlib import blake2b
from pathlib import Path
from typing import Any

import numba

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
inlined = numba.njit(inline="always", error_model="numpy")


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a kernel on its first call, with a cache on disk if one can be written."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    # Numba's cache watches only the function's own file. Its name covers the files that it calls.
    function.__qualname__ += f"_{blake2b(_SOURCES, digest_size=6).hexdigest()}"
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written to
        return numba.njit(**options)(function)
