"""Reports that several tests read."""

import base64
import io
import warnings
import zipfile
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import apcreg

NAMES = {name: name for name in ("events", "exposure", "age", "period")}
MARKUP = '<script>alert("x")</script>'
FORMULA = "=1+1 $x^$"
_TYPESET = str.maketrans({"\N{EN DASH}": "-", "\N{MINUS SIGN}": "-"})


class Page(HTMLParser):
    """The text of each section and card in plain dashes and spaces, the tags, and the downloads."""

    def __init__(self, path):
        super().__init__()
        self.path = path
        self.tags = []
        self.text = {"": ""}
        self.files = {}
        self._section = ""
        self.feed(path.read_text(encoding="utf-8"))
        self.text = {name: " ".join(text.translate(_TYPESET).split()) for name, text in self.text.items()}

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.append((tag, attributes))
        if tag in ("section", "article", "nav"):
            self._section = attributes.get("id", tag)
            self.text[self._section] = ""
        if tag in ("td", "th", "dd"):
            self.text[self._section] += " "
        if "download" in attributes:
            name, content = attributes["download"], base64.b64decode(attributes["href"].partition(",")[2])
            if name.endswith(".zip"):
                name = name.replace(".zip", ".csv")
                content = zipfile.ZipFile(io.BytesIO(content)).read(name)
            self.files[name] = content

    def handle_data(self, data):
        self.text[self._section] += data

    def frame(self, name):
        return pd.read_csv(io.BytesIO(self.files[name]))

    def card(self, title):
        (text,) = [x for name, x in self.text.items() if name.startswith("group-") and x.startswith(title)]
        return text

    def run_script(self, **names):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            exec(self.files["analysis.py"].decode(), names)
        return names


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
def future_people(two_groups):
    last = two_groups.to_frame().query("period == 2012")
    return pd.concat([last.assign(period=year) for year in (2013, 2014, 2015)]).drop(columns="events")


@pytest.fixture(scope="session")
def full_page(two_groups, future_people, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "full.html"
    title = f"</title>{MARKUP} {{{{ 1 + 1 }}}}"
    apcreg.report(two_groups, path, title=title, exposure=future_people, reference=MARKUP)
    return Page(path)


@pytest.fixture(scope="session")
def sites():
    """The liver falls 4% a year and the rarer pancreas rises 3%. Men have twice the deaths of women."""
    cells = pd.MultiIndex.from_product([range(50, 80, 10), range(2005, 2015)], names=["age", "year"])
    cells = cells.to_frame(index=False).assign(population=1e6)
    rng, frames = np.random.default_rng(0), []
    for sex, level in {"Female": 1, "Male": 2}.items():
        means = {
            "Liver": 3000 * 0.96 ** (cells["year"] - 2005),
            "Pancreas": 500 * 1.03 ** (cells["year"] - 2005),
        }
        deaths = {site: rng.poisson(level * mean) for site, mean in means.items()}
        deaths["All cancers"] = sum(deaths.values()) + rng.poisson(level * 2000, len(cells))
        frames += [cells.assign(site=site, sex=sex, deaths=own) for site, own in deaths.items()]
    return pd.concat(frames)


@pytest.fixture(scope="session")
def sites_page(sites, tmp_path_factory):
    columns = {"events": "deaths", "exposure": "population", "age": "age", "period": "year"}
    table = apcreg.LexisTable.from_frame(sites, by=["site", "sex"], **columns)
    return Page(apcreg.report(table, tmp_path_factory.mktemp("sites") / "page.html"))
