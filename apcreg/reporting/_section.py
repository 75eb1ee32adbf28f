"""One section of the report, as its part fills it."""

import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from apcreg._errors import ConvergenceWarning, DataError, DataWarning, FitWarning, warn
from apcreg.output._csv import csv_bytes

# Small enough for its labels to be read on a phone, with pixels enough for print.
_FIGURE_INCHES = (5.4, 3.8)
_FIGURE_DPI = 170


class DoesNotApply(Exception):
    """Its text tells the reader why a section is missing."""


class Picture(NamedTuple):
    caption: str
    png: bytes


class Table(NamedTuple):
    """``shown`` holds text for the page; without it the table is only a download."""

    title: str
    file_name: str
    csv: bytes
    shown: pd.DataFrame | None
    n_labels: int  # the leading columns that are not numbers


@dataclass
class Section:
    """``headlines`` are the findings that open the report too, and ``code`` reproduces the section."""

    anchor: str
    title: str
    lead: str = ""
    absence: str = ""
    facts: dict[str, str] = field(default_factory=dict)
    findings: list[str] = field(default_factory=list)
    headlines: list[str] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    code: list[str] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)

    def find(self, sentence: str, *, is_headline: bool = False) -> None:
        self.findings.append(sentence)
        if is_headline:
            self.headlines.append(sentence)

    def draw(self, caption: str, plot: Callable[..., Any], *arguments: Any, **options: Any) -> None:
        """Add the picture that ``plot(..., ax=)`` draws. The user's own figures and style stay untouched."""
        from matplotlib import style
        from matplotlib.figure import Figure

        png = io.BytesIO()
        with style.context("default"):
            figure = Figure(_FIGURE_INCHES, layout="constrained")
            plot(*arguments, ax=figure.subplots(), **options)
            figure.savefig(png, format="png", dpi=_FIGURE_DPI, metadata={"Software": None})
        self.pictures.append(Picture(caption, png.getvalue()))

    def tabulate(
        self,
        title: str,
        name: str,
        frame: pd.DataFrame,
        labels: Mapping[str, Any] | None = None,
        numbers: Mapping[str, Any] | None = None,
    ) -> None:
        """Offer ``frame`` as ``name.csv``, and show the columns of text ``labels`` and ``numbers``."""
        shown = None
        if labels is not None:
            parts = [
                pd.DataFrame({key: list(x) for key, x in each.items()}) for each in (labels, numbers or {})
            ]
            shown = pd.concat(parts, axis=1)
        self.tables.append(Table(title, f"{name}.csv", csv_bytes(frame), shown, len(labels or ())))

    @contextmanager
    def optional(self, missing: str) -> Iterator[None]:
        """A step that the section can do without. If it is refused, the reader is told why."""
        try:
            yield
        except (DataError, DoesNotApply) as error:
            self.gaps.append(f"{missing} {error}")

    @contextmanager
    def filling(self) -> Iterator[None]:
        """Put a part's warnings on the page, and turn its refusal into the reason for its absence."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            warnings.simplefilter("always", FitWarning)
            try:
                yield
            except (DataError, DoesNotApply) as error:
                self.absence = str(error)
        for each in caught:
            # What other libraries warn of is for the author, and not for the page's reader.
            is_ours = issubclass(each.category, DataWarning | FitWarning)
            if is_ours:
                self.cautions.append(str(each.message))
            if issubclass(each.category, ConvergenceWarning) or not is_ours:
                warn(str(each.message), each.category)
        self.cautions = list(dict.fromkeys(self.cautions))
        self.notes = [note for note in dict.fromkeys(self.notes) if note and note not in self.cautions]
