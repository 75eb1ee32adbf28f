"""From a path to bytes, and from bytes to text."""

import codecs
import gzip
import os
import re
import zlib
from pathlib import Path
from typing import Any

from apcreg._errors import DataError

ENCODING_REMEDY = "Give its code page, such as encoding='cp1252', 'cp1250', 'cp1251' or 'gbk'."
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Bytes that are not UTF-8 survive decoding as lone surrogates.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_WEB_PAGE = re.compile(
    r"\s*(?:<\?xml[^>]*>\s*|<!--.*?-->\s*)*<(?:!doctype|html|head|body|meta)\b", re.I | re.S
)


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise DataError(
            f"Give the path of a file; got a {type(path).__name__}. For data in memory, use "
            "LexisTable.from_frame() or LexisTable.from_records()."
        )
    return Path(os.path.expanduser(path))


def read_bytes(path: Path) -> bytes:
    content = path.read_bytes()
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error):
        raise DataError(f"{path.name!r} is a damaged or incomplete gzip file. Download it again.") from None


def decode(content: bytes, encoding: str | None, name: str) -> tuple[str, bool]:
    """The text with plain line ends, and whether its code page is a guess."""
    encoding = _marked_encoding(content) or encoding
    try:
        text = content.decode(encoding or "utf-8", "strict" if encoding else "surrogateescape")
    except (LookupError, TypeError):
        raise DataError(f"encoding={encoding!r} is not known. {ENCODING_REMEDY}") from None
    except UnicodeError:
        raise DataError(f"{name!r} is not valid {encoding} text. {ENCODING_REMEDY}") from None
    is_guess = re.search("[\udc80-\udcff]", text) is not None
    if is_guess:
        text = text.translate(_WESTERN)
    if _WEB_PAGE.match(text.lstrip("\ufeff")[:5000]):
        raise DataError(
            f"{name!r} is a web page, not data. Most likely a login page was saved in place of the file: "
            "log in with a browser and download it again."
        )
    if text.startswith("%PDF") or len(re.findall("[\x01-\x08\x0e-\x19]", text[:2000])) > 4:
        raise DataError(f"{name!r} is neither text nor an Excel workbook. Export the data as CSV.")
    if re.match(r'\s*[\[{]\s*[\[{"]', text[:100]):
        raise DataError(f"{name!r} is JSON, not a table. Load it into a frame for LexisTable.from_frame().")
    for invisible in "\x00\x1a\ufeff\u200b":
        text = text.replace(invisible, "")
    return text.replace("\r\n", "\n").replace("\r", "\n"), is_guess


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    if content.startswith(codecs.BOM_UTF8):
        return None
    # UTF-16 without a mark shows in the zero half of each ASCII character.
    head = content[:400]
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[start::2].count(0) > 0.4 * len(head) and not head[1 - start :: 2].count(0):
            return encoding
    return None
