"""The package's layers, as docs/contributing.rst lists them: imports point down only."""

import ast
import graphlib
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAYERS = [
    "plot testing datasets preprocessing feature_selection _change_result",
    "_drift",
    "_change",
    "_features",
    "_followup",
    "_manova",
    "_overall",
    "_selector _gaussian _shrunk_gaussian _assumption _results",
    "_checked _report",
    "_cautions",
    "_input",
    "_model.solvers",
    "_model",
    "_study",
    "_permutation",
    "_scores",
    "_base",
]
DEPTH = {f"semimanova.{name}": depth for depth, row in enumerate(LAYERS) for name in row.split()}
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "semimanova").rglob("*.py")
}


def imports(module):
    """All of them: those inside functions, and those for type checkers, too."""
    path, found = FILES[module], set()
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{source}.{alias.name}" for alias in node.names]
            found |= {name if name in FILES else source for name in names}
    return found


def depth(module):
    return DEPTH[module] if module in DEPTH else depth(module[: module.rindex(".")])


GRAPH = {module: imports(module) for module in FILES if module != "semimanova"}
OWN = {module: names & FILES.keys() for module, names in GRAPH.items()}


def test_no_import_runs_upward():
    assert [(m, name) for m, names in OWN.items() for name in names if depth(name) < depth(m)] == []


def test_no_import_runs_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(OWN).static_order())) == len(OWN)


def test_the_permutation_layer_knows_no_statistic():
    layer = "semimanova._permutation"
    used = {name for module, names in OWN.items() if module.startswith(layer) for name in names}
    assert all(name.startswith(layer) for name in used)
