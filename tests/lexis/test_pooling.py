"""Sums over strata count every event and every person once."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import apcreg
from apcreg import DataError, DataWarning

CELLS = pd.MultiIndex.from_product([range(40, 80, 5), range(2000, 2012)], names=["age", "period"]).to_frame(
    index=False
)
PEOPLE = 50_000.0 + 100 * np.arange(len(CELLS))


def draw(seed, *rates):
    rng = np.random.default_rng(seed)
    return [rng.poisson(rate * PEOPLE * np.exp(0.03 * (CELLS["age"] - 40))) for rate in rates]


def table_of(by, groups):
    """``groups`` maps each key to its events, or to its events and its share of the people."""
    frames = []
    for key, own in groups.items():
        events, share = own if isinstance(own, tuple) else (own, 1)
        labels = dict(zip(by, key, strict=True)) if isinstance(by, list) else {by: key}
        frames.append(CELLS.assign(events=events, exposure=PEOPLE * share, **labels))
    names = {name: name for name in ("events", "exposure", "age", "period")}
    return apcreg.LexisTable.from_frame(pd.concat(frames), by=by, **names)


A, B, C, D = draw(0, 1e-3, 8e-4, 1.2e-3, 9e-4)
# The column, its groups, the true events and share of the people, and the warning.
CASES = {
    "causes": ("cause", {"a": A, "b": B}, A + B, 1, None),
    "recovered populations": ("site", {"a": A, "b": (B, 0.9999)}, A + B, 1, None),
    "a cause without events": ("cause", {"a": A, "b": 0 * B}, A, 1, None),
    "a region without events": ("region", {"a": A, "b": (0 * B, 0.5)}, A, 1.5, None),
    "a total above its parts": (
        "site",
        {"a": A, "b": B, "All sites": A + B + C + D},
        A + B + C + D,
        1,
        "total",
    ),
    "a total and a subtotal": (
        "site",
        {"a": A, "b": B, "ab": A + B, "Total": A + B + C},
        A + B + C,
        1,
        "total",
    ),
    "a subtotal": (
        "site",
        {"a": A, "b": B, "ab": A + B, "c": C, "d": D},
        A + B + C + D,
        1,
        "'ab' is the sum",
    ),
    "a country": ("area", {"n": (A, 0.4), "s": (B, 0.6), "Wales": A + B}, A + B, 1, "'Wales' is the sum"),
    "both sexes": ("sex", {"F": (A, 0.5), "M": (B, 0.5), "T": A + B}, A + B, 1, "total"),
    "a leukaemia": ("site", {"ALL": A + C + D, "AML": B}, A + B + C + D, 1, None),
    "a site of one sex": (
        ["sex", "site"],
        {("F", "a"): (A, 0.4), ("M", "a"): (B, 0.6), ("Both", "a"): A + B, ("M", "b"): (C, 0.6)},
        A + B + C,
        1,
        "total",
    ),
}


def checked(call, message):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    said = [str(each.message) for each in caught if each.category is DataWarning]
    assert any(message in text for text in said) if message else said == []
    return result


@pytest.mark.parametrize("case", CASES)
def test_pool_counts_once(case):
    by, groups, events, share, message = CASES[case]
    whole = checked(table_of(by, groups).pool, message)
    assert_allclose(whole.events, events)
    assert_allclose(whole.exposure, PEOPLE * share)


@pytest.mark.filterwarnings("ignore:There are no events")
@pytest.mark.parametrize("case", CASES)
def test_the_totals_of_a_forecast_count_once(case, tmp_path):
    by, groups, events, share, message = CASES[case]
    table = table_of(by, groups)
    people = table.to_frame().query("period == 2011").assign(period=2012).drop(columns="events")
    future = apcreg.forecast(table, "constant", exposure=people, base_years=1)
    future.save(tmp_path / "saved")
    is_last = CELLS["period"] == 2011
    for each in (future, apcreg.Forecast.load(tmp_path / "saved")):
        total = checked(lambda each=each: each.totals(by=[]), message).iloc[0]
        assert total["exposure"] == pytest.approx(PEOPLE[is_last].sum() * share)
        assert total["events"] == pytest.approx(events[is_last].sum())
        assert total["hazard"] == pytest.approx(total["events"] / total["exposure"])
    assert f"{events.sum():,}" in str(future.summary())


@pytest.mark.filterwarnings("ignore:.*no events")
def test_a_fitted_trend_keeps_the_people_of_a_stratum_without_events():
    table = table_of("region", {"a": A, "b": (0 * B, 0.5)})
    fit = apcreg.TrendModel(table).fit(changes=False)
    future = fit.forecast(until=2013)
    columns = ["hazard", "hazard_ci_lower", "hazard_ci_upper"]
    assert_allclose(future.totals(by=[])[columns], future.totals()[columns] / 1.5, rtol=1e-6)
    people = table.to_frame().query("period == 2011 and region == 'a'").assign(period=2012)
    with pytest.warns(DataWarning, match="future exposure lacks region = b"):
        total = fit.forecast(exposure=people).totals(by=[])
    assert_allclose(total["exposure"], 1.5 * people["exposure"].sum())


def test_independent_groups_are_never_taken_for_sums():
    for seed in range(40):
        scale = 10.0 ** (seed % 5 - 5)
        events = draw(seed, scale, 2 * scale, 3 * scale, 3 * scale, 5 * scale)
        assert_allclose(table_of("cause", dict(enumerate(events))).pool().events, sum(events))
    proportional = {"a": A, "b": 2 * A, "c": 3 * A, "d": 4 * A}
    assert_allclose(table_of("cause", proportional).pool().events, 10 * A)


def test_what_cannot_be_known_is_doubted_or_refused():
    with pytest.warns(DataWarning, match="'Neoplasms' may be a total"):
        table_of("cause", {"a": A, "b": B, "Neoplasms": A + B + C}).pool()
    mixed = table_of("site", {"a": A, "b": B, "c": (C, 0.5)})
    with pytest.raises(DataError, match="neither share"):
        mixed.pool()
    assert_allclose(mixed.pool(shared_exposure=False).exposure, 2.5 * PEOPLE)
    assert "may overlap" in repr(mixed)


def test_a_table_shows_its_true_totals():
    table = table_of("site", {"a": A, "All sites": A + B})
    assert f"{(A + B).sum():,} as in pool()" in repr(table)
    assert f"{PEOPLE.sum():,.0f} as in pool()" in repr(table)


@pytest.mark.parametrize("seed", range(5))
def test_a_country_that_is_nearly_the_sum_of_its_regions_stands_for_them(seed):
    north, south, unallotted, abroad = draw(seed, 6e-4, 4e-4, 3e-5, 7e-4)
    country = north + south + unallotted
    places = {"XA": (country, 1.02), "XA1": (north, 0.6), "XA2": (south, 0.4), "XB": (abroad, 0.7)}
    table = table_of("code", places)
    with pytest.warns(DataWarning, match="'XA' is nearly the sum of 'XA1', 'XA2'"):
        pooled = table.pool()
    assert_allclose(pooled.events, country + abroad)
    assert_allclose(pooled.exposure, 1.72 * PEOPLE)
    with pytest.warns(DataWarning, match="'XA' may be a total"):
        assert_allclose(table.pool(shared_exposure=False).events, country + north + south + abroad)


@pytest.mark.parametrize("seed", range(10))
def test_places_whose_populations_only_happen_to_add_up_are_all_counted(seed):
    events = draw(seed, 1e-3, 6e-4, 4e-4)
    table = table_of("code", dict(zip("abc", zip(events, (1, 0.6, 0.4), strict=True), strict=True)))
    assert_allclose(table.pool().events, sum(events))
