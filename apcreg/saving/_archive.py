"""Writing and opening a saved file."""

from __future__ import annotations

import json
import os
import zipfile
from collections.abc import Mapping
from typing import Any, TypeVar

from apcreg._errors import DataError
from apcreg._files import written_whole
from apcreg._version import __version__
from apcreg.saving import _version1, _version2
from apcreg.saving._kinds import Stored, is_a, kind_of, restore, state_of
from apcreg.saving._values import Reader, Writer, member_size

FORMAT_VERSION = 3
_DOCUMENT = "result.json"
# Parsed, JSON takes about so many times its bytes.
_GROWTH_OF_JSON = 10

_Loaded = TypeVar("_Loaded", bound="Saveable")


class Saveable(Stored):
    """What a user can save to a file of its own."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result with its data to one file, which every later release opens."""
        with written_whole(path) as scratch, zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive:
            writer = Writer(archive)
            state = writer.encode(state_of(self))
            document = {
                "format": "apcreg",
                "format_version": FORMAT_VERSION,
                "written_by": __version__,
                "kind": kind_of(self),
                "objects": writer.objects,
                "state": state,
            }
            archive.writestr(_DOCUMENT, json.dumps(document))

    @classmethod
    def load(
        cls: type[_Loaded], path: str | os.PathLike[str], *, namespace: Mapping[str, Any] | None = None
    ) -> _Loaded:
        """Open a saved result.

        Loading runs no code from the file. Predicting for new rows evaluates the saved formula, which is
        Python: do that only with files that you trust.

        Parameters
        ----------
        path : str or Path
        namespace : dict, optional
            Your own functions that the formula calls, by name. They are needed for new rows only.
        """
        name = repr(os.fspath(path))
        with open(os.path.expanduser(path), "rb") as file:
            try:
                with zipfile.ZipFile(file) as archive:
                    return _read(archive, name, cls, namespace or {})
            except DataError:
                raise
            # Damage can surface as any error, in the zip, the JSON or the object that is being rebuilt.
            except Exception as error:
                raise DataError(
                    f"{name} is not a result saved by apcreg, or it is damaged ({error}). Copy the file "
                    "again, or redo the fit and save it."
                ) from error


def saved_kind(path: str | os.PathLike[str]) -> str | None:
    """The name of the class that opens this file; None if it is no saved result."""
    try:
        with zipfile.ZipFile(path) as archive:
            member_size(archive, _DOCUMENT, _GROWTH_OF_JSON)
            return str(json.loads(archive.read(_DOCUMENT))["kind"])
    except (OSError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
        return None


def _read(archive: zipfile.ZipFile, name: str, wanted: type[Stored], namespace: Mapping[str, Any]) -> Any:
    member_size(archive, _DOCUMENT, _GROWTH_OF_JSON)
    document = json.loads(archive.read(_DOCUMENT))
    version = document["format_version"]
    if version > FORMAT_VERSION:
        raise DataError(
            f"{name} has format version {version}, written by apcreg {document['written_by']}; this release "
            f"reads up to version {FORMAT_VERSION}. Upgrade apcreg."
        )
    kind = document["kind"]
    if not is_a(kind, wanted):
        raise DataError(f"{name} holds {kind}. Open it with {kind}.load().")
    if version == 1:
        return _version1.upgrade(kind, Reader(archive, namespace).decode(document["state"]), namespace)
    reader = Reader(archive, namespace, _version2.upgrade if version == 2 else restore)
    reader.restore_objects(document["objects"])
    return reader.restore(kind, document["state"])
