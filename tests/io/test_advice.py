"""Doing what a refusal says gives the right table or another refusal, and never a wrong table."""

import ast
import re
import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest

from apcreg import DataError, DataWarning, read_table
from apcreg.io._source import FROM_FRAME

ADVICE = re.compile(r"\b([a-z_]+)=('[^']*'|\{[^}]*\}|\d+)")
LEAVE_OUT = re.compile(r"Leave out ([a-z_]+)=")
INDEX = pd.MultiIndex.from_product([["F", "M"], ["50-54", "55-59", "60+"], [2000, 2001]])
TRUTH = INDEX.to_frame(index=False, name=["Sex", "Age", "Year"]).assign(
    Deaths=np.random.default_rng(1).permutation(300)[:12] + 20, Population=9_000 + 713 * np.arange(12)
)
NAMES = {"Age": "Klasse", "Year": "Zeit", "Deaths": "Tote", "Population": "Einwohner"}


def outcomes(path, options, seen):
    """The tables at the end of every chain of advice."""
    if (key := repr(sorted(options.items()))) in seen:
        return []
    seen.add(key)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            return [read_table(path, **options)]
    except DataError as error:
        message = str(error).replace(FROM_FRAME, "")
    calls = [options | {name: ast.literal_eval(value)} for name, value in ADVICE.findall(message)]
    calls += [{x: options[x] for x in options if x != name} for name in LEAVE_OUT.findall(message)]
    return [table for call in calls for table in outcomes(path, call, seen)]


def assert_advice_leads_to(truth, path, **options):
    tables = outcomes(path, options, set())
    assert tables
    sums = truth.groupby(["Age", "Year"])[["Deaths", "Population"]].sum()
    for table in tables:
        cells = table.to_frame().groupby(["age", "period"])[["events", "exposure"]].sum()
        assert list(cells.index) == list(product([50, 55, 60], [2000, 2001]))
        np.testing.assert_allclose(cells, sums, 1e-6)


def long(amounts, names):
    return TRUTH[["Sex", "Age", "Year", *amounts]].rename(columns=names).to_csv(index=False)


def across(axis):
    def layout(amounts, names):
        frame = TRUTH.pivot(
            index=[x for x in ("Sex", "Age", "Year") if x != axis], columns=axis, values=amounts
        )
        frame.columns = [f"{names.get(amount, amount)} {label}" for amount, label in frame]
        return frame.reset_index().rename(columns=names).to_csv(index=False)

    return layout


@pytest.mark.parametrize("layout", [long, across("Age"), across("Year")])
@pytest.mark.parametrize(
    "unknown", [["Age"], ["Year"], ["Deaths"], ["Population"], ["Age", "Year", "Deaths"]]
)
def test_names_that_are_not_known(write, layout, unknown):
    names = {name: NAMES[name] for name in unknown}
    assert_advice_leads_to(TRUTH, write(layout(["Deaths", "Population"], names)))
    for ours, theirs in ((names, {}), ({}, names), (names, names)):
        people = write(layout(["Population"], theirs), "people.csv")
        assert_advice_leads_to(TRUTH, write(layout(["Deaths"], ours)), exposure=people)


@pytest.mark.parametrize("mistake", [{"age": "Deaths 50-54"}, {"events": "Deaths 50-54"}])
def test_one_column_of_a_family_is_named(write, mistake):
    assert_advice_leads_to(TRUTH, write(across("Age")(["Deaths", "Population"], {})), **mistake)


def test_a_rate_without_its_unit(write):
    frame = TRUTH.assign(CrudeRate=1e5 * TRUTH["Deaths"] / TRUTH["Population"], EASR=900.5)
    assert_advice_leads_to(TRUTH, write(frame.drop(columns="Population").to_csv(index=False)))


def test_the_sex_in_a_title_chooses_the_population(write):
    men = TRUTH[TRUTH["Sex"] == "M"]
    deaths = write("Deaths of men\n" + men[["Age", "Year", "Deaths"]].to_csv(index=False))
    assert_advice_leads_to(men, deaths, exposure=write(long(["Population"], {}), "people.csv"))


def test_no_place_is_proposed_at_random(write):
    people = pd.concat([TRUTH.assign(Region="North", Population=7), TRUTH.assign(Region="South")])
    path = write(people.drop(columns="Deaths").to_csv(index=False), "people.csv")
    deaths = write(long(["Deaths"], {}))
    assert outcomes(deaths, {"exposure": path}, set()) == []
    with pytest.raises(DataError, match="'Region' with where=.*North, South"):
        read_table(deaths, exposure=path)


def test_a_refusal_shows_what_was_seen(write):
    with pytest.raises(DataError) as refusal:
        read_table(write("A title\n\n" + across("Age")(["Deaths", "Population"], {"Year": "Zeit"})))
    for seen in ("header is line 3", "such as 'Deaths 50-54'", "'Zeit' (2000, 2001)", "period='Zeit'"):
        assert seen in str(refusal.value)
