"""The right-hand side of a formula: its matrix, and what it takes to build rows of it later."""

from __future__ import annotations

import ast
import importlib
import types
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import sparse

from apcreg._errors import DataError, plural
from apcreg._memory import require_memory

_BLOCK_ENTRIES = 20_000_000
_RESTORABLE_MODULES = ("numpy", "pandas", "scipy", "math", "patsy")
_MODULES_OF_FUNCTIONS = ("patsy", "numpy", "math", "pandas", "scipy.special")
# A fit holds several matrices of columns x columns, and its time grows with their cube.
_MOST_COLUMNS = 12_000
_DENSE_COPIES = 8


def parse_formula(formula: str) -> tuple[str, Any]:
    """The code of the left-hand side, and patsy's description of the right."""
    if not isinstance(formula, str):
        raise DataError(f"formula must be a string such as 'cases ~ 1'; got a {type(formula).__name__}.")
    try:
        parsed = patsy.ModelDesc.from_formula(formula)
    except (patsy.PatsyError, SyntaxError) as error:
        raise DataError(f"Cannot read the formula {formula!r}: {error}") from None
    if len(parsed.lhs_termlist) != 1 or len(parsed.lhs_termlist[0].factors) != 1:
        raise DataError(f"The formula {formula!r} needs the column of events on its left, as in 'cases ~ 1'.")
    return parsed.lhs_termlist[0].factors[0].code, patsy.ModelDesc([], parsed.rhs_termlist)


def names_in(*codes: str) -> list[str]:
    """The variables that expressions read, ``Q("odd name")`` included."""
    names = []
    for code in codes:
        try:
            nodes = list(ast.walk(ast.parse(code.strip(), mode="eval")))
        except SyntaxError:
            raise DataError(
                f"Cannot read {code!r} in the formula. Write odd column names as Q('...')."
            ) from None
        for node in nodes:
            if isinstance(node, ast.Name):
                names.append(node.id)
            elif isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Q":
                names += [str(arg.value) for arg in node.args if isinstance(arg, ast.Constant)]
    return list(dict.fromkeys(names))


def right_hand_names(formula: str) -> list[str]:
    terms = parse_formula(formula)[1].rhs_termlist
    return names_in(*(factor.code for term in terms for factor in term.factors))


@dataclass(eq=False)
class Design:
    """A design matrix with the columns and outside names that it was built from.

    Patsy's own state does not pickle. It is rebuilt from ``frame`` when new rows are asked for, and then
    checked against the stored matrix.
    """

    formula: str
    frame: pd.DataFrame
    matrix: sparse.csr_array
    names: list[str]
    namespace: dict[str, Any]
    lost: tuple[str, ...] = ()  # outside names that saving could not keep
    _info: Any = field(default=None, repr=False)

    @classmethod
    def build(cls, formula: str, data: pd.DataFrame, environment: Mapping[str, Any]) -> Design:
        used = right_hand_names(formula)
        frame = data[[name for name in used if name in data.columns]].reset_index(drop=True)
        namespace = {name: environment[name] for name in used if name not in frame and name in environment}
        info = _learn(formula, frame, namespace)
        _check_width(formula, len(info.column_names))
        return cls(
            formula, frame, _evaluate(info, frame, formula), list(info.column_names), namespace, (), info
        )

    def rows_for(self, data: pd.DataFrame) -> sparse.csr_array:
        """The design rows of new data."""
        absent = [name for name in self.frame.columns if name not in data.columns]
        if absent:
            raise DataError(f"The formula {self.formula!r} needs the column {absent[0]!r}. Give it a value.")
        return _evaluate(
            self._restored(), data[list(self.frame.columns)].reset_index(drop=True), self.formula
        )

    def _restored(self) -> Any:
        if self._info is None:
            if self.lost:
                example = ", ".join(f"{name!r}: {name}" for name in self.lost)
                raise DataError(
                    f"The formula {self.formula!r} uses {', '.join(map(repr, self.lost))}, which could not "
                    "be saved. The fitted rows are all there; to predict new ones, load the result with "
                    f"namespace={{{example}}}."
                )
            info = _learn(self.formula, self.frame, self.namespace)
            again = _evaluate(info, self.frame, self.formula)
            if again.shape != self.matrix.shape or not np.allclose(again.toarray(), self.matrix.toarray()):
                raise DataError(
                    f"The formula {self.formula!r} no longer gives the design that was fitted. Check that "
                    f"{', '.join(map(repr, self.namespace)) or 'its functions'} mean what they did then."
                )
            self._info = info
        return self._info

    def to_state(self) -> dict[str, Any]:
        values, modules, functions = {}, {}, {}
        lost = list(self.lost)
        for name, value in self.namespace.items():
            if isinstance(value, types.ModuleType) and value.__name__.split(".")[0] in _RESTORABLE_MODULES:
                modules[name] = value.__name__
            elif _is_plain(value):
                values[name] = value
            elif public := _public_name(value):
                functions[name] = public
            else:
                lost.append(name)
        state = {"formula": self.formula, "frame": self.frame, "matrix": self.matrix, "names": self.names}
        return state | {"values": values, "modules": modules, "functions": functions, "lost": lost}

    @classmethod
    def from_state(cls, state: Mapping[str, Any], given: Mapping[str, Any]) -> Design:
        namespace = dict(state["values"])
        for name, module in state["modules"].items():
            if module.split(".")[0] in _RESTORABLE_MODULES:
                namespace[name] = importlib.import_module(module)
        for name, (module, exported) in state.get("functions", {}).items():
            if module in _MODULES_OF_FUNCTIONS:
                namespace[name] = getattr(importlib.import_module(module), exported)
        namespace |= {name: given[name] for name in state["lost"] if name in given}
        lost = tuple(name for name in state["lost"] if name not in given)
        return cls(state["formula"], state["frame"], state["matrix"], state["names"], namespace, lost)

    def __reduce__(self) -> tuple[Any, ...]:
        state = self.to_state()
        importable = {
            name: self.namespace[name] for name in state["lost"] if _pickles(self.namespace.get(name))
        }
        return Design.from_state, (state, importable)


def _check_width(formula: str, n_columns: int) -> None:
    work = f"The formula {formula!r}, with {n_columns:,} columns,"
    remedy = (
        "Use splines, such as bs(age, df=8), or wider intervals. For a rate a cell, use LexisModel.fit(None)."
    )
    if n_columns > _MOST_COLUMNS:
        raise DataError(f"{work} is past the limit of {_MOST_COLUMNS:,}. {remedy}")
    require_memory(_DENSE_COPIES * 8.0 * n_columns**2, work, remedy)


def _public_name(value: Any) -> list[str] | None:
    """The module and the name of a function that a library exports, such as patsy's ``bs``."""
    for module in _MODULES_OF_FUNCTIONS if callable(value) else ():
        for name, exported in vars(importlib.import_module(module)).items():
            if exported is value and not name.startswith("_"):
                return [module, name]
    return None


def _pickles(value: Any) -> bool:
    import pickle

    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return value is not None


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biufU"
    return value is None or isinstance(value, str | int | float)


def for_patsy(frame: pd.DataFrame) -> pd.DataFrame:
    """Patsy knows NumPy's types and categoricals, but not pandas' other extension types."""
    plain = {
        name: getattr(dtype, "numpy_dtype", object)
        for name, dtype in frame.dtypes.items()
        if not isinstance(dtype, np.dtype | pd.CategoricalDtype)
    }
    return frame.astype(plain)


def _learn(formula: str, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> Any:
    environment = patsy.EvalEnvironment([{"np": np, **namespace}])
    data = for_patsy(frame)
    try:
        with np.errstate(all="ignore"):
            return patsy.incr_dbuilder(parse_formula(formula)[1], lambda: iter([data]), environment, "raise")
    except (patsy.PatsyError, NameError, ValueError, TypeError) as error:
        raise DataError(
            f"Cannot evaluate the formula {formula!r}: {getattr(error, 'message', error)}"
        ) from error


def _evaluate(info: Any, frame: pd.DataFrame, formula: str) -> sparse.csr_array:
    """Build in blocks, so that a wide factor is never dense over all rows."""
    if not len(frame) or not info.column_names:
        return sparse.csr_array((len(frame), len(info.column_names)))
    step, blocks = max(_BLOCK_ENTRIES // len(info.column_names), 1), []
    try:
        for start in range(0, len(frame), step):
            rows = for_patsy(frame.iloc[start : start + step])
            with np.errstate(all="ignore"):
                (block,) = patsy.build_design_matrices([info], rows, NA_action=patsy.NAAction(NA_types=[]))
            blocks.append(sparse.csr_array(np.asarray(block)))
    except patsy.PatsyError as error:
        raise DataError(f"Cannot evaluate the formula {formula!r}: {error.message}") from error
    except IndexError:
        blocks = []
    if sum(block.shape[0] for block in blocks) != len(frame):
        raise DataError(
            f"A factor of the formula {formula!r} has no level in some rows, as when they lie outside the "
            "bins of pd.cut(). Widen the bins, or leave those rows out."
        )
    matrix = sparse.csr_array(sparse.vstack(blocks))
    bad = matrix.indices[~np.isfinite(matrix.data)]
    if len(bad):
        raise DataError(
            f"The term {info.column_names[bad[0]]!r} is missing or infinite in "
            f"{plural(int(np.sum(bad == bad[0])), 'row')}. Correct those rows or leave them out."
        )
    return matrix
