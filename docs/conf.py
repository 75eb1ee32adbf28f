"""Sphinx settings. The build needs no network."""

import re
from pathlib import Path

import apcreg

project = "apcreg"
author = "The apcreg developers"
version = release = apcreg.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "alabaster"
html_theme_options = {
    "description": "Hazards by age, period and cohort",
    "page_width": "1080px",
    "font_family": "system-ui, sans-serif",
    "font_size": "16px",
    "code_font_size": "0.85em",
}
html_show_copyright = False
html_show_sourcelink = False


def list_only_existing_pages(app, page, source):
    """The contents fix the order of the pages; one that does not exist is skipped."""

    def entry(found):
        return found[0] if Path(app.srcdir, f"{found[1]}.md").exists() else ""

    if page == "index":
        head, mark, contents = source[0].partition("```{toctree}")
        source[0] = head + mark + re.sub(r"^(\w+)\n", entry, contents, flags=re.MULTILINE)


def setup(app):
    app.connect("source-read", list_only_existing_pages)
