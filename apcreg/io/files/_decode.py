"""From a path to bytes, and from bytes to text."""

import codecs
import gzip
import io
import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from apcreg._errors import DataError, listed
from apcreg._memory import require_memory

ENCODING_REMEDY = "Give its code page, such as encoding='cp1252', 'cp1250', 'cp1251' or 'gbk'."
# Read as cells, a file takes about so many times its bytes.
_GROWTH = 10
_PIECE = 2**24
_TOO_LARGE = "Export fewer rows, or read it in chunks with pandas and add up their LexisTable.from_frame()."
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
    """The content of a file, unpacked if it is gzipped or a zip archive of one table."""
    require_room(path.stat().st_size, path.name)
    content = path.read_bytes()
    if content.startswith(b"\x1f\x8b"):
        content = _gunzipped(content, path.name)
    return _unzipped(content, path.name) if content.startswith(b"PK\x03\x04") else content


def require_room(size: float, name: str) -> None:
    require_memory(_GROWTH * size, f"Reading {name!r}, of {size / 1e6:,.0f} MB or more,", _TOO_LARGE)


def _gunzipped(content: bytes, name: str) -> bytes:
    """In pieces, as a gzip file does not say how large it is."""
    pieces: list[bytes] = []
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            while piece := file.read(_PIECE):
                require_room(_PIECE * len(pieces) + len(piece), name)
                pieces.append(piece)
    except (OSError, EOFError, zlib.error):
        raise DataError(f"{name!r} is a damaged or incomplete gzip file. Download it again.") from None
    return b"".join(pieces)


def _unzipped(content: bytes, name: str) -> bytes:
    """A workbook stays as it is. A large download comes as several files under one header."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            if any(member.filename.startswith("xl/") for member in members):
                require_room(sum(member.file_size for member in members), name)
                return content
            tables = [member for member in members if _is_table(member.filename)]
            require_room(sum(member.file_size for member in tables), name)
            parts = [archive.read(member) for member in tables]
    except (zipfile.BadZipFile, OSError, EOFError, RuntimeError, NotImplementedError, zlib.error) as error:
        raise DataError(
            f"{name!r} is not a readable workbook or archive ({error}). Download it again."
        ) from None
    are_numbered = len({re.sub(r"\d+(?=\.\w+$)", "", member.filename) for member in tables}) == 1
    if not are_numbered or len({part.partition(b"\n")[0] for part in parts}) != 1:
        held = listed([member.filename for member in tables or members])
        raise DataError(
            f"The archive {name!r} holds {held}, which are not one table. Unpack it, and choose a file."
        )
    return b"\n".join([parts[0], *(part.partition(b"\n")[2] for part in parts[1:])])


def _is_table(member: str) -> bool:
    is_about = re.search(r"citation|readme|meta ?data|licen[cs]e|^__macosx", member.lower())
    return member.lower().endswith((".csv", ".tsv", ".txt", ".dat")) and not is_about


def decode(content: bytes, encoding: str | None, name: str) -> tuple[str, bool]:
    """The text with plain line ends, and whether its code page is a guess."""
    encoding = _marked_encoding(content) or encoding
    try:
        text = content.decode(encoding or "utf-8", "strict" if encoding else "surrogateescape")
    except (LookupError, TypeError):
        raise DataError(f"encoding={encoding!r} is not known. {ENCODING_REMEDY}") from None
    except UnicodeError:
        raise DataError(f"{name!r} is not valid {encoding} text. {ENCODING_REMEDY}") from None
    is_guess = not text.isascii() and re.search("[\udc80-\udcff]", text) is not None
    if is_guess:
        text = text.translate(_WESTERN)
    if _WEB_PAGE.match(text[:5000].lstrip("\ufeff")):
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
