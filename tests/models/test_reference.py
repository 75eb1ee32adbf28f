"""A small population as a ratio to a reference."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import apcreg
from apcreg import DataError, FitWarning, LexisModel, TrendModel
from apcreg._cli import main

NAMES = {name: name for name in ("events", "exposure", "age", "period")}
AGES, YEARS = range(60, 90), range(2000, 2012)


def national_rate(rows):
    """With a rough year, a rough cohort and a difference between the sexes."""
    age, period = rows["age"], rows["period"]
    rough = 0.08 * np.sin(2.0 * period) + 0.1 * (period - age == 1930)
    return 0.01 * np.exp(0.1 * (age - 60) - 0.02 * (period - 2000) + rough + 0.4 * (rows["sex"] == "M"))


def population(people, ratio=1.0, seed=0, sexes="F", years=YEARS):
    rows = pd.MultiIndex.from_product([list(sexes), AGES, years], names=["sex", "age", "period"])
    rows = rows.to_frame(index=False).assign(exposure=float(people), mx=national_rate)
    rows["truth"] = rows["mx"] * (ratio(rows) if callable(ratio) else ratio)
    return rows.assign(events=np.random.default_rng(seed).poisson(rows["truth"] * people))


def table_of(rows, by=None):
    return apcreg.LexisTable.from_frame(rows, by=by, **NAMES)


def known(sexes="F", years=YEARS):
    return apcreg.read_rates(population(1, sexes=sexes, years=years)[["sex", "age", "period", "mx"]])


def reference_in(frame):
    return (frame["hazard"] / frame["ratio"]).to_numpy()


@pytest.fixture(scope="module")
def national():
    return TrendModel(table_of(population(1e5, seed=1))).fit(changes=False)


@pytest.fixture(scope="module")
def scheme():
    return population(150, 0.8)


@pytest.fixture(scope="module")
def fit(scheme, national):
    return TrendModel(table_of(scheme), reference=national).fit(changes=False)


@pytest.fixture(scope="module")
def future(fit):
    return fit.forecast(until=2018)


def test_the_reference_lowers_the_error_and_the_limits_cover():
    def ratio(rows):
        return np.exp((np.log(0.7) - 0.01 * (rows["period"] - 2000)) * (100 - rows["age"]) / 40)

    errors, covered = [], []
    for seed in range(6):
        rows = population(150, ratio, seed)
        alone, own = (TrendModel(table_of(rows), reference=x).fit(False).to_frame() for x in (None, known()))
        errors.append([np.mean(np.log(x["hazard"] / rows["truth"]) ** 2) for x in (alone, own)])
        covered.append(rows["truth"].between(own["hazard_ci_lower"], own["hazard_ci_upper"]).mean())
    assert np.mean(errors, axis=0)[1] < 0.5 * np.mean(errors, axis=0)[0]
    assert np.mean(covered) > 0.9


def test_the_ratio_is_shrunk_as_the_size_deserves():
    def kept(people):
        rows = population(people).assign(events=lambda x: 1.4 * x["mx"] * people)
        overall = TrendModel(table_of(rows), reference=known()).fit(False).actual_over_expected()
        return np.log(overall["ratio"].item()) / np.log(1.4)

    assert kept(0.3) < 0.5 < kept(5) < 0.95 < kept(500) < 1.01


@pytest.mark.parametrize("model", [TrendModel, LexisModel])
def test_the_hazard_is_the_references_times_the_ratio(model, scheme, national):
    counts = population(1e5, seed=1)
    for reference, expected in (
        (known(), scheme["mx"]),
        (table_of(counts), counts["events"] / counts["exposure"]),
        (national, national.to_frame()["hazard"]),
        (national.forecast(until=2014), national.to_frame()["hazard"]),
    ):
        results = model(table_of(scheme), reference=reference).fit()
        frame = results.to_frame()
        np.testing.assert_allclose(reference_in(frame), expected)
        np.testing.assert_allclose(frame["exposure"], scheme["exposure"])
        np.testing.assert_allclose(results.predict(scheme), frame["hazard"])
        in_2005 = frame.loc[frame["period"] == 2005, "hazard"]
        np.testing.assert_allclose(results.life_table(period=2005, end=90)["mx"][: len(AGES)], in_2005)


def test_one_region_with_covariates_is_a_poisson_regression():
    rows = population(150, lambda x: np.where(x["sex"] == "M", 0.7, 0.9), sexes="FM")
    model = LexisModel.from_formula(
        "events ~ sex", rows, exposure="exposure", age="age", period="period", reference=known("FM")
    )
    results = model.fit(kappa=1e6)
    design = np.column_stack([np.ones(len(rows)), rows["sex"] == "M"]).astype(float)
    glm = sm.GLM(rows["events"], design, sm.families.Poisson(), exposure=rows["exposure"] * rows["mx"]).fit()
    np.testing.assert_allclose(results.predict(rows), glm.mu / rows["exposure"], rtol=1e-5)
    assert {"ratio", "surface_ratio"} <= set(results.to_frame()) & set(results.regions)
    assert "over reference" in str(results.summary())


@pytest.mark.parametrize("role", ["strata", "covariate", "neither"])
def test_each_sex_gets_its_own_reference_in_the_past_and_the_future(role):
    rows = population(150, 0.8, sexes="FM").sample(frac=1, random_state=0)
    rows["gender"] = rows["sex"].map({"F": "Women", "M": "Men"})
    results = TrendModel.from_formula(
        "events ~ gender" if role == "covariate" else "events ~ 1",
        rows.drop(columns="sex"),
        exposure="exposure",
        age="age",
        period="period",
        by="gender" if role == "strata" else None,
        reference=known("FM", range(2000, 2015)),
    ).fit(changes=False)
    assert results.actual_over_expected()["expected"].sum() == pytest.approx(150 * rows["mx"].sum())
    later = results.forecast(until=2015).to_frame()
    if role == "neither":
        expected = (national_rate(later.assign(sex="F")) + national_rate(later.assign(sex="M"))) / 2
    else:
        expected = national_rate(later.assign(sex=np.where(later["gender"] == "Men", "M", "F")))
    np.testing.assert_allclose(later["hazard"] / expected, 0.8, atol=0.15)


def test_actual_over_expected_is_a_plain_sum(scheme):
    results = TrendModel(table_of(scheme), reference=known()).fit(changes=False)
    found = results.actual_over_expected(["age", "period"], width=5)
    rows = scheme.assign(expected=scheme["mx"] * 150, fitted=results.fittedvalues)
    sums = rows.groupby([rows["age"] // 5, rows["period"] // 5])[["events", "expected", "fitted"]].sum()
    assert found["age"].unique().tolist() == list(range(60, 90, 5))
    np.testing.assert_allclose(found["observed_ratio"], sums["events"] / sums["expected"])
    np.testing.assert_allclose(found["ratio"], sums["fitted"] / sums["expected"])
    upper = stats.chi2.ppf(0.975, 2 * sums["events"] + 2) / 2 / sums["expected"]
    np.testing.assert_allclose(found["observed_ratio_ci_upper"], upper)
    line = results.plot_actual_over_expected("period").lines[1]
    np.testing.assert_allclose(line.get_ydata(), results.actual_over_expected("period")["ratio"])
    with pytest.raises(DataError, match="reference="):
        LexisModel(table_of(scheme)).fit().actual_over_expected()


def test_other_grids_get_the_references_mean_or_its_interpolation(scheme):
    smooth = pd.DataFrame({"age": AGES, "mx": 0.01 * np.exp(0.1 * (np.array(AGES) - 60))})
    grouped = table_of(scheme).coarsen(age=5)
    frame = LexisModel(grouped, reference=apcreg.read_rates(smooth)).fit().to_frame()
    # A life table's central rate: deaths over years lived.
    dying = -np.diff(np.exp(-np.append(0, smooth["mx"].cumsum())))
    central = dying.reshape(-1, 5).sum(axis=1) / (dying / smooth["mx"].to_numpy()).reshape(-1, 5).sum(axis=1)
    np.testing.assert_allclose(reference_in(frame[frame["period"] == 2000]), central)

    frame = LexisModel(
        table_of(scheme), reference=apcreg.read_rates(smooth[2::5].assign(age=range(60, 90, 5)))
    )
    frame = frame.fit().to_frame()
    np.testing.assert_allclose(reference_in(frame[frame["period"] == 2000]), smooth["mx"])


def test_the_forecast_follows_the_references_with_the_uncertainty_of_both(scheme, national, future):
    theirs = national.forecast(until=2018)
    fixed = apcreg.read_rates(
        pd.concat([x.to_frame()[["age", "period", "hazard"]] for x in (national, theirs)])
    )
    of_ratio = TrendModel(table_of(scheme), reference=fixed).fit(changes=False).forecast(until=2018)
    np.testing.assert_allclose(future.to_frame()["hazard"], of_ratio.to_frame()["hazard"], rtol=1e-6)

    def variance(forecast):
        return np.log(forecast.simulate(3000, rng=0)).var(axis=0).mean()

    assert variance(future) == pytest.approx(variance(of_ratio) + variance(theirs), rel=0.1)
    assert variance(theirs) > 0.25 * variance(future)

    def width(forecast):
        limits = forecast.annuity(70, cohort=1938, interest=0.03, end=80).iloc[0]
        return limits["value_ci_upper"] - limits["value_ci_lower"]

    assert width(future) > 1.03 * width(of_ratio)


def test_the_annual_change_is_without_the_references_rough_years(fit, future):
    for results in (fit, future):
        by_year = results.annual_change().groupby("period")["annual_change"].mean().dropna()
        assert by_year.between(-5, 1).all()  # The hazard itself moves by up to 14% a year.


def test_the_errors_of_a_references_rates_widen_the_hazards_limits(scheme):
    counts = population(2e4, seed=1)
    results = LexisModel(table_of(scheme), reference=table_of(counts)).fit("l2")
    frame = results.to_frame()
    hazard, ratio = ((np.log(frame[f"{x}_ci_upper"] / frame[x]) / 1.959964) ** 2 for x in ("hazard", "ratio"))
    np.testing.assert_allclose(hazard - ratio, 1 / counts["events"], rtol=1e-4)
    assert np.log(results.simulate(2000, rng=0)).var(axis=0).mean() == pytest.approx(hazard.mean(), rel=0.1)


def test_a_reference_that_lags_is_forecast_over_the_gap(national):
    rows = population(150, 0.8, years=range(2000, 2015))
    frame = TrendModel(table_of(rows), reference=national).fit(changes=False).to_frame()
    later = national.forecast(until=2015).to_frame()["hazard"]
    np.testing.assert_allclose(reference_in(frame[frame["period"] >= 2012]), later)


def test_against_a_fixed_standard_the_ratio_carries_the_trend():
    rows = population(3000).assign(
        truth=lambda x: 0.01 * np.exp(0.1 * (x.age - 60) - 0.03 * (x.period - 2000))
    )
    rows["events"] = np.round(3000 * rows["truth"])
    standard = apcreg.read_rates(rows.query("period == 2000")[["age", "truth"]], rate="truth")
    totals = apcreg.forecast(table_of(rows), reference=standard, until=2022).totals()["hazard"]
    assert -0.035 < np.log(totals.iloc[-1] / totals.iloc[0]) / 9 < -0.02


def test_fits_and_forecasts_are_saved_with_their_reference(fit, future, scheme, tmp_path):
    lexis = LexisModel(table_of(population(150, sexes="FM"), "sex"), reference=known("FM")).fit()
    for number, results in enumerate((lexis, future, fit)):
        results.save(tmp_path / f"{number}.apc")
        loaded = type(results).load(tmp_path / f"{number}.apc")
        pd.testing.assert_frame_equal(loaded.to_frame(), results.to_frame())
        np.testing.assert_allclose(loaded.simulate(5, rng=0), results.simulate(5, rng=0), rtol=1e-5)
    pd.testing.assert_frame_equal(loaded.forecast(until=2018).to_frame(), future.to_frame(), rtol=1e-5)


def test_a_reference_that_does_not_fit_the_data_is_refused_or_doubted(scheme, national):
    table, rates = table_of(scheme), scheme[["age", "period", "mx"]]
    for reference, message in (
        (rates, "read_rates"),
        (known("FM"), "differs by 'sex'"),
        (apcreg.read_rates(rates.query("age >= 65")), r"restrict\(age=\(65, None\)\)"),
        (apcreg.read_rates(rates.assign(period=rates["period"] - 50)), "none of them"),
    ):
        with pytest.raises(DataError, match=message):
            TrendModel(table, reference=reference)
    with pytest.raises(DataError, match="not both"):
        TrendModel(table, reference=known(), offset=np.log(scheme["mx"]))
    for spoilt, message in (
        (rates.query("age < 80"), "all ages from 80"),
        (rates.query("period < 2009"), "from 2000 to 2009"),
        (rates.assign(mx=rates["mx"] / 100), "same events"),
        (rates.assign(mx=rates["mx"].mask(rates["age"] == 70, 0)), "0 or unknown"),
    ):
        with pytest.warns(FitWarning, match=message):
            LexisModel(table, reference=apcreg.read_rates(spoilt, per=1)).fit()
    with pytest.warns(FitWarning, match="ends at 2012 and its last rates are held"):
        apcreg.forecast(table, reference=known(), until=2014, changes=False)
    with pytest.raises(DataError, match="until=2016"):
        apcreg.forecast(table, reference=national.forecast(until=2014), until=2016, changes=False)
    with pytest.raises(DataError, match="takes no reference"):
        apcreg.forecast(table, "lee-carter", reference=national)


def test_fits_with_and_without_a_reference_compare(scheme, fit):
    fits = {"alone": TrendModel(table_of(scheme)).fit(changes=False), "with": fit}
    scores = apcreg.compare(fits, cv=True)
    np.testing.assert_allclose(scores["llf"], [own.llf for own in fits.values()])
    assert scores.loc["with", "cv_deviance"] == pytest.approx(scores.loc["alone", "cv_deviance"], rel=0.02)


def test_a_missing_covariate_predicts_nothing():
    table = table_of(population(150, sexes="FM"), "sex")
    results = LexisModel.from_formula("events ~ sex", table, reference=known("FM")).fit()
    assert results.predict(age=70, period=2005, sex=["F", None]).isna().tolist() == [False, True]


def test_the_commands_take_rates_counts_and_saved_fits(scheme, national, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scheme[list(NAMES)].to_csv("scheme.csv", index=False)
    rates = population(1, sexes="FM").assign(q=lambda x: -1000 * np.expm1(-x["mx"]))
    rates[["sex", "age", "period", "q"]].to_csv("rates.csv", index=False)
    population(1e5, seed=1)[list(NAMES)].to_csv("nation.csv", index=False)
    national.save("nation.apc")

    def run(line):
        return main(line.split())

    line = "fit scheme.csv --reference rates.csv --reference-option per=1000"
    assert run(line) == 1
    assert "--reference-where 'sex=F'" in capsys.readouterr().err
    assert run(f"{line} --reference-where sex=F") == 0
    np.testing.assert_allclose(reference_in(pd.read_csv("scheme_fit.csv")), scheme["mx"])
    assert run("fit scheme.csv --model trend --reference nation.csv --what ratio") == 0
    np.testing.assert_allclose(reference_in(pd.read_csv("scheme_fit.csv")), scheme["mx"], rtol=0.1)
    assert run("forecast scheme.csv --reference nation.apc --until 2014") == 0
    expected = apcreg.forecast(table_of(scheme), reference=national, until=2014).to_frame()
    np.testing.assert_allclose(pd.read_csv("scheme_forecast.csv")["hazard"], expected["hazard"], rtol=1e-6)
    assert run("fit scheme.csv --reference nation.csv --csv nation.csv") == 1


def with_pandemic(people, years, seed):
    rows = population(people, years=years)
    hazard = 0.01 * np.exp(0.1 * (rows["age"] - 60) - 0.02 * (rows["period"] - 2000))
    hazard *= np.where(rows["period"] >= 2020, 1.3, 1.0)
    return table_of(rows.assign(events=np.random.default_rng(seed).poisson(hazard * people)))


@pytest.fixture(scope="module")
def ending_in_pandemic():
    return TrendModel(with_pandemic(1e5, range(2005, 2023), 1)).fit(changes=False)


def test_the_yearly_change_has_no_jump_where_the_reference_ends_in_a_shock(ending_in_pandemic):
    fit = TrendModel(with_pandemic(2e3, range(2010, 2023), 2), reference=ending_in_pandemic).fit(
        changes=False
    )
    changes = fit.forecast(until=2026).annual_change().query("period > 2020")
    np.testing.assert_allclose(changes.groupby("period")["annual_change"].mean(), -2, atol=1)


@pytest.mark.parametrize("as_table", [False, True])
def test_a_long_term_rate_starts_after_the_years_that_the_reference_observed(ending_in_pandemic, as_table):
    reference = ending_in_pandemic.model.table if as_table else ending_in_pandemic
    fit = TrendModel(with_pandemic(2e3, range(2008, 2020), 2), reference=reference).fit(changes=False)
    future = fit.forecast(until=2030, long_term_rate=0.02, convergence=0, taper=None)
    cells = future.to_frame()
    ratios = cells["hazard"] / (0.01 * np.exp(0.1 * (cells["age"] - 60) - 0.02 * (cells["period"] - 2000)))
    np.testing.assert_allclose(ratios.groupby(cells["period"]).mean(), 3 * [1.3] + 7 * [1.0], rtol=0.05)
    assert any("2% by 2023" in note for note in future.notes)
    with pytest.raises(DataError, match="two periods after the years that the reference observed"):
        fit.forecast(until=2024, long_term_rate=0.02)


def known_with_pandemic(end, ratio=1.3):
    rows = population(1, years=range(2005, end))
    hazard = 0.01 * np.exp(0.1 * (rows["age"] - 60) - 0.02 * (rows["period"] - 2000))
    rows["mx"] = hazard * np.where(rows["period"].between(2020, 2022), ratio, 1.0)
    return apcreg.read_rates(rows[["age", "period", "mx"]])


@pytest.mark.parametrize(("ratio", "start"), [(1.3, 2023), (1.0, 2020)])
def test_a_long_term_rate_starts_after_a_pandemic_in_known_rates(ratio, start):
    scheme = with_pandemic(2e3, range(2008, 2020), 2)
    fit = TrendModel(scheme, reference=known_with_pandemic(2030, ratio)).fit(changes=False)
    future = fit.forecast(until=2030, long_term_rate=0.02, convergence=0, taper=None)
    cells = future.to_frame()
    ratios = cells["hazard"] / (0.01 * np.exp(0.1 * (cells["age"] - 60) - 0.02 * (cells["period"] - 2000)))
    np.testing.assert_allclose(ratios.groupby(cells["period"]).mean(), 3 * [ratio] + 7 * [1.0], rtol=0.05)
    assert any(f"2% by {start}" in note for note in future.notes)


def test_known_rates_that_end_in_the_pandemic_warn_that_it_is_held():
    scheme = with_pandemic(2e3, range(2008, 2020), 2)
    for end in (2023, 2020):
        fit = TrendModel(scheme, reference=known_with_pandemic(end)).fit(changes=False)
        with pytest.warns(FitWarning) as caught:
            fit.forecast(until=2030, long_term_rate=0.02)
        assert any("those of the pandemic" in str(own.message) for own in caught) == (end == 2023)


def test_the_ratio_has_the_pandemic_in_the_years_that_the_reference_lacks():
    reference = TrendModel(with_pandemic(1e5, range(2005, 2021), 1)).fit(changes=False)
    fit = TrendModel(with_pandemic(2e4, range(2010, 2023), 2), reference=reference).fit(changes=False)
    assert fit.changes[["period_start", "period_end", "name"]].to_numpy().tolist() == [
        [2021, 2023, "pandemic"]
    ]
    assert fit.changes["ratio"].item() == pytest.approx(1.3, rel=0.05)
