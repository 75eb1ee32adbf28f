"""Declared shocks and steps, the pandemic, and the excess of chosen periods."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import apcreg
from apcreg import DataError, FitWarning, LexisTable, Shock, Step, TrendModel
from apcreg.models.trend._departures import KnownStep

pytestmark = pytest.mark.filterwarnings("ignore:The rates of")
NAMES = {"exposure": "exposure", "age": "age", "period": "period"}
# The simulated years then end with 2022.
TO_2022 = 9


def screening(age, year):
    return np.log(0.8) * np.clip((year - 2001 + 1) / 6, 0, 1) * (age >= 50) * (age < 60)


def covid(age, year):
    return (0.2 * (year == 2020) + 0.12 * (year == 2021) + 0.08 * (year == 2022)) * (age - 20) / 35


def rows_of(runs):
    return pd.concat([fit.changes for fit, _ in runs], ignore_index=True)


def level(future):
    return np.log(future.totals()["hazard"].iloc[-1])


def test_a_ramp_has_its_full_ratio_and_the_events_averted(repeated, simulated):
    step = Step(2001, ages=(50, 60), ramp=6, name="screening")
    runs = repeated(screening, options={"known": [step]})
    averted = 1e5 * (runs[0][1] - simulated(seed=0)[1]).sum()
    rows = rows_of(runs).query("evidence == 'known'")
    assert rows[["kind", "age_start", "age_end", "period_start", "name"]].to_numpy().tolist() == 10 * [
        ["step", 50, 60, 2001, "screening"]
    ]
    assert rows["ratio"].mean() == pytest.approx(0.8, rel=0.015)
    assert np.mean((rows["ratio_ci_lower"] < 0.8) & (rows["ratio_ci_upper"] > 0.8)) >= 0.8
    assert np.mean((rows["excess_ci_lower"] < averted) & (averted < rows["excess_ci_upper"])) >= 0.8

    fit = runs[0][0]
    assert_allclose(np.exp(fit.conf_int()), fit.changes[["ratio_ci_lower", "ratio_ci_upper"]])
    cells = fit.to_frame()
    shares = screening(cells["age"], cells["period"]) / np.log(0.8)
    assert_allclose(np.log(cells["hazard"] / cells["trend"]), shares * fit.params["change[0]"], atol=1e-12)
    assert "Over 6 years from 2001, the hazard at ages 50-59 moves to" in fit.findings[0]
    assert "(screening)" in fit.findings[0]


@given(st.floats(0, 9), st.integers(-3, 12), st.integers(1, 5))
def test_a_wide_period_has_the_mean_share_of_its_years(ramp, first, width):
    step = KnownStep("", None, None, "", 2000.0, ramp)
    by_year = [np.clip((year + 1) / max(ramp, 1), 0, 1) for year in range(first, first + width)]
    ends = step._integral(2000.0 + np.array([first, first + width]))
    assert np.diff(ends) / width == pytest.approx(np.mean(by_year))


def test_a_forecast_completes_a_ramp(simulated):
    table, _ = simulated(lambda age, year: -0.04 * np.maximum(year - 2008, 0), exposure=3e6, seed=0)
    fit = TrendModel(table).fit(known=Step(2009, ramp=10))
    usual = TrendModel(simulated(exposure=3e6, seed=0)[0]).fit()
    assert level(fit.forecast(2024)) - level(usual.forecast(2024)) == pytest.approx(-0.4, abs=0.08)


def test_events_without_an_effect_are_listed_and_seldom_significant(repeated):
    rows = rows_of(repeated(options={"known": [Shock(1995), Step(2004, ages=(None, 55))], "changes": False}))
    assert list(rows["evidence"]) == 20 * ["known"]
    assert np.sum((rows["ratio_ci_lower"] > 1) | (rows["ratio_ci_upper"] < 1)) <= 3


def test_each_period_of_a_shock_has_its_own_size_and_the_search_adds_nothing(repeated):
    runs = repeated(covid, exposure=1e6, later=TO_2022, options={"known": Shock(2020, 2023, name="covid")})
    assert sum(list(fit.changes["name"]) == ["covid"] for fit, _ in runs) >= 9
    cells = pd.concat([fit.to_frame() for fit, _ in runs]).query("period >= 2019")
    error = np.log(cells["hazard"] / cells["trend"]) - covid(cells["age"], cells["period"])
    assert error.groupby(cells["period"]).mean().abs().max() < 0.015
    assert "pandemic" not in str(runs[0][0].summary())
    profile = runs[0][0].profile()
    assert profile["ratio"].iloc[-1] > profile["ratio"].iloc[0]
    assert (profile["ratio_ci_lower"] < profile["ratio"]).all()


def test_the_pandemic_is_one_row_and_leaves_the_forecast_alone(repeated):
    runs = repeated(covid, exposure=1e6, later=TO_2022)
    expected = [["shock", 2020, 2023, "known", "pandemic"]]
    columns = ["kind", "period_start", "period_end", "evidence", "name"]
    assert sum(fit.changes[columns].to_numpy().tolist() == expected for fit, _ in runs) >= 9
    for fit, _ in runs[:4]:
        before = apcreg.forecast(fit.model.table.restrict(period=(None, 2020)), until=2035)
        assert level(fit.forecast(2035)) == pytest.approx(level(before), abs=0.02)
    fit = runs[0][0]
    assert "The pandemic was allowed for in 2020-2022" in " ".join(fit.forecast().notes)
    assert level(fit.forecast(2035, last_change="step")) - level(fit.forecast(2035)) == pytest.approx(
        0.08, abs=0.04
    )
    assert "pandemic" not in list(fit.model.fit(pandemic=False).changes["name"])


def test_a_dip_and_its_rebound_are_two_rows(simulated):
    table, _ = simulated(
        lambda age, year: -0.2 * (year == 2020) + 0.2 * (year > 2020), 1e6, seed=0, later=TO_2022
    )
    rows = TrendModel(table).fit(changes=False).changes.sort_values("period_start")
    assert rows[["period_start", "period_end"]].to_numpy().tolist() == [[2020, 2021], [2021, 2023]]
    assert_allclose(np.log(rows["ratio"]), [-0.2, 0.2], atol=0.04)


def test_normal_years_after_a_dip_are_no_part_of_its_row(repeated):
    runs = repeated(lambda age, year: -0.25 * (year == 2020), later=TO_2022, options={"changes": False})
    years = [fit.changes[["period_start", "period_end"]].to_numpy().tolist() for fit, _ in runs]
    assert years.count([[2020, 2021]]) >= 9
    assert np.log(rows_of(runs)["ratio"]).median() == pytest.approx(-0.25, abs=0.03)


def test_a_pandemic_that_does_not_show_is_only_noted(repeated):
    quiet = [fit for fit, _ in repeated(later=TO_2022) if fit.changes.empty]
    assert len(quiet) >= 9
    assert "no effect of it shows here" in " ".join(str(quiet[0].summary()).split())
    assert_allclose(quiet[0].to_frame()["trend"], quiet[0].to_frame()["hazard"])


@pytest.mark.parametrize("periods", [np.arange(1996, 2021), 100 * np.arange(25), np.arange(25)])
def test_earlier_years_and_other_clocks_have_no_pandemic(simulated, periods):
    events = simulated(seed=0)[0].events.reshape(24, 24)
    model = TrendModel(
        LexisTable.from_arrays(events, np.full((24, 24), 1e5), age=np.arange(40, 65), period=periods)
    )
    fit = model.fit(changes=False)
    pd.testing.assert_frame_equal(fit.to_frame(), model.fit(changes=False, pandemic=False).to_frame())
    assert "pandemic" not in str(fit.summary())


def test_a_table_of_little_else_says_that_it_cannot_tell(simulated):
    table = simulated(covid, seed=0, later=TO_2022)[0].restrict(period=(2018, None))
    assert "too few periods outside 2020-2022" in " ".join(str(TrendModel(table).fit().summary()).split())


@pytest.mark.parametrize("plane", ["five years", "age-cohort", "triangles"])
def test_known_events_in_any_plane(plane):
    age, year, older = (axis.ravel() for axis in np.mgrid[50:70, 2000:2025, 0:2])
    cells = pd.DataFrame({"age": age, "period": year, "cohort": year - age - older, "exposure": 2e5})
    log_ratio = 0.3 * (year >= 2008) * (age >= 60) + 0.4 * (year == 2020)
    cells["events"] = np.random.default_rng(0).poisson(2000 * np.exp(0.05 * (age - 60) + log_ratio))
    table = LexisTable.from_frame(cells, events="events", cohort="cohort", **NAMES)
    if plane == "five years":
        table = table.reparametrize("age-period").coarsen(age=5, period=5)
    elif plane == "age-cohort":
        table = table.reparametrize(plane)
    rows = TrendModel(table).fit(changes=False, known=Step(2008, ages=(60, None))).changes.set_index("kind")
    assert np.log(rows.at["step", "ratio"]) == pytest.approx(0.3, abs=0.04)
    if plane != "five years":
        assert rows.loc[["shock"], "excess_events"].sum() == pytest.approx(
            cells.loc[year == 2020, "events"].sum() * -np.expm1(-0.4), rel=0.1
        )


def test_the_excess_is_the_shortfall_of_a_forecast_from_before(simulated):
    table, _ = simulated(covid, 1e6, seed=0, later=TO_2022)
    fit = TrendModel(table).fit()
    later = table.to_frame().query("period >= 2020")
    before = TrendModel(table.restrict(period=(None, 2020))).fit()
    future = before.forecast(exposure=later[["age", "period", "exposure"]], blend=False).totals()
    by_period = fit.excess((2020, 2023), by="period")
    assert list(by_period["period"]) == [2020, 2021, 2022]
    assert_allclose(by_period["events"], later.groupby("period")["events"].sum())
    assert_allclose(by_period["expected"], future["events"], rtol=0.005)
    assert_allclose(by_period["events"] - by_period["excess_ci_lower"], future["events_upper"], rtol=0.01)
    assert_allclose(by_period["events"] - by_period["excess_ci_upper"], future["events_lower"], rtol=0.01)

    total = fit.excess(period=(2020, 2023))
    assert list(total) == ["events", "expected", "excess", "excess_ci_lower", "excess_ci_upper"]
    by_age = fit.excess((2020, 2023), by="age").set_index("age")
    assert by_age["excess"].sum() == pytest.approx(total["excess"].item())
    assert fit.excess((2020, 2023), ages=(60, None))["excess"].item() == pytest.approx(
        by_age["excess"].loc[60:].sum()
    )


def test_the_excess_keeps_an_earlier_step_but_no_shock(repeated, simulated):
    step = lambda age, year: 0.3 * (year >= 1998)  # noqa: E731
    runs = repeated(lambda age, year: step(age, year) + 0.4 * (year // 2 == 1003))
    usual = 1e5 * simulated(step, seed=0)[1].reshape(24, 24)[:, 2006 - 1990].sum()
    rows = pd.concat([fit.excess(2006) for fit, _ in runs])
    assert rows["expected"].mean() == pytest.approx(usual, rel=0.015)
    quiet = pd.concat([fit.excess((2010, 2012)) for fit, _ in runs])
    assert np.mean((quiet["excess_ci_lower"] < 0) & (quiet["excess_ci_upper"] > 0)) >= 0.8


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: Shock(2003, 2003), r"write Shock\(2003\)"),
        (lambda fit: Shock("2003"), "is a year"),
        (lambda fit: Step(2003, ramp=-1), "ramp="),
        (lambda fit: Step(2003, ages=(70, 50)), "holds no age"),
        (lambda fit: fit.model.fit(known=[2003]), r"apcreg.Shock\(2003\)"),
        (
            lambda fit: fit.model.fit(known=Shock(1918)),
            r"Shock\(1918\) cannot be fitted: the table covers 1990-2013",
        ),
        (lambda fit: fit.model.fit(known=Step(1990)), "needs years before it"),
        (lambda fit: fit.model.fit(known=Step(2000, ages=(50.5, 60))), "Use 50 or 51"),
        (lambda fit: fit.model.fit(known=[Shock(2000, 2003), Shock(2002)]), "share a period"),
        (lambda fit: fit.model.fit(known=[Step(2000), Step(2000, name="again")]), "the same step"),
        (lambda fit: fit.model.fit(pandemic="no"), "True or False"),
        (lambda fit: fit.excess((2012, 2020)), "reaches outside the table"),
        (lambda fit: fit.excess((1991, 2013)), "fewer than 3 periods"),
        (lambda fit: fit.excess(2001, by="cohort"), "by='cohort'"),
    ],
)
def test_mistakes_are_named(with_shock, call, message):
    with pytest.raises(DataError, match=message):
        call(with_shock)


def test_strata_share_the_events_that_they_have_years_for(two_sexes):
    rows = two_sexes.query("sex == 'F' or period >= 2004")
    table = LexisTable.from_frame(rows, events="events", by="sex", **NAMES)
    with pytest.warns(FitWarning) as caught:
        fits = TrendModel(table).fit(changes=False, known=Step(2003))
    assert any("sex = M: Step(2003) is not fitted" in str(own.message) for own in caught)
    assert list(fits.changes["sex"]) == ["F"]
    assert list(fits.excess(2010)["sex"]) == ["F", "M"]


def test_a_backtest_knows_only_the_events_before_its_origin(simulated):
    table, _ = simulated(lambda age, year: 0.05 * (year >= 2005), seed=0)
    known = [Step(2005), Shock(2011)]
    scores = apcreg.backtest(table, 6, methods="trend", origins=[2008], known=known)
    later = table.to_frame().query("period >= 2008")
    past = table.restrict(period=(None, 2008))
    future = apcreg.forecast(past, known=known[0], exposure=later[["age", "period", "exposure"]])
    error = future.totals()["events"].sum() / later["events"].sum() - 1
    assert scores["total_error"].item() == pytest.approx(100 * error)
    with pytest.raises(DataError, match="Shock.2050. cannot be fitted"):
        apcreg.backtest(table, known=Shock(2050))


def test_a_name_stays_text(simulated):
    name = "<b>$x^2$ & _"
    fit = TrendModel(simulated(seed=0)[0]).fit(changes=False, known=Shock(2000, name=name))
    assert "<b>" not in fit.summary().as_html()
    assert r"\&" in fit.summary().as_latex()
    fit.plot(what="changes").figure.canvas.draw()
    fit.plot_profile().figure.canvas.draw()


@pytest.mark.parametrize("shock", [Shock(2020, ages=(58, None)), Shock(2020, 2023, ages=(48, 54))])
def test_a_shock_at_some_ages_leaves_the_others_to_the_pandemic(simulated, shock):
    table, truth = simulated(covid, 1e6, seed=0, later=TO_2022)
    fit = TrendModel(table).fit(changes=False, known=shock)
    excess = 1e6 * (truth - simulated(seed=0)[1]).sum()
    assert fit.changes["excess_events"].sum() == pytest.approx(excess, rel=0.2)
    in_2020 = fit.changes.query("period_start == 2020")
    assert (in_2020["age_end"] - in_2020["age_start"]).sum() == 24
    assert sum("pandemic was allowed for in 2020-2022" in note for note in fit.forecast().notes) == 1


def test_a_row_of_the_pandemic_does_not_span_a_declared_year(simulated):
    table, _ = simulated(lambda age, year: 0.4 * (year >= 2020), 1e6, seed=0, later=TO_2022)
    rows = TrendModel(table).fit(changes=False, known=Shock(2021)).changes.sort_values("period_start")
    assert rows[["period_start", "period_end"]].to_numpy().tolist() == [[y, y + 1] for y in range(2020, 2023)]


def test_a_step_without_years_outside_the_shocks_is_doubted(simulated):
    table, _ = simulated(lambda age, year: np.log(1.3) * (year >= 2021), 1e6, seed=0, later=TO_2022)
    with pytest.warns(FitWarning, match="step from 2021 lies wholly within.*pandemic=False"):
        TrendModel(table).fit(changes=False, known=Step(2021))
    advised = TrendModel(table).fit(changes=False, known=Step(2021), pandemic=False)
    assert advised.changes["ratio"].item() == pytest.approx(1.3, rel=0.05)


def test_the_first_years_after_the_pandemic_are_said_to_count_as_normal(simulated):
    table, _ = simulated(seed=0, later=TO_2022 + 2)
    fit = TrendModel(table).fit(changes=False)
    advised = TrendModel(table).fit(changes=False, known=Shock(2023, 2025))

    def is_said(notes):
        return any("2023-2024 count as normal" in note and "Shock(2023, 2025)" in note for note in notes)

    assert is_said(fit.forecast().notes) and is_said(fit.excess(period=(2020, 2023)).attrs["notes"])
    assert not is_said(fit.excess(period=(2020, 2025)).attrs["notes"])
    assert not is_said(fit.excess(period=2010).attrs["notes"]) and not is_said(advised.forecast().notes)


def test_a_month_can_be_declared_as_it_is_printed():
    periods = 2016 + np.arange(37) / 12
    events = np.random.default_rng(0).poisson(5_000, (2, 36))
    table = LexisTable.from_arrays(events, np.full(events.shape, 1e5), age=[60, 70, 80], period=periods)
    # November starts at 2018.833, and March at 2017.167.
    known = [Shock(2018.83), Shock(2017.08, 2017.17), Step(2016.33)]
    fit = TrendModel(table).fit(changes=False, known=known)
    rows = fit.changes.sort_values("period_start")
    assert_allclose(rows[["period_start", "period_end"]], periods.take([[4, 36], [13, 14], [34, 35]]))
    assert fit.excess(period=2018.83)["events"].item() == events[:, 34].sum()


def test_the_excess_of_a_stratum_that_lacks_some_of_the_years_says_so(two_sexes):
    rows = two_sexes.query("sex == 'M' or period < 2012")
    fit = TrendModel(LexisTable.from_frame(rows, events="events", by="sex", **NAMES)).fit(changes=False)
    with pytest.warns(FitWarning, match="Of 2011-2013 only 2011 has exposure"):
        excess = fit.excess(period=(2011, 2014))
    assert any(note.startswith("sex = F: Of 2011-2013 only 2011") for note in excess.attrs["notes"])


def test_the_limits_of_an_excess_cover_where_few_events_are_expected():
    covered = []
    for seed in range(4):
        events = np.random.default_rng(seed).poisson(1.6, (30, 30))
        breaks = {"age": np.arange(50, 81), "period": np.arange(1980, 2011)}
        fit = TrendModel(LexisTable.from_arrays(events, np.full(events.shape, 1e4), **breaks)).fit(
            changes=False
        )
        excess = fit.excess(period=1995, by="age")
        covered += ((excess["excess_ci_lower"] <= 0) & (excess["excess_ci_upper"] >= 0)).tolist()
    assert np.mean(covered) >= 0.93


def test_advice_keeps_what_was_declared_and_does_not_call_2019_the_end(simulated):
    table, _ = simulated(lambda age, year: np.log(1.4) * (year >= 2018), 1e6, seed=0, later=TO_2022)
    fit = TrendModel(table).fit(known=Shock(2003))
    advice = r"2018-2019, the last before the known.*known=\[apcreg.Step\(2018\)\]. Keep the events"
    with pytest.warns(FitWarning, match=advice):
        fit.forecast()
