"""Future exposure and last periods that would give a wrong forecast in silence."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import apcreg
from apcreg import FitWarning


@pytest.mark.parametrize(
    ("rows", "factor", "message"),
    [
        ("period == 2023", 1e-3, "future period 2023 has 0.001 times"),
        ("period >= 2022", 1e3, "future period 2022 has 1e\\+03 times"),
        ("period == 2023 and age == 50", 0, "ages 50-54 the future period 2023 has no person-years"),
        ("period == 2020 and age == 50", 0, "ages 50-54 the first future period has no person-years"),
        ("period == 2024 and age == 75", 1e-3, "ages 75-79 .* to the future period 2024"),
    ],
)
def test_a_jump_in_any_future_period_is_doubted(table, people, rows, factor, message):
    people.loc[people.eval(rows), "exposure"] *= factor
    with pytest.warns(FitWarning, match=message):
        apcreg.forecast(table, "constant", exposure=people)


def test_totals_cover_the_ages_that_the_last_year_lacks(make):
    frame = make.counts().query("age < 70 or period < 2019")
    with pytest.warns(FitWarning, match="2019, has no person-years at ages 70-79"):
        future = apcreg.forecast(make.table(frame), "constant")
    recent = frame.query("period >= 2015").groupby("age")[["events", "exposure"]].sum()
    assert_allclose(future.totals()["hazard"], (recent["events"] / recent["exposure"]).mean())


CALLS = {
    "trend": lambda table: apcreg.TrendModel(table).fit(changes=False),
    "regions": lambda table: apcreg.LexisModel(table).fit(),
    "classical": lambda table: apcreg.APCModel(table).fit("AP"),
    "forecast": lambda table: apcreg.forecast(table, "constant", base_years=15),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("period", "remedy"), [(2015, r"\(None, 2015\)"), (1990, r"\(1995, None\)"), (2005, "exposure of 0")]
)
def test_a_period_without_events_is_doubted(make, call, period, remedy):
    frame = make.counts(periods=range(1990, 2020, 5), size=1e3)
    frame.loc[frame["period"] == period, "events"] = 0
    with pytest.warns(FitWarning) as caught:
        result = CALLS[call](make.table(frame))
    assert pd.Series([str(each.message) for each in caught]).str.contains(f"no events at all.*{remedy}").any()
    assert "no events at all" in " ".join(str(result.summary()).split())


@pytest.mark.filterwarnings("ignore:There are people but no events")
def test_an_empty_last_period_is_not_called_no_change():
    data = apcreg.datasets.load("bladder_it")
    data.loc[data["period"] == 1975, "cases"] = 0
    table = apcreg.LexisTable.from_frame(
        data, events="cases", exposure="person_years", age="age", period="period"
    )
    assert "Nowhere" not in str(apcreg.TrendModel(table).fit().summary())


def test_chance_empties_a_sparse_period_without_a_warning(make):
    tables = [make.table(make.counts(size=40, seed=seed)) for seed in range(20)]
    assert all((table.events.reshape(8, -1).sum(axis=0) == 0).any() for table in tables)
    for table in tables:
        assert "no events at all" not in " ".join(apcreg.forecast(table, "constant").notes)


def test_one_year_is_an_origin_and_not_a_count(table):
    for year in (2015, np.int64(2015), 2015.0):
        scores = apcreg.backtest(table, 3, methods="constant", origins=year, by_origin=True)
        assert scores.index.tolist() == [(2015, "constant")]
    with pytest.raises(apcreg.DataError, match="from 1993 to 2019"):
        apcreg.backtest(table, origins=2030)


@pytest.mark.parametrize("name", ["baseline", "hazard", "risk", "method", "origin", "deviance", "stratum"])
def test_a_column_may_have_a_name_of_ours(make, people, name):
    frame = pd.concat([make.counts(seed=k, size=1e5 + k).assign(**{name: f"g{k}"}) for k in (1, 2)])
    table = make.table(frame, by=name)
    future = apcreg.forecast(
        table, "constant", exposure=people.merge(frame[[name]].drop_duplicates(), "cross")
    )
    scores = apcreg.backtest(table, methods="constant", origins=1, by_origin=True).reset_index()
    for result in (future.to_frame(), future.totals(), future.decompose(), scores):
        assert result.columns.is_unique
        assert set(result[name]) == {"g1", "g2"}
    assert f"{name} = g2" in str(future.summary())


def ending_in(make, last, ratio, seed=0):
    """With a pandemic that multiplies the deaths of 2020-22 by this ratio."""
    frame = make.counts(periods=range(1995, last + 1), seed=seed)
    frame["events"] = frame["events"] * np.where(frame["period"].between(2020, 2022), ratio, 1)
    return make.table(frame)


@pytest.mark.parametrize(("method", "last"), [("lee-carter", 2021), ("nordpred", 2024), ("constant", 2023)])
@pytest.mark.parametrize("ratio", [0.8, 1.2])
def test_a_plain_method_warns_that_it_starts_from_the_pandemic(make, method, last, ratio):
    table = ending_in(make, last, ratio)
    with pytest.warns(FitWarning, match=r"pandemic of 2020-2022.*restrict\(period=\(None, 2020\)\)"):
        apcreg.forecast(table, method, until=2030)
    advised = apcreg.forecast(table.restrict(period=(None, 2020)), method, until=2030)
    assert "pandemic" not in " ".join(advised.notes)


def test_a_pandemic_that_does_not_show_is_only_noted(make):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        futures = [apcreg.forecast(ending_in(make, 2022, 1, seed), "constant") for seed in range(20)]
    assert len(caught) <= 3
    assert all("pandemic" in " ".join(future.notes) for future in futures)
    assert "pandemic" not in " ".join(apcreg.forecast(ending_in(make, 2024, 1.2), "lee-carter").notes)


def test_a_back_test_warns_of_a_pandemic_among_its_held_out_years(make):
    table = ending_in(make, 2022, 1.2)
    with pytest.warns(FitWarning, match="held-out years reach into the pandemic"):
        apcreg.backtest(table, 5, methods="constant")
    assert apcreg.backtest(table, 5, methods="constant", origins=[2015])["cells"].item() == 40
