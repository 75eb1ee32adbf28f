"""Reports that several tests read."""

import base64
import io
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import apcreg

NAMES = {name: name for name in ("events", "exposure", "age", "period")}
MARKUP = '<script>alert("x")</script>'
FORMULA = "=1+1 $x^$"


class Page(HTMLParser):
    """The text of each section, the tags with their attributes, and the downloads."""

    def __init__(self, path):
        super().__init__()
        self.path = path
        self.tags = []
        self.text = {"": ""}
        self.files = {}
        self._section = ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.append((tag, attributes))
        if tag == "section":
            self._section = attributes["id"]
            self.text[self._section] = ""
        if "download" in attributes:
            self.files[attributes["download"]] = base64.b64decode(attributes["href"].partition(",")[2])

    def handle_data(self, data):
        self.text[self._section] += data

    def frame(self, name):
        return pd.read_csv(io.BytesIO(self.files[name]))


@pytest.fixture(scope="session")
def read_page():
    return Page


@pytest.fixture(scope="session")
def two_groups():
    """Rates that fall 2% a year, twice as high in one group, which also has a shock in 2004."""
    age, period = np.meshgrid(np.arange(40, 80, 5), np.arange(1995, 2013), indexing="ij")
    cells = pd.DataFrame({"age": age.ravel(), "period": period.ravel(), "exposure": 400_000.0})
    mean = 200 * np.exp(0.05 * (cells["age"] - 40)) * 0.98 ** (cells["period"] - 1995)
    rng = np.random.default_rng(1)
    shocked = 2 * mean * np.where(cells["period"] == 2004, 1.5, 1.0)
    frame = pd.concat(
        [
            cells.assign(group=MARKUP, events=rng.poisson(mean)),
            cells.assign(group=FORMULA, events=rng.poisson(shocked)),
        ]
    )
    return apcreg.LexisTable.from_frame(frame, by="group", **NAMES)


@pytest.fixture(scope="session")
def full_page(two_groups, tmp_path_factory):
    last = two_groups.to_frame().query("period == 2012")
    future = pd.concat([last.assign(period=year) for year in (2013, 2014, 2015)]).drop(columns="events")
    path = tmp_path_factory.mktemp("report") / "full.html"
    apcreg.report(
        two_groups, path, title=f"</title>{MARKUP} {{{{ 1 + 1 }}}}", exposure=future, reference=MARKUP
    )
    return Page(path)
