"""What a table counts, and so the words for it. Where its names do not say, the events are "events"."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from apcreg._errors import check_choice
from apcreg.lexis._grid import close_breaks
from apcreg.lexis._table import LexisTable, counts_of, grid_of
from apcreg.lexis._words import plain_name, sex_of, spaced

COUNTS = ("deaths", "all-deaths", "cause-deaths", "cases", "births", "events")
SEX_WORDS = {"female": "women", "male": "men", "total": "both sexes"}

_NOUNS = {
    "deaths": r"\b(?:deaths?|dead|died|mort|mortality|cod"
    r"|décès|deces|døde|döda|sterbefälle|gestorbene|defunciones)",
    "cases": r"\b(?:cases|incidences?|inc|diagnoses|registrations|neuerkrankungen)",
    "births": r"(?<!still)(?<!still )births"
    r"|\b(?:fertility|geburten|lebendgeborene|födda|fødte|naissances|nacimientos)",
}
_RATES = {"deaths": "death rate", "cases": "incidence rate", "births": "birth rate", "events": "rate"}
_TOPICS = {"deaths": "Mortality", "cases": "Incidence", "births": "Fertility", "events": "Rates"}
CANCERS = re.compile(r"cancer|neoplas|tumou?r|carcinom|malignan|leuka?emi|lymphom|myelom|melanom")
OTHER_DISEASES = re.compile(
    r"stroke|diabet|dement|alzheim|pneumon|influenza|covid|injur|accident|suicid|poison|circulat|cardi[oa]"
    r"|vascular|\bischa?em|\b(?:heart|cvd|chd|ihd|ncds?|drugs?|alcohol)\b"
)
DISEASES = re.compile(
    rf"{CANCERS.pattern}|{OTHER_DISEASES.pattern}|disease|respirator"
    r"|\b(?:lung|breast|prostate|cervix|colon|stomach|liver|bladder|testis|ovary|pancreas)\b"
)
_ALL_CAUSES = re.compile(r"\ball causes?\b")
# About the lowest death rates that a nation had in 2019. Before, they were higher by this much a year.
_AGES = (0.5, 2, 10, 20, 40, 60, 70, 80, 90, 100)
_LOWEST_RATES = (15e-4, 1e-4, 5e-5, 1.7e-4, 5e-4, 25e-4, 6e-3, 0.019, 0.08, 0.3)
_LOWEST_IN, _YEARLY_GAIN, _YEARS_OF_GAIN = 2019, 0.015, 40
_BANDS = (15, 40, 65, 80)
_LEAST_SHARE = 0.8
_RECENT_YEARS = 10
# In all human mortality, the old die at least so many times as fast as schoolchildren.
_LEAST_RISE = 20

# The reader's first note names the file and its column of events, which a matrix lacks.
_READ = re.compile(r"(.+?)(?:: (?:events|exposure) (['\"])(.*?)\2,| is a matrix of )")


class Subject(NamedTuple):
    noun: str
    is_all_deaths: bool | None  # None if each group's rates must tell
    sex: str  # of a table that holds one
    files: list[str]
    diseases: list[str]  # the words for them in the names of the column and the file
    is_of_cancers: bool = False  # as a column of sites tells

    @property
    def rate(self) -> str:
        return "cancer rate" if self.is_of_cancers and self.noun == "events" else _RATES[self.noun]

    @property
    def topic(self) -> str:
        return _TOPICS[self.noun]

    def worded(self, sentence: str) -> str:
        """A change's sentence in the data's words."""
        sentence = sentence.replace("the hazard", f"the {self.rate}", 1)
        return re.sub(r"(more|fewer) events", rf"\1 {self.noun}", sentence, count=1)


def subject_of(table: LexisTable, counts: str | None, chosen: Sequence[str]) -> Subject:
    """``chosen`` are the values that picked the file's rows, and the heading of the file."""
    read = [match for note in table.notes if (match := _READ.match(note))]
    files = list(dict.fromkeys(match[1] for match in read))
    column = (read[0][3] or "") if read else counts_of(table).events_name
    sources = [column, " ".join(chosen), *files[:1]]
    names = [plain_name(spaced(text)) for text in sources]
    sexes = {sex_of(text) for text in [column, *chosen] if len(text) > 1} - {None, "total"}
    sex = SEX_WORDS[str(sexes.pop())] if len(sexes) == 1 else ""
    own = [word for name in (names[0], *names[2:]) for word in name.split()]
    diseases = [word for word in dict.fromkeys(own) if DISEASES.search(word)]

    if counts is not None:
        check_choice("counts", counts, COUNTS)
        if counts.endswith("-deaths"):
            return Subject("deaths", counts == "all-deaths", sex, files, diseases)
    noun = counts or _noun_in(names) or ("deaths" if _is_mortality(table) else "events")
    if noun != "deaths":
        return Subject(noun, False, sex, files, diseases)
    if any(DISEASES.search(name) for name in names):
        return Subject(noun, False, sex, files, diseases)
    return Subject(noun, True if any(map(_ALL_CAUSES.search, names)) else None, sex, files, diseases)


def names_a_cause(text: str) -> bool:
    """Such as "All cancers", which is a total but not that of all deaths."""
    name = plain_name(spaced(text))
    return bool(DISEASES.search(name) or re.search(r"\bsites?\b", name)) and not _ALL_CAUSES.search(name)


def _noun_in(names: Sequence[str]) -> str:
    """By the first name that tells, unless it tells two things."""
    for name in names:
        nouns = [noun for noun, words in _NOUNS.items() if re.search(rf"(?:{words})(?![a-z])", name)]
        # Registries call deaths cases too, in a file of mortality.
        if nouns == ["cases"] and re.search(_NOUNS["deaths"] + r"(?![a-z])", " ".join(names)):
            return "events"
        if nouns:
            return nouns[0] if len(nouns) == 1 else "events"
    return ""


def _recent_cells(table: LexisTable) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The middle age, the year, the events and the person-years of each cell of the last years."""
    grid = grid_of(table)
    events, exposure = (amounts.sum(axis=0) for amounts in counts_of(table).totals())
    edges = close_breaks(grid.breaks["age"])
    age, year = ((edges[:-1] + edges[1:]) / 2)[grid.index["age"]], grid.lower("period")
    is_recent = (exposure > 0) & (year > year[exposure > 0].max() - _RECENT_YEARS)
    return age[is_recent], year[is_recent], events[is_recent], exposure[is_recent]


def could_be_all_deaths(table: LexisTable) -> bool:
    """Whether each band of ages has about the lowest national death rates, or more. No one cause has."""
    grid = grid_of(table)
    if grid.origin != "birth" or not {"age", "period"} <= set(grid.axes) or not table.exposure.any():
        return False
    age, year, events, exposure = _recent_cells(table)
    earlier = np.clip(_LOWEST_IN - year, 0, _YEARS_OF_GAIN)
    lowest = np.exp(np.interp(age, _AGES, np.log(_LOWEST_RATES)) + _YEARLY_GAIN * earlier)
    band = np.searchsorted(_BANDS, age)
    least = _LEAST_SHARE * np.bincount(band, lowest * exposure)
    return bool(events.sum() >= least.sum() and (np.bincount(band, events) >= least - 3 * least**0.5).all())


def _is_mortality(table: LexisTable) -> bool:
    """Nothing else has the level of mortality from infancy to old age, and its dip in childhood."""
    if not could_be_all_deaths(table):
        return False
    age, _, events, exposure = _recent_cells(table)
    bands = [age < 5, (age >= 5) & (age < 15), age >= 80]
    if not all(band.any() for band in bands):
        return False
    infants, children, old = (events[band].sum() / exposure[band].sum() for band in bands)
    return bool(infants > 2 * children and _LEAST_RISE * children < old < 1)
