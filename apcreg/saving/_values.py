"""Values to JSON and back. Every JSON object is a tag with its payload, so no key of the user's can clash."""

import datetime
import math
import zipfile
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from apcreg._errors import DataError
from apcreg._memory import require_memory
from apcreg.lexis._grid import Grid
from apcreg.lexis._known_rates import KnownRates
from apcreg.lexis._table import LexisTable
from apcreg.saving._kinds import Stored, kind_of, restore, state_of
from apcreg.saving._tables import (
    grid_from_state,
    grid_state,
    rates_from_state,
    rates_state,
    table_from_state,
    table_state,
)


class Writer:
    """Arrays go to members of the archive, and objects to ``objects``, each after those that it holds."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.objects: list[list[Any]] = []
        self._archive = archive
        self._n_arrays = 0
        # Holding each object keeps its id from being used again.
        self._written: dict[int, tuple[int, Any]] = {}

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if isinstance(value, float) and not np.isfinite(value):
            return {"float": [repr(value)]}
        if value is None or isinstance(value, str | int | float):
            return value
        if value is pd.NA:
            return None
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, np.ndarray) and value.dtype != object:
            return {"array": [self._write_array(value)]}
        if isinstance(value, Stored | LexisTable | Grid | KnownRates):
            return {"object": [self._write_object(value)]}
        tag, parts = _taken_apart(value)
        return {tag: self.encode(parts)}

    def _write_array(self, array: np.ndarray) -> str:
        name = f"{self._n_arrays}.npy"
        self._n_arrays += 1
        with self._archive.open(name, "w", force_zip64=True) as file:
            np.save(file, array, allow_pickle=False)
        return name

    def _write_object(self, value: Stored | LexisTable | Grid | KnownRates) -> int:
        if id(value) not in self._written:
            if isinstance(value, Grid):
                kind, state = "Grid", grid_state(value)
            elif isinstance(value, LexisTable):
                kind, state = "LexisTable", table_state(value)
            elif isinstance(value, KnownRates):
                kind, state = "KnownRates", rates_state(value)
            else:
                kind, state = kind_of(value), state_of(value)
            self.objects.append([kind, self.encode(state)])
            self._written[id(value)] = (len(self.objects) - 1, value)
        return self._written[id(value)][0]


def _taken_apart(value: Any) -> tuple[str, list[Any]]:
    """The tag of a value, and the arguments from which ``_BUILDERS[tag]`` makes it again."""
    if isinstance(value, tuple):
        return "tuple", list(value)
    if isinstance(value, Mapping):
        return "dict", [[key, item] for key, item in value.items()]
    if sparse.issparse(value):
        matrix = sparse.csr_array(value)
        return "csr", [matrix.data, matrix.indices, matrix.indptr, matrix.shape]
    if isinstance(value, pd.DataFrame):
        return "frame", [value.index, {name: _column(value[name]) for name in value.columns}]
    if isinstance(value, pd.RangeIndex):
        return "range", [value.start, value.stop, value.step, value.name]
    if isinstance(value, pd.Index):
        levels = [_column(value.get_level_values(k)) for k in range(value.nlevels)]
        return "index", [levels, list(value.names)]
    if isinstance(value, pd.Categorical):
        return "categorical", [value.codes, value.categories, bool(value.ordered)]
    if isinstance(value, pd.Interval):
        return "interval", [value.left, value.right, value.closed]
    if isinstance(value, pd.Period):
        return "period", [str(value), value.freqstr]
    if isinstance(value, datetime.datetime):
        return "timestamp", [value.isoformat()]
    if isinstance(value, datetime.date):
        return "date", [value.isoformat()]
    raise DataError(
        f"Cannot save the value {value!r}. Use numbers, text or dates in the index and the covariates."
    )


def _column(values: pd.Series | pd.Index) -> Any:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.array
    if isinstance(values.dtype, np.dtype) and values.dtype != object:
        return values.to_numpy()
    return values.tolist()


class Reader:
    """The reverse of :class:`Writer`. ``build`` makes an object of its kind, its fields and the namespace."""

    def __init__(
        self, archive: zipfile.ZipFile, namespace: Mapping[str, Any], build: Callable[..., Any] = restore
    ) -> None:
        self._build = build
        self._archive = archive
        self._namespace = namespace
        self._objects: list[Any] = []

    def restore_objects(self, objects: list[list[Any]]) -> None:
        for kind, encoded in objects:
            self._objects.append(self.restore(kind, encoded))

    def restore(self, kind: str, encoded: Any) -> Any:
        state = self.decode(encoded)
        if kind == "Grid":
            return grid_from_state(state)
        if kind == "LexisTable":
            return table_from_state(state)
        if kind == "KnownRates":
            return rates_from_state(state)
        return self._build(kind, state, self._namespace)

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        ((tag, parts),) = value.items()
        if tag == "array":
            return self._read_array(parts[0])
        if tag == "object":
            return self._objects[parts[0]]
        return _BUILDERS[tag](*self.decode(parts))

    def _read_array(self, name: str) -> np.ndarray:
        size = member_size(self._archive, name)
        with self._archive.open(name) as file:
            is_first_version = np.lib.format.read_magic(file) == (1, 0)
            read_header = (
                np.lib.format.read_array_header_1_0
                if is_first_version
                else np.lib.format.read_array_header_2_0
            )
            shape, _, dtype = read_header(file)
            claimed = math.prod(shape) * dtype.itemsize
            if claimed != size - file.tell():
                raise ValueError(f"an array claims {claimed:,} bytes and holds {size - file.tell():,}")
        with self._archive.open(name) as file:
            return np.lib.format.read_array(file, allow_pickle=False)


def member_size(archive: zipfile.ZipFile, name: str, growth: float = 1.0) -> int:
    """Its bytes once unpacked, if there is memory for ``growth`` times as many."""
    size = archive.getinfo(name).file_size
    require_memory(
        growth * size, f"The saved file's part {name!r}", "Open it on a larger machine, or redo the fit."
    )
    return size


def _index(levels: list[Any], names: list[Any]) -> pd.Index:
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels, names=names)
    return pd.Index(levels[0], name=names[0], tupleize_cols=False)


_BUILDERS: dict[str, Any] = {
    "float": float,
    "tuple": lambda *items: items,
    "dict": lambda *pairs: dict(pairs),
    "csr": lambda data, indices, indptr, shape: sparse.csr_array((data, indices, indptr), shape=shape),
    "frame": lambda index, columns: pd.DataFrame(columns, index=index),
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "index": _index,
    "categorical": pd.Categorical.from_codes,
    "interval": pd.Interval,
    "period": pd.Period,
    "timestamp": pd.Timestamp,
    "date": datetime.date.fromisoformat,
}
