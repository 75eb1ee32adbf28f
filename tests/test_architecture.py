"""Imports run one way."""

import ast
import graphlib
import subprocess
import sys
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import apcreg

PACKAGE = Path(apcreg.__file__).parent
HELPERS = {"_errors", "_files", "_memory", "_parallel", "_typing", "_version"}
# The folders from the bottom up. Each imports only itself, the helpers and those on earlier lines.
LAYERS = [
    ["lexis", "solver"],
    ["io", "datasets", "graphics", "output", "saving"],
    ["inference"],
    ["measures"],
    ["measures.joinpoints"],
    ["measures.standardized"],
    ["models.common"],
    ["models.strata"],
    ["models.lexis", "models.classical", "models.comparing", "forecasting.future"],
    ["forecasting.results", "forecasting.methods"],
    ["models.trend"],
    ["forecasting", "overviews", "records"],
    ["reporting"],
    ["cli"],
]
LAYER = {part: height for height, parts in enumerate(LAYERS) for part in parts}
ENTRY_POINTS = {"__init__", "__main__", "_cli", "models.__init__"}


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


def part_of(name):
    """The innermost listed folder that holds a module."""
    inside = [part for part in [*LAYER, *HELPERS] if f"{name}.".startswith(f"apcreg.{part}.")]
    return max(inside, key=len, default=None)


def test_a_folder_imports_only_those_below_it():
    upward = []
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        if module.removeprefix("apcreg.") in ENTRY_POINTS:
            continue
        own = part_of(module)
        assert own is not None, f"{module} is in no layer"
        for name, _ in imports(ast.parse(path.read_text(encoding="utf-8")), module.rpartition(".")[0]):
            other = part_of(name)
            if other is None or other == own or other in HELPERS:
                continue
            if own in HELPERS or LAYER[other] >= LAYER[own]:
                upward.append(f"{module} imports {name}")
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
    assert graph["apcreg.models.trend._model"] >= {"apcreg.models.trend._results"}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(modules)


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ClassDef)
    )
    assert names["LexisTable"] == 1
    assert [name for name, count in names.items() if count > 1] == []


def test_the_solver_works_on_arrays_alone():
    assert [file for file, name, _ in imports_of("solver") if name[0] in ("pandas", "patsy")] == []


def test_measures_know_no_model_and_no_forecast():
    foreign = (["apcreg", "models"], ["apcreg", "forecasting"])
    assert [file for file, name, _ in imports_of("measures") if name[:2] in foreign] == []


def test_importing_apcreg_loads_no_matplotlib():
    code = "import sys, apcreg; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
