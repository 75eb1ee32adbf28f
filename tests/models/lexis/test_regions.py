"""Segmentations: the refit, the criteria, and what they recover."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import apcreg


def regions_of(fit, shape):
    return fit.to_frame()["region"].to_numpy(dtype=float, na_value=np.nan).reshape(shape)


@pytest.mark.parametrize("criterion", ["mdl", "ebic", "bic", "cv"])
def test_a_clear_step_is_found(model_of, step, criterion, backend):
    fit = model_of(step).fit(criterion=criterion, backend=backend)
    labels = regions_of(fit, step.shape)
    assert (labels[:, 4] != labels[:, 5]).all()
    assert fit.n_regions <= 4


def test_statistics_equal_a_glm_on_the_regions(testis):
    fit = testis.fit(criterion="ebic")
    frame = fit.to_frame()
    glm = sm.GLM(
        frame["events"],
        pd.get_dummies(frame["region"], dtype=float),
        sm.families.Poisson(),
        exposure=frame["exposure"].to_numpy(),
    ).fit(tol=1e-12)
    for name in (
        "params",
        "bse",
        "llf",
        "deviance",
        "aic",
        "df_model",
        "df_resid",
        "fittedvalues",
        "resid_pearson",
    ):
        assert_allclose(getattr(fit, name), getattr(glm, name), rtol=1e-6, err_msg=name)
    assert_allclose(fit.resid_deviance, glm.resid_deviance, atol=1e-6)
    assert_allclose(fit.regions[["hazard_ci_lower", "hazard_ci_upper"]], np.exp(glm.conf_int()), rtol=1e-6)
    assert fit.bic == pytest.approx(-2 * glm.llf + fit.n_regions * np.log(8806))
    assert fit.ebic == pytest.approx(fit.bic + 2 * np.log(special.comb(540, fit.n_regions)))


@pytest.mark.parametrize("criterion", ["aic", "bic", "ebic", "cv", "mdl"])
def test_the_default_path_brackets_its_optimum(testis, criterion):
    fit = testis.fit(criterion=criterion)
    path = fit.path
    assert 0 < path[criterion].idxmin() < len(path) - 1
    assert fit.kappa == path["kappa"][path[criterion].idxmin()]
    assert path["n_regions"].is_monotonic_decreasing
    assert path["n_regions"].iloc[-1] == 1
    member = fit.at(path["kappa"][3])
    assert_allclose(
        [member.llf, member.deviance, member.ebic], path.loc[3, ["llf", "deviance", "ebic"]].astype(float)
    )


@pytest.mark.parametrize(("kappas", "advice"), [([20, 50, 100], "smaller"), ([0.001, 0.002, 0.01], "larger")])
@pytest.mark.parametrize("penalty", ["l0", "l2"])
def test_a_range_that_misses_the_optimum_warns(testis, penalty, kappas, advice):
    with pytest.warns(apcreg.FitWarning, match=f"do not bracket.*Add {advice}"):
        testis.fit(
            penalty,
            kappa=np.multiply(kappas, 100 if (penalty, advice) == ("l2", "smaller") else 1),
            criterion="bic",
        )


@pytest.mark.parametrize("options", [{}, {"kappa": 1}, {"penalty": "l2"}, {"reweighting": "l1", "kappa": 1}])
def test_a_fit_that_does_not_converge_says_so(testis, options):
    with pytest.warns(apcreg.ConvergenceWarning, match="maxiter=1 "):
        fit = testis.fit(**options, maxiter=1)
    assert not fit.converged
    assert "did not converge" in str(fit.summary())
    assert "NOT CONVERGED" in repr(fit)


def test_regions_join_across_unobserved_cells(model_of):
    fit = model_of([[50, 0, 52, 200]], [[100, 0, 100, 100]]).fit()
    assert_array_equal(regions_of(fit, 4), [0, np.nan, 0, 1])
    assert np.isnan(fit.predict(age=0, period=2001)[0])


@pytest.mark.filterwarnings("ignore:There are people but no events")
def test_a_region_without_events_has_an_exact_upper_limit(model_of):
    fit = model_of([[0, 0, 0, 60, 60, 60]]).fit()
    empty = fit.regions.loc[0]
    assert (empty["hazard"], empty["hazard_ci_lower"]) == (0, 0)
    assert empty["hazard_ci_upper"] == pytest.approx(stats.chi2.ppf(0.975, 2) / 2 / 300)
    assert fit.to_frame()["hazard_ci_upper"][0] == pytest.approx(empty["hazard_ci_upper"])
    assert np.exp(fit.conf_int().iloc[0, 1]) == pytest.approx(empty["hazard_ci_upper"])
    share = stats.binomtest(180, 180).proportion_ci().low
    assert fit.rate_ratios()["ratio_ci_lower"][0] == pytest.approx(share / (1 - share))


def test_a_weight_of_0_frees_a_border_and_a_large_one_forbids_it(model_of, step):
    free = model_of(step * (np.arange(8) > 0)[:, None]).fit(weights={"age": [0, 1, 1, 0, 1, 1, 1]})
    assert_array_equal(regions_of(free, step.shape)[:, 0], [0, 1, 1, 1, 3, 3, 3, 3])
    stiff = regions_of(model_of(step).fit(weights={"period": 1e4}), step.shape)
    assert (np.ptp(stiff, axis=1) == 0).all()


def test_mdl_keeps_a_thin_band_and_leaves_noise_alone(model_of):
    rng, band = np.random.default_rng(3), (np.arange(20) == 7)[:, None]
    fit = model_of(rng.poisson(np.where(band, 13, 6), (20, 20))).fit()
    assert_array_equal(regions_of(fit, (20, 20)), np.tile(np.sign(np.arange(20) - 7)[:, None] + 1, 20))
    assert [model_of(rng.poisson(3, (15, 15))).fit().n_regions for _ in range(10)] == [1] * 10


def test_mdl_predicts_better_than_ebic_on_testis():
    data = apcreg.datasets.load("testis_dk")
    train = data.assign(cases=np.random.default_rng(0).binomial(data["cases"], 0.5))
    model = apcreg.LexisModel.from_formula(
        "cases ~ 1", train, exposure="person_years", age="age", period="period"
    )
    held_out = data["cases"] - train["cases"]
    mdl, ebic = (model.fit(criterion=name).fittedvalues.clip(lower=0.05) for name in ("mdl", "ebic"))
    assert stats.poisson.logpmf(held_out, mdl).sum() > stats.poisson.logpmf(held_out, ebic).sum()


def test_sample_size_is_people_for_records_and_events_otherwise(people, testis):
    assert "3,000 (people)" in str(apcreg.LexisModel(people).fit().summary())
    assert "8,806 (events)" in str(testis.fit(kappa=2).summary())
    fit = testis.fit(kappa=2, sample_size=50)
    assert fit.bic == pytest.approx(-2 * fit.llf + fit.n_regions * np.log(50))


def test_cross_validation_follows_its_seed_and_stays_finite(people):
    model = apcreg.LexisModel(people)
    first, again, other = (model.fit(criterion="cv", rng=seed, folds=4).path["cv"] for seed in (1, 1, 2))
    assert np.isfinite(first).all()
    assert first.equals(again)
    assert not first.equals(other)


def shock(**axes):
    records = apcreg.datasets.simulate(
        lambda age, cohort: np.where(age + cohort >= 1990, 0.03, 0.01),
        30_000,
        cohort=(1930, 2000),
        step=5,
        end=2010,
    )
    return apcreg.LexisTable.from_records(
        records, origin="birth", exit="exit", event="event", triangles=True, **axes
    )


@pytest.mark.parametrize("criterion", ["mdl", "ebic"])
def test_a_calendar_shock_is_a_period_line_on_triangles(criterion):
    frame = (
        apcreg.LexisModel(shock(age=5, cohort=5)).fit(criterion=criterion).to_frame().query("exposure > 0")
    )
    assert_array_equal(frame["region"], frame["period"] >= 1990)


@pytest.mark.parametrize("options", [{}, {"penalty": "l2"}, {"penalty": "l2", "order": 2}])
def test_lung_cancer_fits_on_its_triangles(options, backend):
    data = apcreg.datasets.load("lung_dk")
    axes = {"age": "age", "period": "period", "cohort": "cohort"}
    model = apcreg.LexisModel.from_formula("cases ~ 1", data, exposure="person_years", **axes)
    fit = model.fit(**options, backend=backend)
    assert fit.converged
    assert fit.deviance < 0.01 * fit.null_deviance
    assert (abs(model.D_w).sum(axis=0) + abs(model.D_v).sum(axis=0)).max() == 3


def test_one_event_in_a_sliver_of_exposure_is_no_region(model_of):
    events, exposure = np.full((10, 10), 3), np.full((10, 10), 100.0)
    events[9, 4], exposure[9, 4] = 1, 1e-6
    assert model_of(events, exposure).fit(criterion="ebic").n_regions == 2
    assert model_of(events, exposure).fit().n_regions == 1
