"""From sections to one HTML page. The template escapes all text, and the page holds no script."""

import base64
from collections.abc import Sequence

from apcreg._version import __version__
from apcreg.reporting._methods import methods_paragraph
from apcreg.reporting._section import Section

# A longer table is folded away, and one longer than the second is only a download.
_MOST_OPEN_ROWS = 15
_MOST_ROWS = 400


def render(title: str, sections: Sequence[Section], reading: Sequence[str]) -> str:
    """``reading`` is the code that makes ``table``."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("apcreg.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode("ascii")
    methods, references = methods_paragraph(name for section in sections for name in section.methods)
    return environment.get_template("report.html").render(
        title=title,
        version=__version__,
        sections=sections,
        headlines=[(section, text) for section in sections for text in section.headlines],
        methods=methods,
        references=references,
        script=_script(sections, reading),
        most_open_rows=_MOST_OPEN_ROWS,
        most_rows=_MOST_ROWS,
    )


def _script(sections: Sequence[Section], reading: Sequence[str]) -> str:
    blocks = ["\n".join(reading)]
    blocks += ["\n".join([f"# {section.title}", *section.code]) for section in sections if section.code]
    body = "\n\n".join(blocks)
    imports = "import pandas as pd\n\nimport apcreg" if "pd.Series(" in body else "import apcreg"
    return f"{imports}\n\n{body}\n"
