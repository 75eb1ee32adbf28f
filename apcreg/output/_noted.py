"""Frames that print their notes."""

from __future__ import annotations

import html
import textwrap

import pandas as pd

_WIDTH = 88


class NotedFrame(pd.DataFrame):
    """A frame that prints the sentences in ``attrs["notes"]`` below itself."""

    @property
    def _constructor(self) -> type[NotedFrame]:
        return type(self)

    def _body_text(self) -> str:
        return super().__repr__()

    def _body_html(self) -> str | None:
        return super()._repr_html_()

    def __repr__(self) -> str:
        notes = [textwrap.fill(note, _WIDTH, subsequent_indent="  ") for note in self.attrs.get("notes", ())]
        return "\n".join([self._body_text(), *notes])

    def _repr_html_(self) -> str | None:
        body = self._body_html()
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.attrs.get("notes", ()))
        return None if body is None else body + notes


def with_notes(frame: pd.DataFrame, *notes: str) -> pd.DataFrame:
    """The frame with those of the notes that are not empty, each once."""
    kept = list(dict.fromkeys(note for note in notes if note))
    if not kept:
        return frame
    noted = NotedFrame(frame)
    noted.attrs["notes"] = kept
    return noted
