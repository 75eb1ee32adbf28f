import tracemalloc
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
from apcreg.measures.joinpoints import _search

YEARS = np.arange(1990, 2020)


def hinged(time, joinpoints, jumps=()):
    hinges = [np.maximum(time - x, 0) for x in joinpoints]
    return np.column_stack([np.ones(len(time)), time - time[0], *hinges, *(time >= x for x in jumps)])


def standardized(rates_by_site, period=YEARS):
    frames = [
        pd.DataFrame({"site": site, "period": period, "age": "0+", "exposure": 1e7, "events": 100 * rate})
        for site, rate in rates_by_site.items()
    ]
    table = apcreg.LexisTable.from_frame(
        pd.concat(frames).dropna(),
        events="events",
        exposure="exposure",
        age="age",
        period="period",
        by="site",
    )
    return apcreg.standardize(table, pd.Series([1.0], index=[0]))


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


@given(st.integers(0, 10_000), st.integers(9, 16), st.integers(1, 3))
def test_the_search_with_jumps_and_omitted_years_equals_brute_force(seed, n, n_jumps):
    rng = np.random.default_rng(seed)
    time = 1990 + np.cumsum(rng.choice([1, 1, 2, 5], n + 2))
    is_used = rng.permutation(n + 2) < n
    x = time[is_used]
    places = np.sort(rng.choice(n - n_jumps, n_jumps, replace=False)) + 1 + np.arange(n_jumps)
    jumps = x[places] - rng.choice([0, 0.5])
    rate = np.exp(rng.normal(0, 0.1, n + 2).cumsum() + 0.5 * (time >= jumps[0]))
    se = rate * rng.uniform(0.01, 0.2, n + 2)
    line = joinpoint(time, rate, se, omit=time[~is_used], jump=jumps, max_joinpoints=(n - n_jumps - 2) // 3)
    y, weights = np.log(rate[is_used]), (rate / se)[is_used] ** 2
    for k, row in line.selection.iterrows():
        allowed = [list(t) for t in combinations(range(2, n - 2), k) if (np.diff(t) >= 3).all()]
        least = min(sm.WLS(y, hinged(x, x[t], jumps), weights).fit().ssr for t in allowed)
        assert row["sse"] == pytest.approx(least)
        assert row["bic"] == pytest.approx(np.log(least / n) + (2 * k + 2 + n_jumps) * np.log(n) / n)


def test_a_jump_is_a_step_in_the_regression_and_no_part_of_the_changes(rate):
    recoded = rate * np.where(YEARS >= 1999, 1.3, 1) * np.where(YEARS == 2010, 0.5, 1)
    line = joinpoint(YEARS, recoded, omit=2010, jump=1999, max_joinpoints=1)
    design, is_used = hinged(YEARS, [2004], [1999]), YEARS != 2010
    expected = sm.OLS(np.log(recoded[is_used]), design[is_used]).fit()
    assert (line.joinpoints, line.omitted) == ([2004], [2010])
    ((time, ratio, lower, upper),) = line.jumps.to_numpy()
    assert (time, ratio) == (1999, pytest.approx(np.exp(expected.params[3])))
    assert lower < 1.3 < upper
    average = line.average_change()
    slope = expected.params[1:3].cumsum() @ [14, 15] / 29
    assert average["annual_change"] == pytest.approx(100 * np.expm1(slope))
    assert average["ci_upper"] - average["ci_lower"] < 0.3
    frame = line.to_frame()
    assert_allclose(np.log(frame["fitted"]), design @ expected.params)
    assert frame["omitted"].tolist() == (~is_used).tolist()

    # The partial R^2 of the weighted BIC is also that given the jump.
    straight = sm.OLS(np.log(recoded[is_used]), hinged(YEARS, [], [1999])[is_used]).fit()
    extra = (line.selection["wbic"] - line.selection["bic"])[1] * 29 / np.log(29)
    assert extra == pytest.approx(1 - expected.ssr / straight.ssr)

    assert f"{ratio:.3f}" in str(line.summary())
    assert "as asked: 2010" in str(line.summary())
    ax = line.plot()
    assert f"1999: \N{MULTIPLICATION SIGN}{ratio:.2f}*" in ax.get_legend().get_texts()[0].get_text()
    assert [list(drawn.get_xdata()) for drawn in ax.lines if drawn.get_marker() == "x"] == [[2010]]
    assert [list(drawn.get_xdata()) for drawn in ax.lines if drawn.get_linestyle() == ":"] == [[1998, 1999]]


def test_the_limits_of_a_jump_in_a_straight_line_are_those_of_least_squares():
    years = YEARS[:8]
    rate = np.exp(np.random.default_rng(1).normal(0.2 * (years >= 1994), 0.03))
    jumps = joinpoint(years, rate, jump=1994, n_joinpoints=0, n_resamples=40_000).jumps
    expected = sm.OLS(np.log(rate), hinged(years, [], [1994])).fit().conf_int()[2]
    assert_allclose(np.log(jumps[["ci_lower", "ci_upper"]].iloc[0]), expected, atol=0.02 * np.ptp(expected))


def test_omitted_last_years_may_hold_anything_and_get_the_line_that_goes_on(rate):
    line = joinpoint(YEARS, np.append(rate[:-2], [0, np.nan]), omit=range(2018, 2020), n_resamples=50)
    pd.testing.assert_frame_equal(line.segments, joinpoint(YEARS[:-2], rate[:-2], n_resamples=50).segments)
    changes = 100 * line.to_frame()["fitted"].pct_change()
    assert_allclose(changes[-2:], line.segments["annual_change"].iloc[-1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"omit": 2020}, "omit= has 2020, but that is no time"),
        ({"omit": "2000"}, "takes a year or a list"),
        ({"jump": True}, "takes a year or a list"),
        ({"jump": 1990}, "rates on both sides"),
        ({"jump": [2000, 2001]}, "need two rates between them"),
        ({"jump": 2000, "omit": range(1990, 2018)}, "too short"),
    ],
)
def test_bad_years_are_refused(rate, options, message):
    with pytest.raises(DataError, match=message):
        joinpoint(YEARS, rate, **options)


def test_doubtful_years_are_told(rate):
    with pytest.warns(DataWarning, match=r"only 2000 and 2003.*omit=range\(2000, 2003\)"):
        assert joinpoint(YEARS, rate, omit=(2000, 2003)).omitted == [2000, 2003]
    with pytest.warns(DataWarning, match="No jump is fitted at 2019"):
        assert joinpoint(YEARS, rate, omit=2019, jump=2019).jumps.empty


def test_years_are_matched_with_periods_of_five_years():
    periods = np.arange(1970, 2020, 5)
    rates = standardized({"a": 50 * 0.99 ** (periods - 1970) * np.where(periods >= 1995, 1.2, 1)}, periods)
    lines = rates.joinpoint(omit=2015, jump=1995, n_resamples=0)
    assert lines["a"].omitted == [2017]
    assert lines.jumps[["site", "time", "ratio"]].to_numpy().tolist() == [["a", 1995, pytest.approx(1.2)]]
    with pytest.raises(DataError, match=r"inside the period \[1995, 2000\).*omit=1995"):
        rates.joinpoint(jump=1997)
    assert rates["a"].joinpoint(jump=1997, omit=1995).jumps["ratio"].item() == pytest.approx(1.2)


def test_a_stratum_without_a_line_does_not_stop_the_others(rate):
    with pytest.warns(DataWarning, match="have no rate"):
        rates = standardized(
            {
                "common": rate,
                "rare": rate * (YEARS != 1993),
                "late": np.where(YEARS >= 2000, rate, np.nan),
                "new": np.where(YEARS >= 2018, rate, np.nan),
            }
        )
    with pytest.warns(DataWarning) as warned:
        lines = rates.joinpoint(n_resamples=50)
    assert "site = rare" in str(warned[0].message)
    assert str(warned[1].message).startswith("site = late: Left out")
    assert lines.joinpoints == {"common": [2004], "late": [2004]}
    assert "too short" in lines.skipped["new"]
    assert "site = rare has no line. The rate is zero" in str(lines.summary())
    with pytest.raises(KeyError, match="zero or negative at time 1993"):
        lines["rare"]
    with pytest.warns(DataWarning, match="no average change for site = late"):
        assert lines.average_change(1995, 2010)["site"].tolist() == ["common"]
    assert rates["rare"].joinpoint(omit=1993).joinpoints == [2004]
    with pytest.raises(DataError, match=r"^criterion='aic' is not known"):
        rates.joinpoint(criterion="aic")


def test_a_long_noisy_series_is_searched_in_little_memory():
    rate = np.exp(np.random.default_rng(0).normal(0, 0.05, 500))
    tracemalloc.start()
    try:
        joinpoint(np.arange(500), rate, max_joinpoints=3)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 100e6


def test_the_search_in_parts_equals_that_at_once(rate, monkeypatch):
    at_once = joinpoint(YEARS, rate).selection
    monkeypatch.setattr(_search, "_PATHS_AT_ONCE", 7)
    pd.testing.assert_frame_equal(joinpoint(YEARS, rate).selection, at_once)


def test_params_are_the_slopes_and_jumps_on_the_log_scale():
    years = np.arange(1990, 2020)
    log_rate = 0.03 * np.minimum(years - 2000, 0) - 0.02 * np.maximum(years - 2000, 0) + 0.2 * (years >= 2010)
    rate = np.exp(log_rate + np.random.default_rng(0).normal(0, 0.002, 30))
    line = apcreg.joinpoint(years, rate, n_joinpoints=1, jump=2010, n_resamples=200)
    assert line.params.to_dict() == pytest.approx(
        {"slope[0]": 0.03, "slope[1]": -0.02, "jump[0]": 0.2}, abs=0.005
    )
    limits = line.conf_int()
    assert (100 * np.expm1(limits[1][:2])).tolist() == pytest.approx(line.segments["ci_upper"].tolist())
    assert (line.conf_int(0.5)[0] > limits[0]).all()
