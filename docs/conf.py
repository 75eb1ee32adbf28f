"""Sphinx settings. The build needs no network."""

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
    "page_width": "1280px",
    "font_family": "system-ui, sans-serif",
    "font_size": "16px",
    "code_font_size": "0.85em",
}
html_show_copyright = False
html_show_sourcelink = False
