"""Populations that share a trend."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest

import apcreg
from apcreg import DataError, TrendModel
from apcreg.models.trend.shared import _defaults

AGES, YEARS = np.arange(40, 90, 10), np.arange(2000, 2016)


def areas(seed, count=6, size=2e4, spread=0.1, effect=lambda rows: 0.0, years=YEARS, sexes=None):
    rng = np.random.default_rng(seed)
    axes = {"area": range(count), **({"sex": sexes} if sexes else {}), "age": AGES, "period": years}
    rows = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    level = rng.normal(0, spread, count)[rows["area"]]
    truth = np.exp(-6 + 0.08 * (rows["age"] - 40) - 0.02 * (rows["period"] - 2000) + level + effect(rows))
    return rows.assign(truth=truth, exposure=size * rng.uniform(0.5, 1.5, count)[rows["area"]]).pipe(
        lambda rows: rows.assign(events=rng.poisson(rows["truth"] * rows["exposure"]))
    )


def table_of(rows):
    by = [name for name in ("area", "sex") if name in rows]
    return apcreg.LexisTable.from_frame(
        rows, events="events", exposure="exposure", age="age", period="period", by=by
    )


def shared(rows, share="area", changes=False, **options):
    return TrendModel(table_of(rows)).fit(changes, share=share, **options)


@pytest.fixture(scope="module")
def results():
    return shared(areas(0, count=4, size=3e3))


@pytest.fixture(scope="module")
def future(results):
    return results.forecast(2020)


def test_small_areas_gain_and_their_limits_cover():
    errors, covered = [], []
    for seed in range(4):
        rows = areas(seed, count=8, size=300)
        frames = [fit.to_frame() for fit in (shared(rows), TrendModel(table_of(rows)).fit(False))]
        errors.append([np.mean(np.log(frame["hazard"] / rows["truth"]) ** 2) for frame in frames])
        covered.append(
            rows["truth"].between(frames[0]["hazard_ci_lower"], frames[0]["hazard_ci_upper"]).mean()
        )
    together, apart = np.mean(errors, axis=0)
    assert together < 0.6 * apart
    assert np.mean(covered) > 0.9


def test_with_many_events_the_ratios_are_those_of_indirect_standardization():
    rows = areas(0, size=1e6)
    ratios = shared(rows).standardized_ratios(period=(2010, 2016))
    late = rows[rows["period"] >= 2010]
    sums = late.groupby(["age", "period"])[["events", "exposure"]].transform("sum")
    expected = (late["exposure"] * sums["events"] / sums["exposure"]).groupby(late["area"]).sum()
    events = late.groupby("area")["events"].sum()
    assert ratios["events"].tolist() == events.tolist()
    assert ratios["expected"].to_numpy() == pytest.approx(expected, rel=1e-3)
    assert ratios["ratio"].to_numpy() == pytest.approx(events / expected, rel=2e-3)
    assert ((ratios["prob_above"] > 0.975) == (ratios["ratio_ci_lower"] > 1)).all()


def test_the_error_of_a_ratio_is_that_of_a_share_of_the_events():
    ratios = shared(areas(0, count=2, size=1e4, spread=0.3)).standardized_ratios()
    error = np.log(ratios["ratio_ci_upper"] / ratios["ratio"]) / 1.96
    binomial = np.sqrt(1 / ratios["events"] - 1 / ratios["events"].sum())
    assert error.to_numpy() == pytest.approx(binomial, rel=0.05)


def test_populations_may_cover_other_years_or_have_no_events():
    rows = areas(0, effect=lambda rows: 0.5 * (rows["area"] == 1))
    rows = rows[
        ~((rows["area"] == 1) & (rows["period"] < 2008)) & ~((rows["area"] == 2) & (rows["period"] > 2001))
    ]
    rows = rows.assign(
        events=rows["events"] * (rows["area"] != 3),
        exposure=np.where(rows["area"] == 3, 0.5, rows["exposure"]),
    )
    fit = shared(rows, changes=True)
    assert fit.converged and fit.changes.empty
    assert np.abs(np.log(fit.predict(rows) / rows["truth"]))[rows["area"] != 3].max() < 0.08
    assert np.isfinite(fit.comparison["bic"]).all()
    empty = fit.standardized_ratios().iloc[3]
    assert empty["events"] == 0 and 0.5 < empty["ratio_ci_lower"] < 1 < empty["ratio_ci_upper"] < 2.5
    assert fit.standardized_ratios(2015)["ratio"].isna().tolist() == [area == 2 for area in range(6)]
    with pytest.warns(apcreg.FitWarning, match="area = 2: There is no exposure in 2015"):
        assert fit.excess(2015)["area"].tolist() == [0, 1, 3, 4, 5]
    assert "area" in str(fit.summary()) and "Events" in str(fit[3].summary())
    with pytest.warns(apcreg.FitWarning, match="area = 2"):
        assert (fit.forecast(2018).to_frame().groupby("area")["hazard"].min() > 0).tolist() == [True] * 6


@pytest.mark.parametrize("count", [2, 6])
@pytest.mark.parametrize(("kind", "sign"), [("shock", 1), ("step", -1)])
def test_a_change_is_listed_once_for_those_who_have_it(count, kind, sign):
    def found(seed, who):
        def effect(rows):
            during = rows["period"] == 2008 if kind == "shock" else rows["period"] >= 2008
            return sign * 0.3 * (during & rows["area"].isin(who))

        changes = shared(areas(seed, count, effect=effect), changes=True).changes
        is_near = np.allclose(np.log(changes["ratio"]), sign * 0.3, atol=0.08)
        return is_near and changes[["area", "kind", "period_start"]].to_numpy().tolist()

    assert sum(found(seed, range(count)) == [["all", kind, 2008]] for seed in range(3)) >= 2
    assert sum(found(seed, [seed % 2]) == [[seed % 2, kind, 2008]] for seed in range(3)) >= 2


def test_a_populations_own_step_is_in_its_results_and_persists():
    fit = shared(
        areas(0, effect=lambda rows: 0.4 * ((rows["area"] == 1) & (rows["period"] >= 2008))), changes=True
    )
    assert [len(own.changes) for own in fit.values()] == [0, 1, 0, 0, 0, 0]
    assert fit.findings[0].startswith("area = 1: From 2008 on")
    assert fit[1].profile()["ratio"].to_numpy() == pytest.approx(np.exp(0.4), rel=0.05)
    assert fit[1].annual_change()["annual_change"].max() < 0
    hazards = (
        fit.forecast(2025).predict(age=60, period=[[2015], [2024]], area=[0, 1]).to_numpy().reshape(2, 2)
    )
    assert hazards[1, 1] / hazards[1, 0] == pytest.approx(hazards[0, 1] / hazards[0, 0], rel=0.03)


def test_known_events_and_the_pandemic_have_a_size_in_each_population():
    sizes = np.array([0.1, 0.2, 0.3, 0.4])

    def effect(rows):
        return sizes[rows["area"]] * (rows["period"] == 2020) + 0.2 * (rows["period"] >= 2012)

    rows = areas(0, count=4, size=2e5, effect=effect, years=np.arange(2005, 2021))
    fit = shared(rows, known=apcreg.Step(2012, name="coding"))
    assert sorted(fit.changes["name"]) == ["coding", "pandemic"] and fit.changes["shared"].all()
    own = [each.changes.set_index("name")["ratio"] for each in fit.values()]
    assert np.log([ratios["pandemic"] for ratios in own]) == pytest.approx(sizes, abs=0.03)
    assert np.log([ratios["coding"] for ratios in own]) == pytest.approx(0.2, abs=0.03)
    excess = fit.excess(2020)
    assert np.log(excess["events"] / excess["expected"]).to_numpy() == pytest.approx(sizes, abs=0.03)
    next_year = fit.forecast(2022).predict(age=70, period=2021, area=range(4)).to_numpy()
    before = rows.query("age == 70 and period == 2019")["truth"].to_numpy()
    assert next_year == pytest.approx(before * np.exp(-0.04), rel=0.04)
    assert shared(rows, pandemic=False).changes.empty


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("level", lambda rows: 0.1),
        ("age pattern", lambda rows: 0.006 * (rows["age"] - 72)),
        ("trend", lambda rows: 0.015 * (rows["period"] - 2007)),
        ("cohort pattern", lambda rows: 0.12 * np.cos((rows["period"] - rows["age"]) / 3)),
    ],
)
def test_differences_names_what_differs(name, pattern):
    def differences(seed):
        return shared(
            areas(seed, 4, spread=0, effect=lambda rows: (-1) ** rows["area"] * pattern(rows))
        ).differences

    frames = [differences(seed) for seed in range(3)]
    assert all(frame["size"].idxmax() == name and frame.loc[name, "pvalue"] < 1e-4 for frame in frames)
    if name != "cohort pattern":
        assert np.median([frame.drop([name, "level"])["pvalue"].min() for frame in frames]) > 0.01


def test_crossed_populations_borrow_along_both_columns():
    def effect(rows):
        return (rows["sex"] == "M") * (0.8 - 0.01 * (rows["age"] - 40))

    rows = areas(0, count=8, size=1e3, effect=effect, sexes=["F", "M"])
    crossed, by_sex = shared(rows, ["area", "sex"]), shared(rows)
    errors = [np.mean(np.log(fit.predict(rows) / rows["truth"]) ** 2) for fit in (crossed, by_sex)]
    assert errors[0] < errors[1] < 0.01
    levels = crossed.differences.loc["level"].set_index("between")
    assert levels.loc["sex", "pvalue"] < 1e-6 and levels.loc["area by sex", "size"] < 0.04
    ratios = crossed.standardized_ratios(by="area")
    assert len(ratios) == 8 and ratios["expected"].sum() == pytest.approx(rows["events"].sum(), rel=0.01)
    assert by_sex.standardized_ratios().columns[:2].tolist() == ["sex", "area"]
    assert len(crossed.forecast(2017).totals(by="sex")) == 2 and "between" in str(by_sex.summary())


def test_limits_of_hazards_and_of_ratios_are_those_of_the_joint_draws(results):
    draws = np.log(results.simulate(6000)).reshape(6000, 4, -1)
    frame = results.to_frame()
    errors = np.log(frame["hazard_ci_upper"] / frame["hazard"]).to_numpy().reshape(4, -1) / 1.96
    assert draws.std(axis=0) == pytest.approx(errors, rel=0.05)
    ratio = results.rate_ratio(0).to_frame().query("area == 1")
    of_ratio = np.log(ratio["ratio_ci_upper"] / ratio["ratio"]).to_numpy() / 1.96
    assert (draws[:, 1] - draws[:, 0]).std(axis=0) == pytest.approx(of_ratio, rel=0.05)
    assert (of_ratio < 0.97 * np.hypot(errors[0], errors[1])).all()

    weights = pd.Series([5, 4, 3, 2, 1], [f"{age}-{age + 9}" for age in AGES])
    rates = np.log(np.exp(draws).reshape(6000, 4, 5, -1).transpose(0, 1, 3, 2) @ weights.to_numpy())
    own = apcreg.standardize(results, weights)[1].to_frame()
    assert rates[:, 1].std(axis=0) == pytest.approx(own["se"] / own["rate"], rel=0.05)
    standardized = results.rate_ratio(0).standardized(weights).query("area == 1")
    margin = np.log(standardized["ratio_ci_upper"] / standardized["ratio"]).to_numpy()
    assert (rates[:, 1] - rates[:, 0]).std(axis=0) == pytest.approx(margin / 1.96, rel=0.05)


def test_the_sum_of_a_forecast_has_the_limits_of_the_whole(results, future):
    total = future.totals(by=[]).iloc[-1]
    whole = apcreg.forecast(results.model.table.pool(), until=2020, changes=False).totals().iloc[-1]
    assert total.to_numpy() == pytest.approx(whole.to_numpy(), rel=0.015)

    paths = future.simulate(3000).reshape(3000, 4, 5, 4)[..., -1]
    people = results.model.table.exposure.reshape(4, 5, -1)[..., -1]
    limits = np.quantile((paths * people).sum(axis=(1, 2)) / people.sum(), [0.025, 0.975])
    assert limits == pytest.approx([total["hazard_ci_lower"], total["hazard_ci_upper"]], rel=0.015)
    assert np.corrcoef(paths[:, 0, 3], paths[:, 1, 3])[0, 1] > 0.3


@pytest.mark.filterwarnings("ignore:The forecast reaches 40 years")
def test_forecasts_of_converging_populations_do_not_cross():
    rows = areas(0, 2, 2e5, 0, lambda rows: rows["area"] * (0.4 - 0.012 * (rows["period"] - 2000)))
    for share, crosses in (("area", False), (None, True)):
        hazards = apcreg.forecast(table_of(rows), until=2056, share=share, changes=False).predict().to_numpy()
        assert np.less(*hazards.reshape(2, -1)[::-1]).any() == crosses


def test_life_tables_reach_from_a_forecast_into_the_fit(results, future):
    fitted, again = (own.life_expectancy(period=2010, end=90) for own in (results, future))
    assert again.to_numpy() == pytest.approx(fitted.to_numpy(), rel=0.003)
    assert len(future.life_table(cohort=1950, start=60, end=70, area=1)) == 1
    assert results[1].forecast(2020).predict().tolist() == future[1].predict().tolist()
    steered = results.forecast(2030, long_term_rate=0.05, convergence=0).predict(
        age=60, period=[2028, 2029], area=2
    )
    assert steered[1] / steered[0] == pytest.approx(0.95)


def test_it_saves_and_loads_whatever_the_defaults_become(tmp_path, monkeypatch):
    rows = areas(
        0, 3, effect=lambda rows: 0.5 * ((rows["area"] == 1) & (rows["period"] == 2005)), sexes=["F", "M"]
    )
    fit = shared(rows, ["area", "sex"], changes=True, known=apcreg.Shock(2012))
    future = fit.forecast(2018)
    for name, result in {"fit": fit, "one": fit[1, "F"], "future": future}.items():
        result.save(tmp_path / name)
    monkeypatch.setattr(_defaults, "PARTS", ())
    monkeypatch.setattr(_defaults, "KNOWN_GUESSES", (1.0, 1.0))
    for loaded in (apcreg.StratifiedResults.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert isinstance(loaded, apcreg.SharedResults)
        assert loaded.findings == fit.findings and fit.changes["area"].tolist() == ["all", 1]
        for frame in (
            lambda x: x.to_frame(),
            lambda x: x.differences,
            lambda x: x.forecast(2018).totals(by=[]),
        ):
            pd.testing.assert_frame_equal(frame(loaded), frame(fit))
    pd.testing.assert_frame_equal(
        apcreg.PopulationResults.load(tmp_path / "one").to_frame(), fit[1, "F"].to_frame()
    )
    again = apcreg.Forecast.load(tmp_path / "future")
    pd.testing.assert_frame_equal(again.totals(by=[]), future.totals(by=[]))
    assert again.simulate(2) == pytest.approx(future.simulate(2))


@pytest.mark.parametrize("axes", [("age", "cohort"), ("period", "cohort"), ("age", "period", "cohort")])
def test_records_on_any_plane_keep_their_events(axes):
    people = apcreg.datasets.load("diabetes_dk").query("exit > diagnosis")
    times = {"origin": "birth", "entry": "diagnosis", "exit": "exit"}
    table = apcreg.LexisTable.from_records(people, event="dead", by="sex", **times, **dict.fromkeys(axes, 10))
    fit = TrendModel(table).fit(False, share="sex")
    deaths = people.groupby("sex")["dead"].sum()
    assert [own.fittedvalues.sum() for own in fit.values()] == pytest.approx(deaths.tolist(), rel=0.01)


def test_workers_do_not_change_the_numbers():
    rows = areas(0, count=18, size=500, years=YEARS[:5])
    with joblib.parallel_config(backend="threading"):
        assert shared(rows, n_jobs=2).predict().tolist() == shared(rows, n_jobs=1).predict().tolist()


def test_compare_refits_the_populations_together():
    def scores(seed):
        rows = areas(seed, count=4, size=200, years=YEARS[:6])
        fits = {"shared": shared(rows), "apart": TrendModel(table_of(rows)).fit(False)}
        return apcreg.compare(fits, cv=2)[["df", "cv_deviance"]]

    assert sum(map(scores, range(3))).idxmin().tolist() == ["shared", "shared"]


def test_ratios_are_drawn_ranked_or_in_a_funnel(results):
    ratios = results.standardized_ratios().sort_values("ratio", ascending=False)
    ranked = results.plot_ratios()
    assert [label.get_text() for label in ranked.get_yticklabels()] == ratios["area"].astype(str).tolist()
    funnel = results.plot_ratios(kind="funnel")
    funnel.figure.canvas.draw()
    drawn = np.asarray(funnel.collections[-1].get_offsets())
    assert drawn == pytest.approx(ratios.sort_index()[["expected", "ratio"]].to_numpy())


def test_what_cannot_share_is_refused(results):
    rows = areas(0, count=3)
    table = table_of(rows)
    total = rows.groupby(["age", "period"], as_index=False).sum().assign(area=9)
    refusals = {
        "must name columns": lambda: TrendModel(table).fit(share="region"),
        "needs strata": lambda: TrendModel(table.pool()).fit(share="area"),
        "no covariates": lambda: TrendModel.from_formula("events ~ C(area)", table).fit(share="area"),
        "own reference": lambda: TrendModel(table, reference=table.pool()).fit(share="area"),
        "9 is a total": lambda: shared(pd.concat([rows, total])),
        "takes no share": lambda: apcreg.forecast(table, "constant", share="area"),
        "columns that share": lambda: results.standardized_ratios(by="sex"),
        "outside the table": lambda: results.standardized_ratios(1990),
    }
    for message, call in refusals.items():
        with pytest.raises(DataError, match=message):
            call()


@pytest.mark.filterwarnings("ignore:The rates of")
def test_a_long_term_rate_leaves_a_ramp_to_finish():
    rows = areas(0, count=3, size=1e6, effect=lambda rows: -0.05 * np.maximum(rows["period"] - 2010, 0))
    fits = shared(rows, known=apcreg.Step(2011, ramp=10))
    rates = fits.forecast(2024, long_term_rate=0.0, convergence=0).totals(by=[]).set_index("period")["hazard"]
    assert np.log(rates[2020] / rates[2016]) == pytest.approx(-0.2, abs=0.04)
    assert rates[2023] == pytest.approx(rates[2021])


def test_an_excess_names_the_populations_that_lack_some_of_its_years():
    rows = areas(0, count=5).query(
        "not (area in (1, 2) and period == 2015 or area == 3 and period == 2014 "
        "or area == 4 and period > 2012)"
    )
    with pytest.warns(apcreg.FitWarning) as caught:
        excess = shared(rows).excess((2013, 2016))
    assert [str(own.message).split(" exposure")[0] for own in caught] == [
        "area = 1; area = 2: Of 2013-2015 only 2013-2014 has",
        "area = 3: Of 2013-2015 only 2013, 2015 has",
        "area = 4: There is no",
    ]
    assert excess["events"].tolist() == rows.query("period >= 2013").groupby("area")["events"].sum().tolist()


def test_a_pandemic_that_lingers_warns_once_in_a_shared_excess():
    years = np.arange(2008, 2025)
    lingering = shared(areas(0, size=2e5, years=years, effect=lambda rows: 0.15 * (rows["period"] >= 2022)))
    with pytest.warns(apcreg.FitWarning, match=r"populations together.*Shock\(2023, 2025\)") as caught:
        lingering.excess((2020, 2023))
    assert len(caught) == 1
    with pytest.warns(apcreg.FitWarning, match="populations together"):
        lingering[0].excess((2020, 2023), by="age")

    over = shared(areas(0, size=2e5, years=years, effect=lambda rows: 0.15 * (rows["period"] == 2020)))
    assert "count as normal" in over.excess((2020, 2023)).attrs["notes"][-1]
