"""Imports run one way."""

import ast
import graphlib
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import apcreg

PACKAGE = Path(apcreg.__file__).parent
HELPERS = {"_errors", "_files", "_memory", "_parallel", "_typing", "_version"}
# What each part may import, besides itself and the helpers. Parts not listed are entry points.
BELOW = {
    **{helper: set() for helper in sorted(HELPERS)},
    "lexis": set(),
    "solver": set(),
    "io": {"lexis"},
    "datasets": {"lexis"},
    "base": {"lexis", "solver", "graphics"},
    "rates": {"lexis", "solver", "base", "graphics"},
    "strata": {"lexis", "base", "graphics", "rates"},
    "comparing": {"lexis", "solver", "base", "strata"},
    "models": {"lexis", "solver", "base", "graphics", "rates", "strata"},
    "classical": {"lexis", "solver", "base", "graphics"},
    "forecasting": {"lexis", "solver", "io", "base", "graphics", "rates"},
    "trend": {"lexis", "solver", "base", "graphics", "strata", "forecasting"},
    "outlook": {"lexis", "solver", "base", "forecasting", "trend"},
    "graphics": {"lexis"},
    "reporting": {
        *("lexis", "base", "graphics", "rates", "strata"),
        *("models", "classical", "trend", "forecasting", "outlook"),
    },
}


def imports(node, package, in_function=False):
    """The names imported, those for type checking too, each with whether that waits for a call."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import):
            yield from ((alias.name, in_function) for alias in child.names)
        elif isinstance(child, ast.ImportFrom):
            module = resolve_name("." * child.level + (child.module or ""), package)
            yield from ((f"{module}.{alias.name}", in_function) for alias in child.names)
        else:
            yield from imports(child, package, in_function or isinstance(child, ast.FunctionDef))


def imports_of(part):
    paths = [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]
    assert paths, f"apcreg has no part named {part}"
    for path in paths:
        package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
        for name, lazy in imports(ast.parse(path.read_text(encoding="utf-8")), package):
            yield path.name, name.split("."), lazy


@pytest.mark.parametrize("part", BELOW)
def test_a_part_imports_only_those_below_it(part):
    allowed = {part} | HELPERS | BELOW[part]
    upward = [
        f"{file} imports {'.'.join(name)}"
        for file, name, lazy in imports_of(part)
        if name[0] == "apcreg" and allowed.isdisjoint(name[1:2])
    ]
    assert upward == []


def test_no_modules_import_each_other_in_a_circle():
    modules = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    graph = {}
    for module, path in modules.items():
        names = [
            name
            for name, _ in imports(ast.parse(path.read_text(encoding="utf-8")), module.rpartition(".")[0])
        ]
        graph[module] = {
            found for name in names for found in (name, name.rpartition(".")[0]) if found in modules
        }
    assert graph["apcreg.trend._model"] >= {"apcreg.trend._results"}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(modules)


def test_the_solver_works_on_arrays_alone():
    assert [file for file, name, _ in imports_of("solver") if name[0] in ("pandas", "patsy")] == []


def test_importing_apcreg_loads_no_matplotlib():
    code = "import sys, apcreg; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
