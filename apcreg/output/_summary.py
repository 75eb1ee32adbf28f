"""statsmodels summaries in which every cell stays text, whatever the output format."""

import html
import textwrap
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

_WIDTH = 88
_LATEX = str.maketrans(
    {char: "\\" + char for char in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
)


def number(value: float, digits: int = 4) -> str:
    """About ``digits`` significant digits, with thousands marks and no needless exponent."""
    if not np.isfinite(value):
        return "-" if np.isnan(value) else str(value)
    if value == 0 or not 1e-4 <= abs(value) < 1e13:
        return f"{value:.{digits}g}"
    return f"{value:,.{max(digits - 1 - int(np.floor(np.log10(abs(value)))), 0)}f}"


def amount(value: float) -> str:
    """Events or exposure: whole numbers show no decimals."""
    return f"{value:,.0f}" if value == round(value) and abs(value) < 1e13 else number(value)


def limit_names(alpha: float) -> list[str]:
    """The headers of two limits, as statsmodels writes them."""
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return "'" + text if text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r") else text


class TextTable(SimpleTable):
    """A table of strings. statsmodels' own writers escape only some of what HTML and LaTeX act on."""

    def __init__(
        self, rows: Sequence[Sequence[str]], headers: Sequence[str] | None, title: str, align: str
    ) -> None:
        self._cells, self._headers, self._align = [list(row) for row in rows], headers, align
        widths = [
            max(map(len, column))
            for column in zip(*self._cells, *([headers] if headers else []), strict=True)
        ]
        spare = max(_WIDTH - sum(widths) - 2 * (len(widths) - 1), 0)
        widths = [width + (spare + k) // len(widths) for k, width in enumerate(widths)]
        style = {"data_aligns": align, "header_align": "r", "colwidths": widths, "colsep": "  "}
        super().__init__(self._cells, headers, title=title or None, txt_fmt=style)
        if headers:
            for cell, side in zip(self[0], align, strict=True):
                cell._fmt["align"] = side
        self._widths = widths

    def as_text(self, **_: Any) -> str:
        def line(row: Sequence[str]) -> str:
            cells = zip(row, self._widths, self._align, strict=True)
            return "  ".join(
                text.ljust(n) if side == "l" else text.rjust(n) for text, n, side in cells
            ).rstrip()

        width = sum(self._widths) + 2 * (len(self._widths) - 1)
        lines = [self.title.center(width).rstrip()] if self.title else []
        lines += ["=" * width, *([line(self._headers), "-" * width] if self._headers else [])]
        return "\n".join([*lines, *map(line, self._cells), "=" * width])

    def as_html(self, **_: Any) -> str:
        def line(row: Sequence[str], tag: str) -> str:
            sides = ("left" if side == "l" else "right" for side in self._align)
            cells = zip(row, sides, strict=True)
            return (
                "<tr>"
                + "".join(f'<{tag} style="text-align:{s}">{html.escape(x)}</{tag}>' for x, s in cells)
                + "</tr>"
            )

        lines = [f"<caption>{html.escape(self.title)}</caption>"] if self.title else []
        lines += [line(self._headers, "th")] if self._headers else []
        lines += [line(row, "td") for row in self._cells]
        return "\n".join(['<table class="simpletable">', *lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        def line(row: Sequence[str]) -> str:
            return " & ".join(text.translate(_LATEX) for text in row) + r" \\"

        lines = [rf"\begin{{tabular}}{{{self._align}}}"]
        if self.title:
            lines.append(rf"\multicolumn{{{len(self._align)}}}{{c}}{{{self.title.translate(_LATEX)}}} \\")
        lines += [r"\toprule", *([line(self._headers), r"\midrule"] if self._headers else [])]
        lines += [*map(line, self._cells), r"\bottomrule", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **_: Any) -> str:
        def cell(text: str) -> str:
            is_figure = text == "-" or pd.notna(pd.to_numeric(text.replace(",", ""), errors="coerce"))
            return text if is_figure else spreadsheet_text(text)

        rows = [*([self._headers] if self._headers else []), *self._cells]
        return pd.DataFrame([list(map(cell, row)) for row in rows]).to_csv(header=False, index=False)


class ProseTable(TextTable):
    """Sentences, a row each, which plain text wraps."""

    def __init__(self, title: str, sentences: Sequence[str]) -> None:
        super().__init__([[sentence] for sentence in sentences], None, title, "l")

    def as_text(self, **_: Any) -> str:
        bullet = {"initial_indent": "- ", "subsequent_indent": "  "} if len(self._cells) > 1 else {}
        style: dict[str, Any] = {"width": _WIDTH, "break_on_hyphens": False, **bullet}
        lines = [textwrap.fill(sentence, **style) for (sentence,) in self._cells]
        return "\n".join([self.title.center(_WIDTH).rstrip(), "=" * _WIDTH, *lines, "=" * _WIDTH])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        return super().as_latex_tabular(center).replace("{tabular}{l}", r"{tabular}{p{0.9\linewidth}}")


class TextSummary(Summary):
    """Tables followed by numbered notes."""

    def __init__(self, tables: Sequence[TextTable], notes: Sequence[str] = ()) -> None:
        super().__init__()
        self.tables = list(tables)
        if notes:
            # A flag such as --no-blend stays on one line.
            wrapped = (
                textwrap.fill(f"[{k}] {note}", _WIDTH, subsequent_indent="    ", break_on_hyphens=False)
                for k, note in enumerate(notes, 1)
            )
            self.add_extra_txt(["Notes:", *wrapped])

    def _notes(self) -> list[str]:
        return self.extra_txt.replace("\n    ", " ").splitlines() if self.extra_txt else []

    def reworded(self, reword: Callable[[str], str]) -> "TextSummary":
        """With other words in its notes. One that loses all its words is left out."""
        notes = [reword(note.partition("] ")[2]) for note in self._notes()[1:]]
        return TextSummary(self.tables, [note for note in notes if note])

    def as_text(self) -> str:
        return "\n\n".join([*(table.as_text() for table in self.tables), *filter(None, [self.extra_txt])])

    def as_html(self) -> str:
        notes = "<br/>\n".join(map(html.escape, self._notes()))
        return "\n".join([*(table.as_html() for table in self.tables), f"<p>{notes}</p>"])

    def as_latex(self) -> str:
        notes = (note.translate(_LATEX) for note in self._notes())
        return "\n\n".join([*(table.as_latex_tabular() for table in self.tables), *notes])

    def as_csv(self) -> str:
        notes = pd.Series(self._notes(), dtype=object).to_csv(header=False, index=False)
        return "\n".join([*(table.as_csv() for table in self.tables), notes])


def facts_table(title: str, left: Sequence[tuple[str, str]], right: Sequence[tuple[str, str]]) -> TextTable:
    """Two columns of label and value, as at the head of a statsmodels summary."""
    labelled = [[(f"{label}:", value) for label, value in side] for side in (left, right)]
    rows = [[*a, *b] for a, b in zip_longest(*labelled, fillvalue=("", ""))]
    return TextTable(rows, None, title, "lrlr")


def frame_table(title: str, frame: pd.DataFrame, left: int = 1) -> TextTable:
    """A frame without its index; the first ``left`` columns are set flush left."""
    rows = [
        [number(x) if isinstance(x, float) else str(x) for x in row] for row in frame.itertuples(index=False)
    ]
    return TextTable(rows, list(map(str, frame.columns)), title, "l" * left + "r" * (frame.shape[1] - left))


def coefficient_table(
    title: str, results: Any, names: Sequence[str], alpha: float, ratios: bool = False
) -> TextTable:
    """Estimates and Wald tests; with ``ratios`` the interval is that of exp(coef)."""
    coef, limits = results.params[names], results.conf_int(alpha).loc[names]
    columns = {"": list(names), "coef": coef, "std err": results.bse[names]}
    columns["z"] = results.tvalues[names].map("{:.2f}".format).replace("nan", "-")
    columns["P>|z|"] = results.pvalues[names].map("{:.3f}".format).replace("nan", "-")
    if ratios:
        with np.errstate(over="ignore"):
            columns["ratio"], limits = np.exp(coef), np.exp(limits)
    columns |= dict(zip(limit_names(alpha), (limits[0], limits[1]), strict=True))
    return frame_table(title, pd.DataFrame({name: list(values) for name, values in columns.items()}))
