"""Fits to episodes, against a direct maximization, statsmodels and the estimators without a model."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize

import apcreg
from apcreg import APCModel, DataError, LexisModel, TrendModel
from apcreg.solver._excess import Amounts, ExcessHazard

BREAKS = [0, 0.5, 1, 2, 3, 5]


@pytest.fixture(scope="module")
def few(simulate):
    return simulate(0, 1500, lambda year, age: 0.15 * np.exp(0.03 * (age - 70) - 0.03 * (year - 2000)))


def test_the_regression_on_sire_is_the_exact_one(patients, data_dir):
    exact = pd.read_csv(data_dir / "survival" / "regression_sire.csv").query("software == 'exact'")
    exact = exact.set_index("term")
    formula = "events ~ 0 + C(time) + years + I((age_at_origin - 70) / 10)"
    fit = APCModel.from_formula(formula, patients.split([*BREAKS, 10])).fit()
    np.testing.assert_allclose(fit.params, exact["estimate"][:10], atol=0.001)
    np.testing.assert_allclose(fit.bse, exact["se"][:10], rtol=0.03)
    assert fit.llf == pytest.approx(exact.at["loglik_full", "estimate"], abs=0.1)


@pytest.mark.parametrize("axis", ["year", "period"])
def test_episodes_are_the_tables_person_time(lengths_of, axis):
    frame, given = lengths_of
    ours = apcreg.Records(frame, **given).split(BREAKS, **{axis: 5}).to_frame()
    table = apcreg.LexisTable.from_records(frame, age=BREAKS, **{axis.replace("year", "cohort"): 5}, **given)
    theirs = table.to_frame().query("exposure > 0")
    sums = ours.groupby(["time", axis])[["events", "exposure"]].sum()
    np.testing.assert_allclose(sums, theirs[["events", "exposure"]])


@pytest.fixture
def lengths_of(few):
    frame = few.split([0, 9]).to_frame()[["dx", "years", "events"]]
    return frame, {"origin": "dx", "duration": "years", "event": "events"}


def test_a_cause_is_a_poisson_regression_with_effects_that_vary_in_time(few):
    episodes = few.split(BREAKS, cause=1)
    formula = "events ~ C(time) + arm + age_at_origin + age_at_origin:I(time >= 1)"
    frame = episodes.to_frame()
    theirs = sm.GLM.from_formula(
        formula, frame, exposure=frame["exposure"], family=sm.families.Poisson()
    ).fit()
    ours = APCModel.from_formula(formula, episodes).fit()
    np.testing.assert_allclose(ours.params, theirs.params, atol=1e-6)
    np.testing.assert_allclose(ours.bse, theirs.bse, rtol=1e-4)


def test_the_smooth_surface_is_the_penalized_maximum(few, backend):
    episodes = few.split(BREAKS, year=10)
    model = LexisModel.from_formula("events ~ I(age_at_origin / 10 - 7)", episodes)
    fit = model.fit("l2", kappa=20, backend=backend)
    frame = episodes.to_frame()
    cell = frame.groupby(["time", "year"]).ngroup().to_numpy()
    age, dead, years, background = frame[["age_at_origin", "events", "exposure", "background"]].to_numpy().T

    def objective(theta):
        hazard = np.exp(theta[1:][cell] + theta[0] * (age / 10 - 7))
        surface = theta[1:].reshape(5, 2)
        penalty = 10 * sum((np.diff(surface, axis=axis) ** 2).sum() for axis in (0, 1))
        return penalty + hazard @ years - dead @ np.log(background + hazard)

    np.testing.assert_allclose(fit.params, optimize.minimize(objective, fit.params + 0.1).x, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_likelihood_agrees_with_itself(seed):
    rng = np.random.default_rng(seed)
    deaths = Amounts(rng.integers(0, 5, 30), np.ones(30), rng.exponential(0.1, 30) * (rng.random(30) < 0.9))
    time = Amounts(np.arange(60) % 6, rng.exponential(6, 60), rng.exponential(0.1, 60))
    excess = ExcessHazard.of(6, deaths, time)
    log_hazard, change = rng.normal(-2, 1, 6), rng.normal(size=6)
    score = optimize.approx_fprime(log_hazard, excess.log_likelihood)
    np.testing.assert_allclose(excess.working(log_hazard)[1], score, atol=1e-4)
    fall = excess.log_likelihood(log_hazard) - excess.log_likelihood(log_hazard + change)
    assert excess.loss(log_hazard, change) == pytest.approx(fall)
    np.testing.assert_allclose(excess.working(excess.best_log_hazards())[1], 0, atol=1e-8)
    assert excess.shifted(change).deviance(log_hazard) == pytest.approx(excess.deviance(log_hazard + change))
    pair = np.arange(6) // 2
    assert excess.summed(pair, 3).log_likelihood(log_hazard[:3]) == pytest.approx(
        excess.log_likelihood(log_hazard[pair])
    )


def test_a_jump_is_named_and_a_steady_hazard_has_none(simulate):
    named, bordered, false = [], [], []
    for seed in range(4):
        episodes = simulate(seed, 8000, lambda year, age: np.where(year < 2001, 0.2, 0.1)).split(
            BREAKS, year=1
        )
        fit = TrendModel.from_formula("events ~ 1", episodes).fit()
        named.append(fit.changes[["kind", "year_start"]].values.tolist() == [["step", 2001]])
        regions = LexisModel.from_formula("events ~ 1", episodes).fit().regions
        bordered.append(sorted(regions["year_start"]) == [1990, 2001])
        steady = simulate(seed, 3000, lambda year, age: 0.15).split(BREAKS, year=1)
        false.append(len(TrendModel.from_formula("events ~ 1", steady).fit().changes))
    assert sum(named) >= 3 and sum(bordered) >= 3 and sum(false) <= 1
    assert fit.findings[0].startswith("With diagnosis from 200")
    assert "excess hazard at any time since diagnosis" in fit.findings[0]


def test_means_and_their_errors_are_those_of_the_coefficients(few, life):
    """The plain mean over patients, differentiated numerically."""
    episodes = few.split([0, 1, 5])
    fit = APCModel.from_formula("events ~ 0 + C(time) + age_at_origin + I(year - 2000)", episodes).fit()
    people = episodes.to_frame().query("time == 0")
    age = people["age_at_origin"].to_numpy()

    def survival(beta, year, time=5.0):
        ratio = np.exp(beta[2] * age + beta[3] * (year - 2000))
        return np.exp(-ratio * (np.exp(beta[:2]) @ [min(time, 1), max(min(time, 5) - 1, 0)]))

    def lost(beta):
        times = np.arange(0.05, 10, 0.1)
        ages, years = np.minimum(age[:, None] + times, 100).astype(int), (1995.5 + times).astype(int)
        rates = 0.1 * life.hazard[1, ages, years - 1951]
        alive = np.exp(rates / 2 - rates.cumsum(axis=1))
        return 0.1 * sum(np.mean(alive[:, k] * (1 - survival(beta, 1995, t))) for k, t in enumerate(times))

    def standardized(beta):
        own = survival(beta, people["year"].to_numpy())
        return 0.25 * own[age < 70].mean() + 0.75 * own[age >= 70].mean()

    for frame, column, function in (
        (fit.net_survival(5, by="year").to_frame().iloc[[3]], "survival", lambda b: survival(b, 1993).mean()),
        (fit.net_survival(5, standard={0: 1, 70: 3}).to_frame(), "survival", standardized),
        (fit.survival_gain(5), "gain", lambda b: np.mean(survival(b, 2009) - survival(b, 1990)) / 19),
        (fit.life_years_lost(10, year=1995), "lost", lost),
    ):
        slopes = optimize.approx_fprime(fit.params.to_numpy(), function)
        assert frame[column].item() == pytest.approx(function(fit.params.to_numpy()), rel=1e-3)
        assert frame["se"].item() == pytest.approx(np.sqrt(slopes @ fit.cov_params() @ slopes), rel=0.01)


def test_fine_fits_of_the_causes_give_aalen_johansen(patients):
    cancer, other = (
        APCModel.from_formula("events ~ C(time)", patients.split(0.25, cause=k)).fit() for k in (1, 2)
    )
    ours = cancer.cumulative_incidence(other, at=[1, 5]).to_frame()
    theirs = patients.cumulative_incidence([1, 5]).to_frame()
    assert ours[["time", "cause"]].values.tolist() == theirs[["time", "cause"]].values.tolist()
    np.testing.assert_allclose(ours["risk"], theirs["risk"], atol=0.001)
    np.testing.assert_allclose(ours["se"], theirs["se"], rtol=0.03)
    with pytest.raises(DataError, match="one fit for each of the causes"):
        cancer.cumulative_incidence(at=5)


def test_a_fit_by_period_follows_patients_through_the_periods(few):
    fit = LexisModel.from_formula("events ~ 1", few.split([0, 1, 3], period=1)).fit("l2")
    hazard = fit.predict(time=[0, 0, 1, 1, 1], period=[2000, 2001, 2001, 2002, 2003])
    expected = np.exp(-hazard @ [0.5, 0.5, 0.5, 1, 0.5])
    assert fit.net_survival(3, year=2000).to_frame()["survival"].item() == pytest.approx(expected)
    expected = np.exp(-fit.predict(time=[0, 1], period=2005) @ [1, 2])
    assert fit.net_survival(3, period=2005).to_frame()["survival"].item() == pytest.approx(expected)


def test_a_trend_predicts_later_years_and_takes_strata_and_one_column(few):
    fit = TrendModel.from_formula("events ~ 1", few.split(BREAKS, year=np.arange(1990, 2016)), by="arm").fit()
    frame = fit.net_survival(5, year=[2005, 2014]).to_frame()
    assert frame[["arm", "year", "predicted"]].values.tolist() == [
        [arm, year, year > 2009] for arm in "ab" for year in (2005, 2014)
    ]
    assert (frame["se"][1::2].to_numpy() > frame["se"][::2].to_numpy()).all()
    alone = TrendModel.from_formula("events ~ age_at_origin", few.split(BREAKS)).fit().net_survival(5)
    assert alone.to_frame()["survival"].item() == pytest.approx(
        few.net_survival(5).to_frame()["survival"].item(), abs=0.015
    )


FITS = {
    "trend": lambda episodes: TrendModel.from_formula("events ~ age_at_origin", episodes).fit(),
    "regions": lambda episodes: LexisModel.from_formula("events ~ old", episodes).fit(),
    "held out": lambda episodes: LexisModel.from_formula("events ~ 1", episodes).fit(holdout=0.5),
    "smooth": lambda episodes: LexisModel.from_formula("events ~ old", episodes).fit("l2", order=2),
    "regression": lambda episodes: APCModel.from_formula("events ~ C(time) + year + old", episodes).fit(),
}


@pytest.mark.parametrize("kind", FITS)
def test_fewer_deaths_than_expected_give_a_finite_fit_and_a_note(simulate, kind):
    fit = FITS[kind](simulate(1, 800, lambda year, age: 1e-9, health=2).split([0, 1, 3], year=5))
    assert fit.converged
    assert np.isfinite(fit.params).all() and np.isfinite(fit.llf)
    curves = fit.net_survival(3)
    assert 0.98 < curves.to_frame()["survival"].item() <= 1
    assert np.isfinite(fit.to_frame()["hazard"]).all()
    for text in (fit.summary(), curves):
        assert "fewer deaths" in str(text)


@pytest.mark.parametrize("kind", FITS)
def test_a_fit_speaks_of_time_and_year_and_is_saved_without_its_people(sire, columns, kind, tmp_path):
    frame = sire.iloc[::6].assign(old=lambda x: x["dg_age"] > 70)
    frame.index = [f"patient {number}" for number in frame.index]
    fit = FITS[kind](apcreg.Records(frame, **columns).split([0, 1, 3], year=[1993, 2000, 2005, 2010]))
    assert list(fit.to_frame().columns[:2]) == ["time", "year"]
    assert "cohort" not in str(fit.summary()) + repr(fit)
    assert fit.plot().get_xlabel() == "Year of diagnosis"

    fit.save(tmp_path / "fit")
    again = type(fit).load(tmp_path / "fit")
    pd.testing.assert_frame_equal(
        again.net_survival(3, by="year").to_frame(), fit.net_survival(3, by="year").to_frame()
    )
    pd.testing.assert_frame_equal(again.life_years_lost(4), fit.life_years_lost(4))
    assert again.llf == pytest.approx(fit.llf)
    with zipfile.ZipFile(tmp_path / "fit") as archive:
        document = archive.read("result.json").decode()
        arrays = [np.load(archive.open(name)).ravel() for name in archive.namelist() if name.endswith(".npy")]
    assert "patient " not in document and "_date" not in document
    assert all(array.dtype.kind in "biuf" for array in arrays)
    assert not any(((array > 1900) & (array < 2013) & (array % 1 != 0)).sum() > 5 for array in arrays)


def test_fits_compare_by_the_likelihood_of_the_times(few):
    fits = {
        "coarse": APCModel.from_formula("events ~ age_at_origin", few.split([0, 5])).fit(),
        "fine": APCModel.from_formula("events ~ age_at_origin", few.split(BREAKS, year=1)).fit(),
        "no age": APCModel.from_formula("events ~ 1", few.split(BREAKS)).fit(),
    }
    aic = apcreg.compare(fits)["aic"]
    assert aic["coarse"] == pytest.approx(aic["fine"], abs=1e-4)
    assert aic["no age"] > aic["fine"] + 10


@pytest.mark.parametrize(
    ("formula", "message"),
    [("events ~ cohort", "no 'cohort'"), ("events ~ dx", "people's dates"), ("events ~ years", "outcome")],
)
def test_variables_that_would_mislead_are_refused(few, formula, message):
    with pytest.raises(DataError, match=message):
        APCModel.from_formula(formula, few.split(BREAKS, year=5))


def test_a_life_expectancy_from_the_excess_alone_is_doubted(few):
    fit = TrendModel.from_formula("events ~ 1", few.split(BREAKS, year=5)).fit()
    with pytest.warns(apcreg.FitWarning, match="excess hazard alone"):
        fit.life_expectancy(year=2000, end=5)
    with pytest.raises(DataError, match="outside the fit"):
        fit.net_survival(6)
