"""Saved results: a zip of one JSON document and NumPy arrays, with no pickles."""

import datetime
import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from apcreg._errors import DataError
from apcreg._files import written_whole
from apcreg._version import __version__

FORMAT_VERSION = 1
_DOCUMENT = "result.json"


def write_archive(path: str | os.PathLike[str], kind: str, state: Mapping[str, Any]) -> None:
    with written_whole(path) as scratch, zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive:
        header = {
            "format": "apcreg",
            "format_version": FORMAT_VERSION,
            "written_by": __version__,
            "kind": kind,
        }
        archive.writestr(_DOCUMENT, json.dumps(header | {"state": _encode(state, archive)}))


def read_archive(path: str | os.PathLike[str], kind: str) -> dict[str, Any]:
    name = repr(os.fspath(path))
    try:
        with zipfile.ZipFile(path) as archive:
            document = json.loads(archive.read(_DOCUMENT))
            if document["format_version"] > FORMAT_VERSION:
                raise DataError(
                    f"{name} has format version {document['format_version']}, written by apcreg "
                    f"{document['written_by']}; this release reads up to version {FORMAT_VERSION}. "
                    "Upgrade apcreg."
                )
            if document["kind"] != kind:
                raise DataError(f"{name} holds {document['kind']}. Open it with {document['kind']}.load().")
            return _decode(document["state"], archive)
    except DataError:
        raise
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError, EOFError) as error:
        raise DataError(f"{name} is not a result saved by apcreg, or it is damaged ({error}).") from error


def _encode(value: Any, archive: zipfile.ZipFile) -> Any:
    """JSON for a value. Every JSON object is a tag with its payload, so no key of the user's can clash."""

    def tagged(tag: str, *parts: Any) -> dict[str, Any]:
        return {tag: [_encode(part, archive) for part in parts]}

    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": [repr(value)]}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [_encode(item, archive) for item in value]
    if isinstance(value, tuple):
        return tagged("tuple", *value)
    if isinstance(value, Mapping):
        return tagged("dict", *([key, item] for key, item in value.items()))
    if isinstance(value, np.ndarray) and value.dtype != object:
        name = f"{len(archive.namelist())}.npy"
        with archive.open(name, "w", force_zip64=True) as file:
            np.save(file, value, allow_pickle=False)
        return {"array": [name]}
    if sparse.issparse(value):
        matrix = sparse.csr_array(value)
        return tagged("csr", matrix.data, matrix.indices, matrix.indptr, matrix.shape)
    if isinstance(value, pd.DataFrame):
        return tagged("frame", value.index, {name: _column(value[name]) for name in value.columns})
    if isinstance(value, pd.RangeIndex):
        return tagged("range", value.start, value.stop, value.step, value.name)
    if isinstance(value, pd.Index):
        return tagged(
            "index", [_column(value.get_level_values(k)) for k in range(value.nlevels)], list(value.names)
        )
    if isinstance(value, pd.Categorical):
        return tagged("categorical", value.codes, value.categories, bool(value.ordered))
    if isinstance(value, pd.Interval):
        return tagged("interval", value.left, value.right, value.closed)
    if isinstance(value, pd.Period):
        return tagged("period", str(value), value.freqstr)
    if isinstance(value, datetime.date):
        return tagged("timestamp" if isinstance(value, datetime.datetime) else "date", value.isoformat())
    if value is pd.NA:
        return None
    raise DataError(
        f"Cannot save the value {value!r}. Use numbers, text or dates in the index and the covariates."
    )


def _column(values: pd.Series | pd.Index) -> Any:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.array
    return (
        values.to_numpy()
        if isinstance(values.dtype, np.dtype) and values.dtype != object
        else values.tolist()
    )


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_decode(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, parts),) = value.items()
    if tag == "array":
        with archive.open(parts[0]) as file:
            return np.lib.format.read_array(file, allow_pickle=False)
    return _BUILDERS[tag](*_decode(parts, archive))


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
