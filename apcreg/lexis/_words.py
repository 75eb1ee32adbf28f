"""The words and signs that tables use for totals, for values that are not known and for kinds of group."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_DASHES = dict.fromkeys([*range(0x2010, 0x2016), 0x2212], ord("-"))

_UNKNOWN = (
    r"unknown|unk|unspecified|missing|(?:data )?not (?:applicable|available|stated|known|specified|reported)"
    r"|inconnue?|desconocid[oa]|no consta|onbekend"
    r"|unbekannt(?:es)?|ohne angabe"
    r"|okänd|uppgift saknas|ukjent|uoppgitt|ukendt|uoplyst|tuntematon|óþekktur"
)
_AXIS = r"ages?|years?|alter|ålder|alder|ikä"
_MISSING = re.compile(
    r"|\.{1,6}|…|-{1,2}|[~:?]|n/?a|n\.[ad]\.|nan|<na>|nat|null|none|ns"
    rf"|(?:(?:{_AXIS})[ _])?(?:{_UNKNOWN})(?: (?:{_AXIS}))?"
    r"|#(?:n/a|div/0!|value!|ref!|num!|name\?|null!)"
)
_TOTAL = re.compile(
    r"(?:grand |sub-? ?)?totals?\b.*|.*[ ,]total|all(?:[ _-].*)?|both(?:[ _-]?(?:sexes|genders))?|persons"
    r"|(?:fe)?males? (?:and|&|\+) (?:fe)?males?|(?:wo)?men (?:and|&|\+) (?:wo)?men|overall|sum"
    r"|ensemble|tous .*|totale|totaal|ambos sexos"
    r"|insgesamt|gesamt|summe|zusammen|alle(?: \D.*)?"
    r"|totalt(?: .*)?|(?:.* )?i alt|samtliga(?: .*)?|alla(?: .*)?|båda könen|begge kj?ønn?"
    r"|yhteensä|kaikki(?: .*)?|alls"
    r"|whole country|(?:hela )?riket|hele landet|koko maa"
    r"|global|world(?:wide)?|welt|monde|mundo|nationwide|toutes .*|tod[ao]s l[ao]s .*|tutt[ei] (?:le|i) .*"
)
_SEX = re.compile(r"\b(?:sex(?:es|e|o)?|gender|geschlecht|kön|kj?ønn?|sukupuoli|kyn|geslacht)\b")
# Columns that say what happened, or when in the year, split the events but not the people.
_OF_EVENTS = re.compile(
    r"\b(?:causes?|icd ?\d*|cancers?|sites?|diagnos[ei]s|diseases?|tumou?rs?|stage|histology"
    r"|morphology|topography|mechanism|intent|birth order|ord brth|indicator (?:code|name)"
    r"|todesursachen?|dödsorsak|dødsårsa[gk]|kuolemansyy|diagnose?)\b"
)
# CDC WONDER writes MCD for every cause on a certificate, and UCD for the one underlying cause.
_MULTIPLE_CAUSES = re.compile(r"\bmcd\b|\b(?:multiple|contribut\w+|associated|mentioned) causes?\b")
_OF_THE_YEAR = re.compile(
    r"\b(?:months?|weeks?|quarters?|part of year"
    r"|monate?|(?:kalender)?woche|månad|måned|vecka|uge|uke|kuukausi)\b"
)
_PLACE = re.compile(
    r"\b(?:geo|geography|geopolitical|location|country|nation|region|state|province|county|area|registry"
    r"|race|ethnicity|land|bundesland|län|fylke|kommune?|område|alue)\b"
)
_SEXES = {
    "female": r"f|w|females?|wom[ae]n|girls|weiblich|frauen|kvinnor|kvinner|kvinder|naiset|konur|femmes"
    r"|mujeres|mulheres|femmine|vrouwen",
    "male": r"m|males?|m[ae]n|boys|männlich|männer|män|menn|mænd|miehet|karlar|hommes"
    r"|hombres|homens|maschi|mannen",
    "total": r"t|b|p|btsx",
}


def plain_text(text: str) -> str:
    """Lower case, single spaces, and ASCII in place of typographic dashes and full-width characters."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_FULL_WIDTH | _DASHES)
    return " ".join(text.lower().split())


@lru_cache(maxsize=4096)
def plain_name(name: Any) -> str:
    """A name without its case, spaces and punctuation."""
    return " ".join(re.findall(r"[^\W_]+", plain_text(str(name))))


def spaced(name: Any) -> str:
    """With spaces between the words of a name such as CancerSite."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", str(name))


def is_missing(text: str) -> bool:
    return _MISSING.fullmatch(plain_text(text)) is not None


def is_total(text: str) -> bool:
    text = plain_text(text)
    # "All other causes" is a remainder, and so one of the parts.
    is_remainder = re.search(r"other|übrige|anderen|övriga|øvrige|andre", text) is not None
    return _TOTAL.fullmatch(text) is not None and not is_remainder


def names_sex(column: Any) -> bool:
    return _SEX.search(plain_name(column)) is not None


def are_sexes(values: Iterable[str]) -> bool:
    """Whether these are men and women, with or without their total."""
    return {sex_of(text) for text in values} - {"total"} == {"female", "male"}


def names_events(column: Any) -> bool:
    return _OF_EVENTS.search(plain_name(spaced(column))) is not None or names_part_of_year(column)


def names_multiple_causes(column: Any) -> bool:
    """Whether one event may be in several of a column's groups."""
    return _MULTIPLE_CAUSES.search(plain_name(column)) is not None


def names_part_of_year(column: Any) -> bool:
    return _OF_THE_YEAR.search(plain_name(column)) is not None


def names_place(column: Any) -> bool:
    """Whether a column says whose population it is, other than by sex."""
    return _PLACE.search(plain_name(column)) is not None


def sex_of(text: str) -> str | None:
    """``"female"``, ``"male"`` or ``"total"``, for a value in a column of sexes."""
    if is_total(text):
        return "total"
    return next((sex for sex, words in _SEXES.items() if re.fullmatch(words, plain_text(text))), None)
