"""Frames as CSV files that are safe to open in a spreadsheet."""

from typing import Any

import pandas as pd

from apcreg.output._summary import spreadsheet_text


def csv_bytes(frame: pd.DataFrame) -> bytes:
    text = {name: frame[name].astype(object).map(_safe) for name in frame if frame[name].dtype.kind == "O"}
    frame = frame.copy()
    for name, values in text.items():
        frame[name] = values
    content = frame.rename(columns=_safe).to_csv(index=False, lineterminator="\n")
    # Excel reads UTF-8 only after a byte-order mark, which other programs are spared if it is not needed.
    return content.encode("ascii" if content.isascii() else "utf-8-sig")


def _safe(value: Any) -> Any:
    return spreadsheet_text(value) if isinstance(value, str) else value
