"""What one label says by itself: ``<1``, ``1-4``, ``85+``, ``[50,55)``, ``7-27 days``, ``unter 1 Jahr``."""

import math
import re
from functools import lru_cache
from typing import Literal, NamedTuple

from apcreg.lexis._words import is_missing, is_total, plain_text

# "edge" is a bare number, whose interval ends where the next starts. In a "range" (1-4), a "closed" pair
# of brackets and "over" (>84), the rest of the axis tells whether the last number is inside. It also tells
# which side of a "dash" (12-) is open, and where the "rest" (an open group without a number) starts.
Form = Literal["edge", "exact", "brackets", "range", "closed", "over", "dash", "rest", "missing", "total"]

DAY = 1 / 365.25
MONTH = 1 / 12
_SHORT_UNITS = {
    r"days?|tagen?|tag|dagar|dager|dage|dag|päivää|jours?": DAY,
    r"weeks?|wochen?|veckor|vecka|uger?|uker?|viikkoa": 7 * DAY,
    r"months?|monaten?|monat|månader|månad|måneder|måned|kuukautta|kk|mois": MONTH,
}

_NUMBER = r"(\d+(?:\.\d+)?)"
_YEARS = (
    r"(?:years? old|years? of age|years?|yrs?\.?|y|ans?|años?|anni|jaar"
    r"|jahren?|jahr|-?jährigen?|år|-?åriga|-?årige|vuotta|-?vuotiaat|v\.?|ára|árs|anos?|lata?|let|év(?:es)?|лет|года?|歳|岁|세)"
)
_PREFIX = r"^(?:age[^,\d]*, |aged?s?[ _]?|alter |from |von |de |y_?(?=\d|[lg][te])|x(?=\d))"
_REMARK = (
    r" ?\((?:provisional|preliminary|final|partial|incomplete|revised|[pr]\b)[a-z ]*\)$|(?<=\d{4}) ?\*+$"
)
_DECORATION = re.compile(rf"{_PREFIX}|(?<=[\d+]) ?{_YEARS}(?!\w)| {_YEARS}$|{_REMARK}")
_TO = r"(?:-|--|_|/|~|〜|to|through|thru|à|a|bis|till|til|tot|t/m)"
_UNDER = (
    r"(?:<|lt|u|under|below|less than|younger than|unter|alle|yngre än|moins de|menor(?:es)? de|menos de"
    r"|meno di|jonger dan)"
)
_FROM = r"(?:>=|=>|≥|ge|gte|ab|at least)"
_OVER = r"(?:>|gt|over|above|(?:older|more|greater) than|über|över|yli)"
_AND = r"(?:and|or|&|et|ou|[yoeia]|und|oder|u\.?|och|og|eller|ja|tai|of|en|és|lub|и)"
_MORE = (
    r"(?:\+|plus|over|older|above|more|up(?:wards?)?|onwards?|later|after|greater|higher|beyond"
    r"|m[aá]s|mais|pi[uù]|oltre|älter|aelter|mehr|darüber|äldre|ældre|eldre|över|däröver|derover|mere?"
    r"|yli|enemmän|ouder|meer|więcej|více|több|старше|более)"
)
_ONWARDS = rf"(?:(?:{_AND} ?)?{_MORE}|\+\+|(?<=\d)pl?|- ?(?:w|ω|inf|max|∞|>|\+)|[歳岁세]? ?(?:以上|이상))"
_JOINING = re.compile(r" ?[,;&] ?| (?:and|und|et|\+) |(?<=\d)\+(?=\d)")
_DOWNWARDS = r"(?:(?:and|or) (?:under|younger|less)|(?:und|oder) jünger|(?:och|og|eller) (?:yngre|under))"
_REST = re.compile(r"y_open|open(?:-ended)?(?: age)?(?: class| group| interval)?")
# Rows that sum up the ages in another way than by adding them.
_SUMMARY = re.compile(r"age[- _]?(?:standardi[sz]ed|adjusted|all).*|(?:median|average|mean) age")
# The days by which a year's population is dated. Any other date is no label of a whole year.
_DAYS_OF_COUNT = r"(?:0?1[./-]0?[17]|31[./-]12|30[./-]0?6|12/31|0?7/0?1|0?6/30)[./-]"
_NAMED_DAYS = (
    r"(?:1(?:st|\.)? (?:jan|jul)\w*\.?|31(?:st|\.)? de[cz]\w*\.?|30(?:th)? june?|(?:january|july) 1,?) "
)
_DATED_YEAR = re.compile(
    rf"(?:{_DAYS_OF_COUNT}|{_NAMED_DAYS}|mid[- ])(\d{{4}})"
    rf"|(\d{{4}})-(?:0[17]-01|12-31|06-30)(?:[ t]00:00:00)?"
)


class Label(NamedTuple):
    form: Form
    low: float = math.nan
    high: float = math.nan


@lru_cache(maxsize=8192)
def parse_label(text: str) -> Label | None:
    """What one label says by itself, or None if it is no label."""
    # Programs write 85_and_over for "85 and over".
    text = re.sub(r"(?<=\d)_(?=[a-z])|(?<=[a-z]{2})_", " ", plain_text(text))
    if re.fullmatch(r"\[[^,;]+\]", text):
        text = text[1:-1].strip()
    bare = _DECORATION.sub("", text).strip()
    if is_missing(text) or ((bare.isalpha() or " " in bare) and is_missing(bare)):
        return Label("missing")
    if is_total(text) or is_total(bare) or _SUMMARY.fullmatch(text):
        return Label("total")
    if _REST.fullmatch(text):
        return Label("rest", high=math.inf)
    if match := _DATED_YEAR.fullmatch(text):
        return Label("edge", float(match[1] or match[2]))
    label = _name_from_r(text) or _single_number(text, bare) or _interval(bare) or _under_a_year(bare)
    return label or _joined(bare)


def _joined(text: str) -> Label | None:
    """Groups that follow each other without a gap, as in "40-44, 45-49". Bare numbers alone are no groups."""
    pieces = _JOINING.split(text)
    parts = [parse_label(piece) for piece in pieces] if len(pieces) > 1 else []
    labels = [label for label in parts if label is not None and label.form in ("edge", "range", "exact")]
    if len(labels) < len(pieces) or all(label.form == "edge" for label in labels):
        return None
    ends = [{"edge": x.low + 1, "range": x.high + 1, "exact": x.high}[x.form] for x in labels]
    if ends[:-1] != [label.low for label in labels[1:]]:
        return None
    return Label("exact", labels[0].low, ends[-1])


def _name_from_r(text: str) -> Label | None:
    """R writes the column names 58-62 and 85+ as X58.62 and X85."""
    if match := re.fullmatch(r"(?:x|age)(\d+)\.+(\d*)", text):
        return _range(match[1], match[2]) if match[2] else Label("exact", float(match[1]), math.inf)
    return None


def _single_number(text: str, bare: str) -> Label | None:
    if not re.fullmatch(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", bare):
        return None
    value = float(bare)
    if not math.isfinite(value):
        return None
    counts_years = value % 1 == 0 and re.search(rf"\d ?{_YEARS}$|^y\d\d?\d?$", text)
    if counts_years and value < 0:
        return Label("range", -math.inf, -value)  # "-14 years" is 14 and under.
    return Label("exact", value, value + 1) if counts_years else Label("edge", value)


def _interval(text: str) -> Label | None:
    if match := re.fullmatch(rf"{_NUMBER} ?{_TO} ?{_NUMBER}", text):
        return _range(*match.groups())
    if match := re.fullmatch(rf"{_NUMBER} ?{_TO} ?{_UNDER} ?{_NUMBER}", text):
        return _ordered(Label("exact", float(match[1]), float(match[2])))
    if match := re.fullmatch(rf"{_UNDER} ?{_NUMBER}", text):
        return _ordered(Label("exact", -math.inf, float(match[1])))
    if match := re.fullmatch(rf"(?:<=|≤|le|up to|bis|- ) ?{_NUMBER}|{_NUMBER} {_DOWNWARDS}", text):
        return Label("range", -math.inf, float(match[1] or match[2]))
    if match := re.fullmatch(rf"{_FROM} ?{_NUMBER}|{_NUMBER}(?: ?- ?\d+)? ?{_ONWARDS}", text):
        return Label("exact", float(match[1] or match[2]), math.inf)
    if match := re.fullmatch(rf"{_OVER} ?{_NUMBER}", text):
        return Label("over", float(match[1]), math.inf)
    if match := re.fullmatch(r"(\d+) ?-", text):
        return Label("dash", float(match[1]))
    edge = r" ?([-+]?(?:\d+(?:\.\d*)?(?:e\+\d+)?|inf)) ?"
    if match := re.fullmatch(rf"([\[(]){edge}[,;]{edge}([\])\[])", text):
        low, high = float(match[2]), float(match[3])
        # pandas.cut(include_lowest=True) moves the first edge down by 0.001.
        low = round(low) + 0.0 if math.isfinite(low) and abs(low % 1 - 0.999) < 1e-9 else low
        return _ordered(Label("closed" if match[1] + match[4] == "[]" else "brackets", low, high))
    return None


def _under_a_year(text: str) -> Label | None:
    """Ages in completed days, weeks or months."""
    for words, unit in _SHORT_UNITS.items():
        counted, n_units = re.subn(rf"(?<=\d) ?(?:{words})\b", "", text)
        label = _single_number(counted, counted) or _interval(counted) if n_units else None
        if label is None or label.form not in ("edge", "range", "exact"):
            continue
        end = {"edge": label.low + 1, "range": label.high + 1, "exact": label.high}[label.form]
        return _ordered(Label("exact", _in_years(label.low, unit), _in_years(end, unit)))
    return None


def _in_years(count: float, unit: float) -> float:
    """The first year has 365 days or 52 weeks, though a mean year is a little longer."""
    years = count * unit
    return 1.0 if abs(years - 1) < 2 * DAY else years


def _range(start: str, end: str) -> Label | None:
    low, high = float(start), float(end)
    if start.isdigit() and end.isdigit() and len(end) == 2 and len(start) in (2, 4) and high < low:
        # The end of 1998-02 or 98-02 lacks its century.
        high = low + (high - low) % 100
        return Label("range", low, high) if high - low < 50 else None
    return Label("range", low, high) if low <= high else None


def _ordered(label: Label) -> Label | None:
    return label if label.low < label.high else None
