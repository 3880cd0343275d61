"""Every result is written here, with a record of the code and the machine that made it."""

import json
import os
import platform
import re
import subprocess
from pathlib import Path

import joblib
import numpy as np
import scipy
import sklearn

import semimanova

from .paths import REPOSITORY, RESULTS

PROVENANCE = "provenance.json"


def save(table, name, folder=RESULTS, *, is_pooled=False):
    """Write the table as ``name``.csv, record this run in the folder, and return the table.

    With ``is_pooled``, the table also holds the earlier runs of that file, whose records are kept.
    """
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{name}.csv"
    table.to_csv(path, index=False, float_format="%.6g")
    _record(path, is_pooled)
    return table


def _record(result, is_pooled):
    """Each file has a list of the runs behind it, in which None stands for unrecorded ones."""
    this_run = {"semimanova": semimanova.__version__, **_GIT_STATE, "machine": _machine()}
    path = result.with_name(PROVENANCE)
    runs = json.loads(path.read_text()) if path.exists() else {}
    earlier = runs.get(result.name, [None]) if is_pooled else []
    runs[result.name] = [*earlier, this_run]

    # Another benchmark may be running, and must never read half of the file.
    draft = path.with_suffix(f".{os.getpid()}.tmp")
    draft.write_text(json.dumps(dict(sorted(runs.items())), indent=2) + "\n")
    draft.replace(path)


def _machine():
    return {
        "cpu": _cpu_model(),
        "cores": joblib.cpu_count(),
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "scikit-learn": sklearn.__version__,
    }


def _cpu_model():
    """Where the system names no model, its family of processors stands in."""
    cpuinfo = Path("/proc/cpuinfo")
    if cpuinfo.exists() and (model := re.search(r"model name\s*: (.+)", cpuinfo.read_text())):
        return model[1]
    return platform.processor() or platform.machine()


def _git_state(repository):
    """Return the commit and whether the code differs from it, or nothing if git cannot say."""
    if not (repository / ".git").exists():  # git would answer for an enclosing repository
        return {}
    code = ["semimanova", "benchmarks", ":!benchmarks/results"]
    try:
        commit = _git(repository, "rev-parse", "HEAD")
        changes = _git(repository, "status", "--porcelain", "--", *code)
    except (OSError, subprocess.CalledProcessError):
        return {}
    return {"commit": commit, "uncommitted_changes": bool(changes)}


def _git(repository, *arguments):
    command = ["git", "--no-optional-locks", *arguments]
    finished = subprocess.run(command, cwd=repository, capture_output=True, text=True, check=True)
    return finished.stdout.strip()


# This is read as the code is imported, because the clone may change during a long run.
_GIT_STATE = _git_state(REPOSITORY)
