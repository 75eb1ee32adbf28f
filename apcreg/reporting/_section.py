"""One section of the report, as its part fills it."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import IntEnum, auto
from typing import Any, NamedTuple

import pandas as pd

from apcreg._errors import ConvergenceWarning, DataError, DataWarning, FitWarning, warn
from apcreg.reporting.charts._forest import ForestChart
from apcreg.reporting.charts._lines import LineChart
from apcreg.reporting.charts._maps import MapChart

Chart = LineChart | ForestChart | MapChart

_COLUMNS_IN_HALF_A_PAGE = 5
_LETTERS_IN_HALF_A_PAGE = 70
_GAP_IN_LETTERS = 4


class DoesNotApply(Exception):
    """Its text tells the reader why a section is missing. Without one, nobody would miss it."""


class Rank(IntEnum):
    """What matters most comes first: the direction of things, then what broke it, then the outlook."""

    COURSE = auto()
    AREAS = auto()
    RISES = auto()
    FALLS = auto()
    LEVEL = auto()
    LIFE = auto()
    PANDEMIC = auto()
    RECENT_CHANGE = auto()
    OUTLOOK = auto()
    AGES = auto()
    OLD_CHANGE = auto()
    RATIO = auto()
    OTHER = auto()
    NEVER = auto()  # it stays in its section


class Finding(NamedTuple):
    """It may open the report. There ``doubt`` is said before it; its section says that in its own way."""

    rank: Rank
    claim: str
    detail: str = ""
    chart: Chart | None = None
    doubt: str = ""


class Table(NamedTuple):
    """``shown`` holds text for the page; without it the table is only a download."""

    title: str
    name: str
    frame: pd.DataFrame
    n_keys: int  # the leading columns of the frame that name groups
    shown: pd.DataFrame | None
    n_labels: int  # the leading columns on the page that are not numbers

    @property
    def is_broad(self) -> bool:
        """Whether it needs the whole width of the page."""
        assert self.shown is not None
        if self.shown.shape[1] > _COLUMNS_IN_HALF_A_PAGE:
            return True
        letters = sum(max((len(str(cell)) for cell in cells), default=0) for _, cells in self.shown.items())
        return letters + _GAP_IN_LETTERS * self.shown.shape[1] > _LETTERS_IN_HALF_A_PAGE


class Card(NamedTuple):
    """One group in short."""

    anchor: str
    title: str
    chart: Chart | None
    cautions: list[str]
    facts: dict[str, str]


@dataclass
class Section:
    """``doubts`` touch every finding and open the report, and ``cautions`` touch only this section."""

    anchor: str
    title: str
    lead: str = ""
    absence: str | None = None
    facts: dict[str, str] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    sentences: list[str] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    opening_chart: Chart | None = None  # it shows the course of the whole, and that of the parts too
    cards: list[Card] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)  # for whoever runs the program
    code: list[str] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)

    def tabulate(
        self,
        title: str,
        name: str,
        frame: pd.DataFrame,
        labels: Mapping[str, Any] | None = None,
        numbers: Mapping[str, Any] | None = None,
        n_keys: int = 0,
    ) -> None:
        """Offer ``frame`` as ``name.csv``, and show the columns of text ``labels`` and ``numbers``."""
        shown = None
        if labels is not None:
            parts = [
                pd.DataFrame({key: list(x) for key, x in each.items()}) for each in (labels, numbers or {})
            ]
            shown = pd.concat(parts, axis=1)
        self.tables.append(Table(title, name, frame, n_keys, shown, len(labels or ())))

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
        with noting_warnings(self.cautions):
            try:
                yield
            except (DataError, DoesNotApply) as error:
                self.absence = str(error)


def filled(parts: Mapping[str, tuple[str, Callable[[Any, Section], None]]], subject: Any) -> list[Section]:
    """A section for each anchor, with its title, as its part writes it."""
    sections = []
    for anchor, (title, write) in parts.items():
        sections.append(Section(anchor, title))
        with sections[-1].filling():
            write(subject, sections[-1])
    return sections


@contextmanager
def noting_warnings(texts: list[str]) -> Iterator[None]:
    """Add our own warnings to ``texts``. Those of other libraries are for the author, not for the reader."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        warnings.simplefilter("always", FitWarning)
        yield
    for each in caught:
        is_ours = issubclass(each.category, DataWarning | FitWarning)
        if is_ours and str(each.message) not in texts:
            texts.append(str(each.message))
        if issubclass(each.category, ConvergenceWarning) or not is_ours:
            warn(str(each.message), each.category)
