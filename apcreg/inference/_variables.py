"""The variables of a formula: those from outside the frame, and where its terms are missing."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy

from apcreg._errors import DataError
from apcreg._typing import Mask
from apcreg.inference._design import for_patsy, names_in, parse_formula


def with_outside_rows(
    formula: str, frame: pd.DataFrame, environment: Mapping[str, Any]
) -> tuple[pd.DataFrame, Mapping[str, Any]]:
    """An outside variable with a value for each row becomes a column, so that it stays with its rows."""
    columns: dict[str, Any] = {}
    frames: dict[str, Any] = {}
    for name in _data_names(formula):
        value = None if name in frame else environment.get(name)
        if isinstance(value, pd.Series | pd.DataFrame) and len(value) == len(frame):
            (columns if value.ndim == 1 else frames)[name] = _aligned(name, value, frame.index)
        elif isinstance(value, np.ndarray | list) and np.shape(value) == (len(frame),):
            columns[name] = value
    return frame.assign(**columns), {**environment, **frames} if frames else environment


def _data_names(formula: str) -> list[str]:
    """Without those in keyword arguments, such as a list of knots."""
    names: list[str] = []
    for factor in _factors(formula):
        used = names_in(factor.code)
        keywords = [
            node for node in ast.walk(ast.parse(factor.code.strip())) if isinstance(node, ast.keyword)
        ]
        in_keywords = names_in(*(ast.unparse(keyword.value) for keyword in keywords))
        names += [name for name in used if name not in in_keywords]
    return names


def _aligned(name: str, value: Any, index: pd.Index) -> Any:
    if value.index.equals(index):
        return value
    if not (index.is_unique and value.index.is_unique and index.isin(value.index).all()):
        raise DataError(
            f"The formula's {name!r} has another index than the data, so its rows cannot be matched. Make it "
            "a column of the data."
        )
    return value.reindex(index)


def unfilled_columns(
    formula: str, frame: pd.DataFrame, columns: Sequence[Any], environment: Mapping[str, Any]
) -> list[Any]:
    """Those of the columns whose missing values stay missing in some term, unlike in ``x.fillna(0)``."""
    unfilled = []
    for name in columns:
        is_missing = frame[name].isna().to_numpy()
        factors = [factor for factor in _factors(formula) if name in names_in(factor.code)]
        masks = (_missing(factor, frame, environment) for factor in factors)
        if not is_missing.any() or any(mask is None or mask[is_missing].all() for mask in masks):
            unfilled.append(name)
    return unfilled


def missing_terms(
    formula: str, frame: pd.DataFrame, environment: Mapping[str, Any]
) -> Iterator[tuple[str, Mask]]:
    """Each term's code with the rows in which it has no value, such as those outside the bins of a cut."""
    for factor in _factors(formula):
        mask = _missing(factor, frame, environment)
        # A term that is missing everywhere is a mistake, which building the design reports.
        if mask is not None and mask.any() and not mask.all():
            yield factor.code, mask


def _factors(formula: str) -> list[Any]:
    terms = parse_formula(formula)[1].rhs_termlist
    return list(dict.fromkeys(factor for term in terms for factor in term.factors))


def _missing(factor: Any, frame: pd.DataFrame, environment: Mapping[str, Any]) -> Mask | None:
    """None if the term cannot be evaluated on these rows."""
    data = for_patsy(frame[[name for name in names_in(factor.code) if name in frame]].reset_index(drop=True))
    state: dict[str, Any] = {}
    try:
        with np.errstate(all="ignore"):
            for step in range(
                factor.memorize_passes_needed(state, patsy.EvalEnvironment([environment, {"np": np}]))
            ):
                factor.memorize_chunk(state, step, data)
                factor.memorize_finish(state, step)
            values = factor.eval(state, data)
        # C() wraps its argument.
        values = values.data if hasattr(values, "contrast") and hasattr(values, "levels") else values
        mask: Any = np.asarray(pd.isna(values))
        return mask.reshape(len(frame), -1).any(axis=1) if mask.shape[:1] == (len(frame),) else None
    except Exception:  # the user's own code can fail in any way; building the design will say how
        return None
