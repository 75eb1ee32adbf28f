"""The examples of the README and the manual run as printed."""

import re
import textwrap
from contextlib import nullcontext
from pathlib import Path

import pytest

import apcreg

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def python_blocks(page):
    """Each block, padded so that a traceback gives the page's own line numbers."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, found.start(2)) + textwrap.dedent(found[2])
        for found in BLOCK.finditer(text)
    ]


@pytest.mark.parametrize("page", [page for page in PAGES if python_blocks(page)], ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = python_blocks(page)
    assert len(blocks) == page.read_text(encoding="utf-8").count("```python\n"), "a block is not closed"
    namespace = {"__name__": "__main__"}
    for block in blocks:
        # A block that says that it warns must do so, and no other may.
        with pytest.warns(apcreg.FitWarning) if "warns that" in block else nullcontext():
            exec(compile(block, str(page), "exec"), namespace)
