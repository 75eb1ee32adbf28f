from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import apcreg
from apcreg import DataError, DataWarning, FitWarning, joinpoint

YEARS = np.arange(1990, 2020)


def hinged(time, joinpoints):
    return np.column_stack(
        [np.ones(len(time)), time - time[0], *(np.maximum(time - x, 0) for x in joinpoints)]
    )


@pytest.fixture(scope="module")
def rate():
    return 50 * np.exp(
        hinged(YEARS, [2004]) @ [0, 0.02, -0.05] + np.random.default_rng(0).normal(0, 0.01, 30)
    )


@given(st.integers(0, 10_000), st.integers(5, 15))
def test_the_search_equals_brute_force(seed, n):
    rng = np.random.default_rng(seed)
    time = 1990 + np.cumsum(rng.choice([1, 1, 2, 5], n))
    rate = np.exp(rng.normal(0, 0.1, n).cumsum())
    se = rate * rng.uniform(0.01, 0.2, n)
    selection = joinpoint(time, rate, se, max_joinpoints=(n - 2) // 3).selection
    for k, row in selection.iterrows():
        allowed = [x for x in combinations(range(2, n - 2), k) if (np.diff(x) >= 3).all()]
        fits = {
            x: sm.WLS(np.log(rate), hinged(time, time[list(x)]), (rate / se) ** 2).fit().ssr for x in allowed
        }
        assert row["sse"] == pytest.approx(min(fits.values()))
        assert row["bic"] == pytest.approx(np.log(row["sse"] / n) + (2 * k + 2) * np.log(n) / n)
        assert row["bic"] <= row["wbic"] + 1e-12 <= row["bic3"] + 2e-12


def test_a_turn_is_found_with_its_slopes(rate):
    line = joinpoint(YEARS[::-1], rate[::-1], 0.01 * rate[::-1])
    assert line.joinpoints == [2004]
    slopes = sm.OLS(np.log(rate), hinged(YEARS, [2004])).fit().params[1:].cumsum()
    segments = line.segments
    assert list(segments.columns) == ["start", "end", "annual_change", "ci_lower", "ci_upper"]
    assert_allclose(segments["annual_change"], 100 * np.expm1(slopes))
    assert (segments["ci_lower"] < 100 * np.expm1([0.02, -0.03])).all()
    assert (segments["ci_upper"] > 100 * np.expm1([0.02, -0.03])).all()
    average = line.average_change(2000, 2010)["annual_change"]
    assert average == pytest.approx(100 * np.expm1(slopes @ [0.4, 0.6]))
    assert "2004 to 2019" in str(line.summary())
    assert "1990\N{EN DASH}2004: +2." in line.plot().get_legend().get_texts()[0].get_text()


def test_the_limits_of_a_straight_line_are_those_of_least_squares():
    rate = np.exp(np.random.default_rng(1).normal(-0.01 * YEARS, 0.03))
    limits = joinpoint(YEARS, rate, n_joinpoints=0, n_resamples=20_000).segments[["ci_lower", "ci_upper"]]
    assert_allclose(
        limits.iloc[0], 100 * np.expm1(sm.OLS(np.log(rate), hinged(YEARS, [])).fit().conf_int()[1]), atol=0.01
    )


def test_an_exact_line_gets_no_joinpoint():
    assert joinpoint(YEARS, np.exp(-0.02 * (YEARS - 1990))).joinpoints == []


def test_bad_series_are_refused_by_name(rate):
    with pytest.raises(DataError, match="rate is zero or negative at time 1993"):
        joinpoint(YEARS, rate * (YEARS != 1993))
    with pytest.raises(DataError, match="too short for n_joinpoints=2, which needs 8"):
        joinpoint(YEARS[:7], rate[:7], n_joinpoints=2)
    with pytest.raises(DataError, match="too short"):
        joinpoint(YEARS[:2], rate[:2])
    with pytest.raises(DataError, match="1990 occurs twice"):
        joinpoint([1990, 1990, 1991, 1992], rate[:4])
    with pytest.raises(DataError, match="different indexes"):
        joinpoint(pd.Series(YEARS), pd.Series(rate).sort_values())
    with pytest.warns(DataWarning, match="missing value: time 1993"):
        assert len(joinpoint(YEARS, np.where(YEARS == 1993, np.nan, rate)).to_frame()) == 29


def test_standardized_rates_have_joinpoints_by_stratum(rate):
    rows = pd.MultiIndex.from_product([["F", "M"], YEARS], names=["sex", "period"]).to_frame(index=False)
    rows = rows.assign(age="0+", exposure=1e7, events=np.append(rate, np.full(30, 40.0)).round(1) * 100)
    table = apcreg.LexisTable.from_frame(
        rows, events="events", exposure="exposure", age="age", period="period", by="sex"
    )
    standard = pd.Series([1.0], index=[0])
    lines = apcreg.standardize(table, standard).joinpoint(n_resamples=100)
    assert lines.joinpoints == {"F": [2004], "M": []}
    assert list(lines.segments["sex"]) == ["F", "F", "M"]
    assert (
        len(lines.summary().tables)
        == len(lines.plot().get_legend().get_texts())
        == len(lines.average_change())
        == 2
    )
    with pytest.warns(FitWarning, match="Standardize the table itself"):
        apcreg.standardize(apcreg.TrendModel(table.split()["F"]).fit(), standard).joinpoint()


def test_a_long_clear_segment_is_not_blurred_by_chance_joinpoints_elsewhere():
    """Spare joinpoints fall anywhere in a resample, so its segment of the same number is another one."""
    years = np.arange(1960, 2020)
    truth = hinged(years, [1985, 2008]) @ [0, 0.03, -0.05, 0.06]
    rate = np.exp(truth + np.random.default_rng(0).normal(0, 0.02, len(years)))
    segments = joinpoint(years, rate, n_joinpoints=5).segments
    start, end, _, lower, upper = segments.loc[segments["annual_change"].idxmin()]
    mean_slope = np.diff(np.interp([start, end], years, truth)).item() / (end - start)
    assert end - start > 20
    assert lower < 100 * np.expm1(mean_slope) < upper < -1
