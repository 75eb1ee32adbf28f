"""The words and signs that tables use for totals and for values that are not known."""

import re
import unicodedata

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_DASHES = dict.fromkeys([*range(0x2010, 0x2016), 0x2212], ord("-"))
_MISSING = re.compile(
    r"|\.{1,3}|…|-{1,2}|[~:?]|n/?a|n\.[ad]\.|nan|<na>|nat|null|none|ns|unk|missing"
    r"|(?:age |year )?(?:unknown|unspecified|not (?:applicable|available|stated|known|specified|reported))"
    r"(?: ages?| years?)?|inconnue?|unbekannt|desconocid[oa]"
    r"|#(?:n/a|div/0!|value!|ref!|num!|name\?|null!)"
)
_TOTAL = re.compile(
    r"(?:grand |sub-? ?)?totals?\b.*|.*[ ,]total|all(?:[ _-].*)?|both(?:[ _-]?(?:sexes|genders))?|persons"
    r"|(?:fe)?males? (?:and|&|\+) (?:fe)?males?|overall|sum|ensemble|tous .*|insgesamt|gesamt|summe|totale"
    r"|totaal|totalt|i alt"
)


def plain_text(text: str) -> str:
    """Lower case, single spaces, and ASCII in place of typographic dashes and full-width characters."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_FULL_WIDTH | _DASHES)
    return " ".join(text.lower().split())


def is_missing(text: str) -> bool:
    return _MISSING.fullmatch(plain_text(text)) is not None


def is_total(text: str) -> bool:
    text = plain_text(text)
    # "All other causes" is a remainder, and so one of the parts.
    return _TOTAL.fullmatch(text) is not None and "other" not in text
