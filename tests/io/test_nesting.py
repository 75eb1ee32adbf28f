"""Places and causes that stand beside their own totals."""

import ast
import re

import numpy as np
import pandas as pd
import pytest

from apcreg import DataError, DataWarning


def as_text(column, groups):
    """``groups`` has each label's deaths and population, over ages in two years."""
    rows = [
        (label, 40 + k // 2, 2000 + k % 2, deaths, people)
        for label, amounts in groups.items()
        for k, (deaths, people) in enumerate(zip(*amounts, strict=True))
    ]
    return pd.DataFrame(rows, columns=[column, "age", "year", "deaths", "population"]).to_csv(index=False)


def places(rng, n, n_cells=24, size=50_000):
    people = rng.uniform(0.5, 1.5, (n, 1)) * rng.uniform(0.97, 1.03, (n, n_cells)) * size
    return np.stack([rng.poisson(people * 0.004), people.round()], axis=1)


def causes(labels):
    rng = np.random.default_rng(0)
    return {label: (rng.poisson(300 / (k + 1), 8), 9000 + np.arange(8)) for k, label in enumerate(labels)}


@pytest.mark.parametrize(
    ("files", "events"),
    [
        (["nested_causes.csv", "nested_people.csv"], 1320),
        (["nested_places.csv"], 2200),
        (["nested_regions.csv"], 404),
    ],
)
def test_the_refusal_advises_the_whole(load, files, events):
    with pytest.raises(DataError, match="twice") as refusal:
        load(*files)
    where = ast.literal_eval(re.search(r"where=(\{.*?\})", str(refusal.value))[1])
    table, said = load(*files, where=where)
    assert (table.events.sum(), said) == (events, "")


@pytest.mark.parametrize("codes", [["XAALL", "XB"], ["XANORTH", "XASOUTH", "XB"]])
def test_listed_places_that_do_not_overlap_are_added(load, codes):
    table, said = load("nested_regions.csv", where={"Code": codes})
    assert (table.events.sum(), table.exposure.sum(), said) == (686, 10_400, "")


def test_listed_places_that_overlap_get_a_warning(load):
    assert "twice" in load("nested_regions.csv", where={"Code": ["XAALL", "XANORTH", "XASOUTH", "XB"]})[1]


@pytest.mark.parametrize(
    ("n_parts", "n_others", "n_cells"), [(2, 1, 8), (2, 0, 24), (4, 5, 24), (12, 20, 200)]
)
@pytest.mark.parametrize("unallotted", [0, 0.005, 0.03])
def test_parts_that_nearly_sum_to_their_whole(load, n_parts, n_others, n_cells, unallotted):
    refused = 0
    for seed in range(5):
        rng = np.random.default_rng(seed)
        listed = places(rng, n_parts + n_others, n_cells)
        whole = listed[:n_parts].sum(axis=0) + places(rng, n_parts, n_cells, unallotted * 50_000).sum(axis=0)
        try:
            load(as_text("unit", {f"r{k}": amounts for k, amounts in enumerate([*listed, whole])}))
        except DataError as error:
            refused += f"'r{len(listed)}'" in str(error)
    assert refused >= 4


def test_three_levels(load):
    leaves = places(np.random.default_rng(0), 6)
    groups = {f"district {k}": amounts for k, amounts in enumerate(leaves)}
    groups |= {"North": leaves[:3].sum(axis=0), "South": leaves[3:].sum(axis=0), "Aland": leaves.sum(axis=0)}
    with pytest.raises(DataError, match="'Aland' is the sum"):
        load(as_text("area", groups))


@pytest.mark.parametrize(("n", "n_cells", "size"), [(5, 4, 5e4), (10, 8, 5e4), (10, 24, 500), (40, 100, 5e5)])
def test_separate_places_are_added_without_alarm(load, n, n_cells, size):
    for seed in range(8):
        amounts = places(np.random.default_rng(seed), n, n_cells, size)
        table, said = load(as_text("region", {f"r{k}": each for k, each in enumerate(amounts)}))
        assert (table.events.sum(), said) == (amounts[:, 0].sum(), "")


def test_a_country_beside_some_of_its_regions(load):
    amounts = places(np.random.default_rng(0), 5)
    text = as_text("location", {"Aland": amounts.sum(axis=0), "East": amounts[0], "West": amounts[1]})
    assert "'Aland' may hold others" in load(text)[1]
    assert load(text, where={"location": ["East", "West"]})[1] == ""


@pytest.mark.parametrize("codes", [("FR", "FR1"), ("EU27_2020", "AT"), ("DE", "DE_TOT"), ("World", "AT")])
def test_places_whose_names_show_it(load, codes):
    with pytest.raises(DataError, match=f"'{codes[0]}'.* twice"):
        load(as_text("geo", dict(zip(codes, places(np.random.default_rng(0), 2), strict=True))))


@pytest.mark.parametrize(
    "labels",
    [
        ["C", "C33_C34", "I"],
        ["A_B", "A15-A19_B90"],
        ["c00-c97", "c50"],
        ["Lung (C33-34)", "Bronchus (C34)"],
        ["C50", "C509"],
        ["Toutes causes", "Tumeurs", "Accidents"],
    ],
)
def test_causes_whose_names_show_it(load, labels):
    with pytest.raises(DataError, match="twice"):
        load(as_text("cause", causes(labels)))


@pytest.mark.parametrize("labels", [["A", "B", "C"], ["C33_C34", "C50", "C_OTH", "I"], ["C50.1", "C50.2"]])
def test_causes_that_are_apart(load, labels):
    assert load(as_text("cause", causes(labels)))[1] == ""


def test_a_subtotal_of_causes_without_codes(load):
    groups = causes(["Heart", "Colon", "Rectum"])
    groups["Bowel"] = (groups["Colon"][0] + groups["Rectum"][0], groups["Colon"][1])
    with pytest.raises(DataError, match="'Bowel' is the sum of 'Colon', 'Rectum'"):
        load(as_text("cause", groups))


@pytest.mark.parametrize(
    "column", ["Multiple Cause of death", "MCD - ICD Chapter", "MCD - Drug/Alcohol Induced"]
)
def test_multiple_causes_of_death_do_not_add_up(load, column):
    groups = causes(["Heroin", "Cocaine"])
    text = as_text(column, groups)
    for where in ({}, {column: list(groups)}):
        with pytest.raises(DataError, match="many causes"):
            load(text, where=where)
    assert load(text, where={column: "Heroin"})[0].events.sum() == groups["Heroin"][0].sum()
    assert load(text, by=column)[0].split()["Cocaine"].events.sum() == groups["Cocaine"][0].sum()
    with pytest.warns(DataWarning) as caught:
        load(text, by=column)[0].pool()
    assert "counts mentions" in str(caught[0].message)
    assert load(as_text("UCD - ICD Chapter", groups))[1] == ""
