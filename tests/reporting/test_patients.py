"""The report on records."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import apcreg
from apcreg import DataError
from apcreg._cli import main

COLUMNS = {"origin": "diagnosis", "exit": "exit", "event": "dead"}
BACKGROUND = 0.02


@pytest.fixture(scope="module")
def patients():
    """Nobody is lost. The disease's hazard halves in 2005, beside a constant one of other causes."""
    rng, n = np.random.default_rng(0), 3000
    start = rng.uniform(1995, 2010, n)
    life = rng.exponential(1 / (BACKGROUND + np.where(start < 2005, 0.16, 0.08)))
    end = np.minimum(start + life, 2016)
    frame = pd.DataFrame({"diagnosis": start, "exit": end, "dead": (end < 2016).astype(int)})
    return frame.assign(age=rng.integers(350, 850, n) / 10, clinic=rng.choice(["<b>", "Bell"], n))


def test_survival_rose_as_the_plain_shares_did(patients, tmp_path, read_page):
    records = apcreg.Records(patients, **COLUMNS)
    page = read_page(apcreg.report(records, tmp_path / "a.html", by="clinic"))
    alive = (patients["exit"] - patients["diagnosis"] > 5).groupby(patients["diagnosis"] // 5)
    first, _, last = alive.mean()
    assert page.text["summary"].startswith(
        f"Five-year survival rose from {first:.0%} for patients diagnosed in 1995-1999 to {last:.0%} for "
        "those diagnosed in 2005-2009."
    )
    margin = 196 * np.sqrt((alive.var(ddof=0) / alive.size()).iloc[[0, -1]].sum())
    said = re.search(r"95% limits \+([\d.]+) to \+([\d.]+)", page.text["summary"]).groups()
    assert_allclose(
        np.array(said, dtype=float), 100 * (last - first) + np.array([-margin, margin]), atol=0.06
    )
    own = patients.query("clinic == 'Bell' and diagnosis < 2000")
    assert f"from {(own['exit'] - own['diagnosis'] > 5).mean():.0%} for" in page.card("Bell")
    assert "b" not in {tag for tag, _ in page.tags}


def test_the_command_gives_net_survival_and_its_script_the_same(patients, tmp_path, monkeypatch, read_page):
    monkeypatch.chdir(tmp_path)
    patients.to_csv("patients.csv", index=False)
    life = pd.MultiIndex.from_product([range(111), range(1995, 2017)], names=["age", "year"])
    life.to_frame(index=False).assign(mx=BACKGROUND).to_csv("life.csv", index=False)
    assert main(["report", "patients.csv", "--background", "life.csv"]) == 0
    page = read_page(tmp_path / "patients_report.html")
    assert "Net survival of patients diagnosed in 1995-2009" in page.text[""]
    said = re.search(r"Five-year net survival rose from (\d+)% .*? to (\d+)%", page.text["summary"]).groups()
    assert_allclose(np.array(said, dtype=float), 100 * np.exp([-0.8, -0.4]), atol=4)
    table = page.frame("survival.csv").query("ages == 'all' and analysis == 'cohort'")
    assert_allclose(table["survival"], table["observed"] * np.exp(BACKGROUND * table["time"]), rtol=2e-3)
    by_year = page.run_script()["trend"].net_survival([1, 5], by="year", standard="icss1").to_frame()
    assert_allclose(page.frame("survival_by_year.csv")["survival"], by_year["survival"], rtol=1e-5)


def test_records_that_count_from_birth_are_told_to_be_tabulated(patients, tmp_path):
    born = patients.assign(birth=patients["diagnosis"] - patients["age"])
    records = apcreg.Records(born, **COLUMNS | {"origin": "birth", "entry": "diagnosis"})
    with pytest.raises(DataError, match="tabulate them"):
        apcreg.report(records, tmp_path / "a.html")


def test_a_few_records_of_one_year_get_a_report(patients, tmp_path, read_page):
    few = patients.query("diagnosis < 1996").head(12)
    page = read_page(apcreg.report(apcreg.Records(few, age_at_origin="age", **COLUMNS), tmp_path / "a.html"))
    alive = (few["exit"] - few["diagnosis"] > 5).mean()
    assert f"Five-year survival was {alive:.0%} for patients diagnosed in 1995." in page.text["summary"]
    assert "A trend needs" in page.text["methods"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"until": 2030}, "for a table"),
        ({"by": "ward"}, "ward"),
        ({"standard": "icss2"}, "each person's age"),
    ],
)
def test_a_mistaken_argument_is_an_error(patients, options, message, tmp_path):
    with pytest.raises(DataError, match=message):
        apcreg.report(apcreg.Records(patients, **COLUMNS), tmp_path / "a.html", **options)
    assert list(tmp_path.iterdir()) == []


def test_a_first_cohort_of_a_few_is_compared_with_none(patients, tmp_path, read_page):
    pioneers = pd.DataFrame({"diagnosis": [1990.5, 1992.5], "exit": 2016, "dead": 0})
    records = apcreg.Records(pd.concat([pioneers, patients[list(pioneers)]], ignore_index=True), **COLUMNS)
    text = read_page(apcreg.report(records, tmp_path / "a.html")).text["summary"]
    assert re.match(r"Five-year survival rose from \d\d% for patients diagnosed in 1995-1999", text)
    assert "fell" not in text
