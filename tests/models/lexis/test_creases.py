import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import apcreg
from apcreg import DataError, LexisModel, LexisResults

AGE, YEAR = np.mgrid[40:60, 1990:2014]


def model_of(log_ratio, seed=0):
    events = np.random.default_rng(seed).poisson(400 * np.exp(0.04 * (AGE - 50) + log_ratio))
    return LexisModel(
        apcreg.LexisTable.from_arrays(
            events, np.full(AGE.shape, 1e5), age=range(40, 61), period=range(1990, 2015)
        )
    )


def test_a_crease_in_period_is_a_poisson_regression_on_its_hinge(tmp_path):
    hinge = np.maximum(YEAR - 2003, 0)
    model = model_of(-0.06 * hinge)
    fit = model.fit("l0", order=2)
    (crease,) = fit.creases.itertuples()
    assert (crease.kind, crease.period_start) == ("period", 2003)
    assert crease.period_slope_change == pytest.approx(-6, abs=0.3)
    design = np.column_stack(
        [(a * t).ravel() for a in (1, AGE - 50) for t in (1 + 0 * YEAR, YEAR - 2000, hinge)]
    )
    glm = sm.GLM(model.table.events, design, sm.families.Poisson(), exposure=model.table.exposure).fit()
    assert fit.edf == 6
    assert_allclose(fit.fittedvalues, glm.mu, rtol=1e-5)
    assert_allclose(np.log(fit.get_prediction().conf_int()), glm.t_test(design).conf_int(), atol=1e-4)
    assert "period 2003" in str(fit.summary())
    assert len(fit.plot().lines) == 1
    fit.save(tmp_path / "fit.zip")
    pd.testing.assert_frame_equal(LexisResults.load(tmp_path / "fit.zip").creases, fit.creases)


def test_a_crease_in_cohort_beats_the_ridge():
    log_ratio = 0.05 * np.maximum(YEAR - AGE - 1950, 0)
    model = model_of(log_ratio)
    truth = np.log(4e-3) + 0.04 * (AGE - 50) + log_ratio
    fits = [model.fit(penalty, order=2) for penalty in ("l0", "l2")]
    assert fits[0].creases[["kind", "cohort_start"]].to_numpy().tolist() == [["cohort", 1950]]
    creases, ridge = (np.sum((np.log(fit.predict()) - truth.ravel()) ** 2) for fit in fits)
    assert creases < 0.5 * ridge


@pytest.mark.parametrize("options", [{}, {"criterion": "bic"}, {"kappa": 30}])
def test_a_plane_has_no_crease(options):
    fit = model_of(0.01 * (YEAR - 2000)).fit("l0", order=2, **options)
    assert fit.creases.empty
    assert fit.edf == 4


def test_a_covariate_is_estimated_beside_the_creases():
    frames = [
        model_of(k * 0.3 + 0.06 * np.maximum(AGE - 47, 0), k).table.to_frame().assign(sex=k) for k in (0, 1)
    ]
    model = LexisModel.from_formula(
        "events ~ sex", pd.concat(frames), exposure="exposure", age="age", period="period"
    )
    fit = model.fit("l0", order=2)
    assert list(fit.creases["age_start"]) == [47]
    assert fit.params["sex"] == pytest.approx(0.3, abs=3 * fit.bse["sex"])


def test_triangles_are_refused_with_advice_that_works():
    lung = apcreg.datasets.load("lung_dk")
    model = LexisModel.from_formula(
        "cases ~ 1", lung, exposure="person_years", age="age", period="period", cohort="cohort"
    )
    with pytest.raises(DataError, match="reparametrize"):
        model.fit("l0", order=2)
    assert len(LexisModel(model.table.reparametrize("age-period")).fit("l0", order=2).creases) > 0
