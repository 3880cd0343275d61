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
invisible(loadNamespace("semicontMANOVA"))
B <- as.integer(arguments[2])
cat((run(p.value.perm = TRUE, B = B) - run()) / B, sessionInfo()$BLAS)
"""


def is_installed():
    command = ["Rscript", "-e", "library(semicontMANOVA)"]
    return shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode


def seconds_per_permutation(X, y, library_paths, n_permutations, timeout):
    """The time and the BLAS of the first of ``library_paths`` with which the package finishes.

    With OpenBLAS it sometimes stops on "not a symmetric matrix".
    """
    labels = np.unique(y, return_inverse=True)[1] + 1
    table = np.column_stack([labels, np.log(np.where(X > 0, X, 1))])[np.argsort(labels)]
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder, "time.R"), Path(folder, "table.txt")
        script.write_text(_SCRIPT)
        np.savetxt(data, table)
        for path in library_paths or [None]:
            environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
            if path:
                environment["R_LD_LIBRARY_PATH"] = path
            command = ["Rscript", script, data, str(n_permutations)]
            try:
                ran = subprocess.run(
                    command, capture_output=True, text=True, env=environment, timeout=timeout
                )
            except subprocess.TimeoutExpired:
                return np.nan, f"over {timeout} s"
            if not ran.returncode:
                seconds, blas = ran.stdout.split()[-2:]
                return float(seconds), "OpenBLAS" if "openblas" in blas else Path(blas).name
    return np.nan, "failed"
