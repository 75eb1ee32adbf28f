"""The kinds of object that a saved file can hold."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

State = Mapping[str, Any]

_KINDS: dict[str, type[Stored]] = {}


class Stored(ABC):
    """An object that writes its own fields, by name.

    A subclass registers itself by setting ``_saved_as``. That name and the names of the fields are the file
    format: once released, they do not change. A field may hold another ``Stored`` object, which is written
    once however often it is referred to.
    """

    _saved_as: ClassVar[str]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "_saved_as" in vars(cls):
            _KINDS[cls._saved_as] = cls

    @abstractmethod
    def _to_state(self) -> dict[str, Any]:
        """The fields: numbers, text, arrays, frames, grids, tables, stored objects, lists and dicts."""

    @classmethod
    @abstractmethod
    def _from_state(cls, state: State, namespace: Mapping[str, Any]) -> Any:
        """The object with these fields. ``namespace`` holds the user's functions that a formula calls."""


def kind_of(stored: Stored | type[Stored]) -> str:
    return stored._saved_as


def is_a(kind: str, wanted: type[Stored]) -> bool:
    return kind in _KINDS and issubclass(_KINDS[kind], wanted)


def state_of(stored: Stored) -> dict[str, Any]:
    return stored._to_state()


def restore(kind: str, state: State, namespace: Mapping[str, Any]) -> Any:
    return _KINDS[kind]._from_state(state, namespace)
