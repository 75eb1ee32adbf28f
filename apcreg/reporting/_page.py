"""From sections to one HTML page. The template escapes all text, and the page holds no script."""

import re
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from apcreg._version import __version__
from apcreg.reporting._downloads import UNITS, Download, data_address, downloads
from apcreg.reporting._methods import methods_paragraph
from apcreg.reporting._section import Chart, Finding, Rank, Section
from apcreg.reporting._words import plain, series, typeset

# A longer table is folded away, and one longer than the second is only a download.
_MOST_OPEN_ROWS = 15
_MOST_ROWS = 250
# On the first screen each doubt takes the place of a finding.
MOST_FINDINGS = 5
_MOST_DOUBTS = 3
# So much text fits on a screen of 1280 by 800, even in a wide font.
_MOST_CHARACTERS = 1_750
_LIBRARIES = {"np.": "import numpy as np", "pd.": "import pandas as pd"}


class Heading(NamedTuple):
    title: str
    subtitle: str


def titled(topic: str, chosen: Sequence[str]) -> str:
    """With those values that picked the file's rows and are words, as they say whose events these are."""
    words = [text for text in dict.fromkeys(chosen) if re.search(r"[^\W\d]{2}", text)]
    return f"{topic}: {', '.join(words)}" if words else topic


def render(heading: Heading, sections: Sequence[Section], opening: Sequence[str]) -> str:
    """``opening`` is the code that the sections' own code starts from."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("apcreg.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"plain": plain, "typeset": typeset, "png": lambda x: data_address("image/png", x)}
    environment.tests["short"] = lambda table: table.shown is not None and len(table.shown) <= _MOST_OPEN_ROWS
    present = [section for section in sections if section.absence is None]
    doubts = list(dict.fromkeys(doubt for section in sections for doubt in section.doubts))
    headlines = _fitting(_headlines(present), doubts[:_MOST_DOUBTS])
    _say_once(present, doubts)
    _draw_once(present, [finding.chart for _, finding in headlines[:1]])
    methods, references = methods_paragraph(name for section in present for name in section.methods)
    files, workbook, apart = downloads(
        heading.title, [table for section in present for table in section.tables]
    )
    script = _script(present, opening)
    return environment.get_template("report.html").render(
        heading=heading,
        version=__version__,
        sections=present,
        absent=[section for section in sections if section.absence],
        doubts=doubts,
        most_doubts=_MOST_DOUBTS,
        headlines=headlines,
        files=files,
        workbook=workbook,
        but_for=f" but {series(apart)}" if apart else "",
        units=UNITS,
        methods=methods,
        references=references,
        advice=_advice(sections, doubts),
        script=script,
        script_file=Download.of("analysis.py", "text/plain", script.encode("utf-8", "backslashreplace")),
        most_rows=_MOST_ROWS,
    )


def _headlines(sections: Sequence[Section]) -> list[tuple[Section, Finding]]:
    """By rank, but the first has a chart."""
    found = [
        (section, finding)
        for section in sections
        for finding in section.findings
        if finding.rank != Rank.NEVER
    ]
    found.sort(key=lambda pair: pair[1].rank)
    first = next((k for k, (_, finding) in enumerate(found) if finding.chart is not None), 0)
    found = [*found[first : first + 1], *found[:first], *found[first + 1 :]]
    for section in sections:
        if section.opening_chart is not None and found[0][1].rank == Rank.COURSE:
            found[0] = found[0][0], found[0][1]._replace(chart=section.opening_chart)
    doubts = [finding.doubt for _, finding in found]
    return [
        (section, finding._replace(doubt="") if finding.doubt in doubts[:place] else finding)
        for place, (section, finding) in enumerate(found)
    ]


def _fitting(found: list[tuple[Section, Finding]], doubts: list[str]) -> list[tuple[Section, Finding]]:
    """Those that the first screen has room for."""
    lengths = [len(x.doubt + x.claim + x.detail) for _, x in found[: MOST_FINDINGS - len(doubts)]]
    room = _MOST_CHARACTERS - sum(len(plain(doubt)) for doubt in doubts)
    return found[: max(sum(length <= room for length in accumulate(lengths)), 1)]


def _say_once(sections: Sequence[Section], doubts: list[str]) -> None:
    said = set(doubts)
    for section in sections:
        section.cautions = [text for text in dict.fromkeys(section.cautions) if text not in said]
        said.update(section.cautions)
        section.notes = [text for text in dict.fromkeys(section.notes) if text and text not in said]


def _draw_once(sections: Sequence[Section], opening: list[Chart | None]) -> None:
    for section in sections:
        section.charts = [chart for chart in section.charts if chart not in opening]


def _advice(sections: Sequence[Section], doubts: list[str]) -> list[str]:
    """The page leaves out the advice that names arguments, so the messages that had some are kept whole."""
    messages = list(doubts)
    for section in sections:
        messages += [section.absence or "", *section.gaps, *section.cautions, *section.notes]
    own = [text for section in sections for text in section.advice]
    return list(dict.fromkeys([*own, *(text for text in messages if plain(text) != text)]))


def _script(sections: Sequence[Section], opening: Sequence[str]) -> str:
    blocks = ["\n".join(opening)]
    blocks += ["\n".join([f"# {section.title}", *section.code]) for section in sections if section.code]
    body = "\n\n".join(blocks)
    imports = "\n".join(line for prefix, line in _LIBRARIES.items() if prefix in body)
    return f"{imports}\n\nimport apcreg\n\n{body}\n".lstrip()
