"""Documentation and structure."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from numpydoc.validate import validate

import semimanova
from semimanova._cautions.causes import Cause, Harm

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted((ROOT / "docs" / "examples").glob("*.py"))


def is_ours(method):
    return getattr(method, "__module__", "").startswith("semimanova")


def public_objects():
    for module in (
        semimanova,
        semimanova.datasets,
        semimanova.feature_selection,
        semimanova.plot,
        semimanova.preprocessing,
        semimanova.testing,
    ):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isfunction(value) or hasattr(value, "fit"):
                yield f"{module.__name__}.{name}"
            for method in (
                "fit",
                "transform",
                "test",
                "score",
                "score_samples",
                "criterion_path",
                "to_dict",
            ):
                if is_ours(getattr(value, method, None)):
                    yield f"{module.__name__}.{name}.{method}"


@pytest.mark.parametrize("name", list(public_objects()))
@pytest.mark.slow
def test_docstrings_match_the_signatures(name):
    # Optional sections, and a summary on the line of the quotes, are this project's style.
    style = {"ES01", "SA01", "EX01", "GL01"}
    assert [error for error in validate(name)["errors"] if error[0] not in style] == []


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
@pytest.mark.slow
def test_examples_run(example, tmp_path):
    pytest_options = ["-m", "pytest", "-p", "no:cacheprovider"] * example.name.startswith("test_")
    ran = subprocess.run(
        [sys.executable, *pytest_options, example],
        cwd=tmp_path,
        env={**os.environ, "MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0, ran.stdout + ran.stderr
    assert "p-value" in ran.stdout or "passed" in ran.stdout


def test_workers_need_no_scikit_learn():
    script = (
        "import sys, semimanova._model.solvers.relabelled_fits, semimanova._permutation.runner\n"
        "import semimanova._overall.omnibus.components, semimanova._features.score_statistics\n"
        "assert 'sklearn' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_works_without_the_optional_packages(tmp_path):
    for name in ("pandas", "matplotlib", "tqdm", "hypothesis"):
        (tmp_path / f"{name}.py").write_text("raise ImportError")
    script = (
        "from semimanova import datasets, testing\n"
        "testing.assert_groups_differ(*datasets.load_biocrust(return_X_y=True), verbose=True)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0


def test_the_manual_lists_each_caution_with_its_effect():
    words = {
        "": "NONE",
        "create": "CREATES",
        "hide": "HIDES",
        "create or hide": "BOTH",
        "retest": "RETESTED",
    }
    page = (ROOT / "docs" / "inputs.rst").read_text(encoding="utf-8")
    rows = re.findall(r"\* - ``(.*?)``\n +- .*?\n     - ?([^\n]*)\n", page, re.DOTALL)
    assert {name: Harm[words[verdict]] for name, verdict in rows} == {
        c.label: c.harm for c in Cause
    }
