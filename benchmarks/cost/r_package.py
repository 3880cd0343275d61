"""Timing the authors' R package, semicontMANOVA 0.2, if it is installed."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

_SCRIPT = """
arguments <- commandArgs(TRUE)
table <- as.matrix(read.table(arguments[1]))
run <- function(...) system.time(semicontMANOVA::scMANOVA(
    table[, -1], tabulate(table[, 1]), ident = TRUE,
    penalty = function(n, p) log(n) + log(p) / 2, ...
))[["elapsed"]]
set.seed(0)
cat(sessionInfo()$BLAS, "")
invisible(loadNamespace("semicontMANOVA"))
B <- as.integer(arguments[2])
cat((run(p.value.perm = TRUE, B = B) - run()) / B)
"""


def is_installed():
    command = ["Rscript", "-e", "library(semicontMANOVA)"]
    return shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode


def seconds_per_permutation(X, y, library_path, n_permutations, timeout):
    """The time, or NaN if the package fails, and the BLAS that ``library_path`` gives it.

    With OpenBLAS it sometimes stops on "not a symmetric matrix".
    """
    labels = np.unique(y, return_inverse=True)[1] + 1
    table = np.column_stack([labels, np.log(np.where(X > 0, X, 1))])[np.argsort(labels)]
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder, "time.R"), Path(folder, "table.txt")
        script.write_text(_SCRIPT)
        np.savetxt(data, table)
        environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
        if library_path:
            environment["R_LD_LIBRARY_PATH"] = library_path
        command = ["Rscript", script, data, str(n_permutations)]
        ran = subprocess.run(
            command, capture_output=True, text=True, env=environment, timeout=timeout
        )
    blas, *seconds = ran.stdout.split()
    return float(
        seconds[0]
    ) if seconds else np.nan, "OpenBLAS" if "openblas" in blas else "reference"
