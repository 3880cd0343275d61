"""Importing an optional dependency at the moment that it is needed."""

from importlib import import_module
from typing import Any


def require(module: str, extra: str | None = None) -> Any:
    """Import a module, or raise an ImportError that says how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        message = f"This needs {package}: pip install {package}"
        if extra:
            message += f', or the extra semimanova[{extra}] (pip install ".[{extra}]" in a clone)'
        raise ImportError(f"{message}.") from error
