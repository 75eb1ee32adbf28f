"""The trend takes every table that LexisModel takes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import apcreg
from apcreg import FitWarning, LexisTable, TrendModel, TrendResults

NAMES = {"exposure": "exposure", "age": "age", "period": "period"}


def check(fit):
    cells = fit.to_frame()
    seen = cells[cells["exposure"] > 0]
    assert fit.converged
    assert fit.fittedvalues.sum() == pytest.approx(cells["events"].sum(), rel=0.01)
    assert ((seen["hazard_ci_lower"] < seen["hazard"]) & (seen["hazard"] < seen["hazard_ci_upper"])).all()
    assert 0.99 < fit.edf <= fit.nobs + 1e-6
    assert "Trend Model" in str(fit.summary())


@given(
    st.integers(0, 10_000),
    st.sampled_from([("age", "period"), ("age", "cohort"), ("period", "cohort")]),
    st.sampled_from([0.2, 5, 3000]),
)
@pytest.mark.filterwarnings("ignore:The hazards of")
def test_any_small_table_is_fitted(seed, axes, mean):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 8, 2)
    exposure = rng.lognormal(0, 1, shape) * (rng.random(shape) > 0.1)
    exposure[0, 0] = 1.0
    events = rng.poisson(mean * exposure * rng.lognormal(0, 0.2, shape))
    events[0, 0] += 1
    starts = {"age": 20, "period": 1990, "cohort": 1900}
    breaks = {
        axis: starts[axis] + np.cumsum(rng.choice([1, 5], n + 1)) for axis, n in zip(axes, shape, strict=True)
    }
    check(TrendModel(LexisTable.from_arrays(events, exposure, **breaks)).fit())


def test_a_table_goes_without_the_components_that_it_is_too_small_for():
    table = LexisTable.from_arrays(
        [[30, 25, 28, 20]], np.full((1, 4), 1e3), age=[50, 60], period=range(2000, 2005)
    )
    assert list(TrendModel(table).fit().components.index) == [
        "period: slope",
        "period: walk",
        "period: independent",
        "noise",
    ]


def test_triangles_and_an_open_age_group():
    lung = apcreg.datasets.load("lung_dk")
    axes = {"age": "age", "period": "period", "cohort": "cohort"}
    fit = TrendModel.from_formula("cases ~ 1", lung, exposure="person_years", **axes).fit()
    check(fit)
    assert fit.forecast().to_frame()["period"].min() == 1998
    events = np.random.default_rng(0).poisson([[5], [20], [90]], (3, 8))
    table = LexisTable.from_arrays(
        events, np.full((3, 8), 1e3), age=[0, 1, 60, np.inf], period=range(2000, 2009)
    )
    check(TrendModel(table).fit())


def test_records():
    people = apcreg.datasets.simulate("smooth", 3000, rng=1)
    table = LexisTable.from_records(people, origin="birth", exit="exit", event="event", age=10, cohort=10)
    fit = TrendModel(table).fit()
    check(fit)
    assert fit.survival(cohort=1950)["survival"].is_monotonic_decreasing


def test_a_covariate_agrees_with_a_glm_that_frees_every_cell(two_sexes):
    fit = TrendModel.from_formula("events ~ C(sex)", two_sexes, **NAMES).fit()
    pairs = two_sexes.pivot(index=["age", "period"], columns="sex", values="events")
    glm = sm.GLM(pairs[["M", "F"]], np.ones(len(pairs)), sm.families.Binomial()).fit()
    assert fit.params["C(sex)[T.M]"] == pytest.approx(glm.params.iloc[0], abs=5e-4)
    assert fit.bse["C(sex)[T.M]"] == pytest.approx(glm.bse.iloc[0], rel=0.05)
    assert list(fit.changes["kind"]) == ["step"]
    women, men = fit.predict(age=50, period=2000, sex=["F", "M"])
    assert np.log(men / women) == pytest.approx(fit.params["C(sex)[T.M]"])
    future = fit.forecast(2016).to_frame()
    assert len(future) == 2 * 24 * 2


def test_covariates_without_an_estimate_are_named(two_sexes):
    rows = two_sexes.assign(events=two_sexes["events"] * (two_sexes["sex"] == "F"))
    with pytest.warns(FitWarning) as caught:
        fit = TrendModel.from_formula("events ~ C(sex) + age", rows, **NAMES).fit(changes=False)
    separated, aliased = (str(warning.message) for warning in caught if warning.category is FitWarning)
    assert "No finite estimate" in separated
    assert "Aliased with the trend or with earlier terms: age" in aliased
    assert fit.params.isna().all()
    assert (fit.predict()[rows["sex"] == "M"] == 0).all()


def test_the_variance_of_a_sum_of_one_cell_is_that_cells(two_sexes):
    fit = TrendModel.from_formula("events ~ C(sex)", two_sexes, **NAMES).fit(changes=False)
    one_age = pd.Series([1.0], index=[50])
    table = TrendModel(
        LexisTable.from_frame(two_sexes.query("sex == 'F' and age == 50"), events="events", **NAMES)
    )
    alone = table.fit()
    assert_allclose(apcreg.standardize(alone, one_age).to_frame()["se"], alone.get_prediction().se_mean)
    assert np.isfinite(fit.to_frame()[["hazard_ci_lower", "hazard_ci_upper"]]).all(axis=None)


def test_strata_in_workers_equal_strata_alone(two_sexes, tmp_path):
    model = TrendModel(LexisTable.from_frame(two_sexes, events="events", by="sex", **NAMES))
    fits = model.fit(n_jobs=2)
    pd.testing.assert_frame_equal(fits.to_frame(), model.fit().to_frame(), rtol=1e-12)
    assert fits.changes[["sex", "kind", "period_start"]].to_numpy().tolist() == [
        ["F", "step", 2003],
        ["M", "step", 2003],
    ]
    assert fits.rate_ratio("F").to_frame()["ratio"].median() == pytest.approx(1.5, rel=0.03)
    pd.testing.assert_frame_equal(fits.forecast(2020, n_jobs=2).totals(), fits.forecast(2020).totals())
    fits.save(tmp_path / "fits.zip")
    pd.testing.assert_frame_equal(apcreg.StratifiedResults.load(tmp_path / "fits.zip").changes, fits.changes)


def test_separate_surfaces_lose_to_a_common_one_that_is_true(two_sexes):
    table = LexisTable.from_frame(two_sexes, events="events", by="sex", **NAMES)
    fits = {
        "separate": apcreg.LexisModel(table).fit("l2", kappa=100),
        "common": apcreg.LexisModel.from_formula("events ~ C(sex)", two_sexes[::-1], **NAMES).fit(
            "l2", kappa=200
        ),
    }
    scores = apcreg.compare(fits, cv=3)
    assert scores.at["separate", "llf"] == pytest.approx(sum(fit.llf for fit in fits["separate"].values()))
    assert scores.at["common", "llf"] == pytest.approx(fits["common"].llf)
    assert scores["cv_deviance"].idxmin() == scores["aic"].idxmin() == "common"


def test_a_saved_trend_is_the_same(with_shock, tmp_path):
    with_shock.save(tmp_path / "trend.zip")
    again = TrendResults.load(tmp_path / "trend.zip")
    pd.testing.assert_frame_equal(again.to_frame(), with_shock.to_frame())
    assert str(again.summary()) == str(with_shock.summary())
    pd.testing.assert_frame_equal(again.forecast().to_frame(), with_shock.forecast().to_frame())
