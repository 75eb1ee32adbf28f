import numpy as np
import pytest
from numpy.testing import assert_allclose

from apcreg import APCModel, DataError, LexisModel


def test_unequal_periods_give_percent_a_year(exact_table):
    middle = {2000: 2000.5, 2001: 2003, 2005: 2010}
    hazard = np.vectorize(lambda a, p: 0.01 * (1 + a / 1000) ** (middle[p] - 2000))
    fit = LexisModel(exact_table(hazard, [10, 20, 40, np.inf], [2000, 2001, 2005, 2015])).fit(None)
    found = fit.annual_change()
    assert list(found) == ["age", "period", "annual_change", "ci_lower", "ci_upper"]
    assert_allclose(found["annual_change"], np.where(found["period"] > 2000, found["age"] / 10, np.nan))
    assert_allclose(fit.plot(what="change").collections[0].get_array(), found["annual_change"].dropna())


@pytest.mark.parametrize("plane", [None, "age-period", "age-cohort", "period-cohort"])
def test_under_a_drift_every_cell_has_the_net_drift_and_its_limits(triangles, plane):
    fit = APCModel(triangles.reparametrize(plane) if plane else triangles).fit("Ad")
    found = fit.annual_change(0.1).dropna()
    assert len(found) > 0.7 * fit.nobs
    assert_allclose(found.iloc[:, -3:], np.tile(fit.net_drift(0.1), (len(found), 1)), rtol=1e-6)


@pytest.mark.parametrize("order", [1, 2])
def test_limits_of_a_smooth_fit_use_the_covariance_of_the_two_cells(triangles, order, backend):
    fit = LexisModel(triangles).fit("l2", order=order, kappa=30, backend=backend)
    cells = fit.to_frame().reset_index()
    pairs = cells.merge(
        cells.assign(period=cells["period"] + 5, cohort=cells["cohort"] + 5), on=["age", "period", "cohort"]
    )
    contrasts = (np.eye(len(cells))[pairs["index_x"]] - np.eye(len(cells))[pairs["index_y"]]) / 5
    se = np.sqrt(np.diag(contrasts @ fit.cov_params().to_numpy() @ contrasts.T))
    expected = 100 * np.expm1(contrasts @ fit.params + 1.959964 * se)
    assert_allclose(fit.annual_change()["ci_upper"].dropna(), expected, atol=1e-6)


def test_covariates_can_be_held(bladder_model, two_sexes):
    fit = bladder_model("cases ~ C(age) + C(sex):period + C(sex)", two_sexes).fit()
    expected = 100 * np.expm1(fit.conf_int().loc["C(sex)[M]:period", 0])
    assert_allclose(fit.annual_change(sex="M")["ci_lower"].dropna(), expected, rtol=1e-6)


def test_one_period_is_refused(exact_table):
    with pytest.raises(DataError, match="needs two periods"):
        LexisModel(exact_table(lambda a, p: 0.01, [0, 1, 2], [2000, 2001])).fit(None).annual_change()
