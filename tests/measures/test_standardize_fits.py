"""Standardized rates of fits and forecasts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from apcreg import APCModel, DataWarning, LexisModel, LexisTable, forecast, standardize

STANDARD = pd.Series([5.0, 3.0, 2.0], index=["20-29", "30-39", "40-49"])


@pytest.fixture(scope="module")
def table(testis):
    return testis.restrict(age=(20, 50)).coarsen(age=5, period=6)


def dense_weights(frame):
    """Periods x rows, by a plain loop."""
    periods = np.unique(frame["period"])
    weights = np.zeros((len(periods), len(frame)))
    for row, period in enumerate(periods):
        for start, weight in zip([20, 30, 40], STANDARD / STANDARD.sum(), strict=True):
            exposure = frame["exposure"] * ((frame["period"] == period) & (frame["age"] // 10 * 10 == start))
            weights[row] += weight * exposure / exposure.sum()
    return weights


def test_the_unpenalized_fit_has_the_rates_and_errors_of_the_table(table):
    fitted = standardize(LexisModel(table).fit(None), STANDARD).to_frame()
    observed = standardize(table, STANDARD).to_frame()
    assert_allclose(fitted[["rate", "se"]], observed[["rate", "se"]], rtol=1e-7)


def test_a_smooth_fit_uses_the_whole_covariance(table, backend):
    results = LexisModel(table).fit("l2", kappa=30.0, backend=backend)
    gradient = dense_weights(table.to_frame()) * np.exp(results.params.to_numpy())
    se = np.sqrt(np.diag(gradient @ results.cov_params().to_numpy() @ gradient.T))
    frame = standardize(results, STANDARD).to_frame()
    assert_allclose(frame["rate"], gradient.sum(axis=1))
    assert_allclose(frame["se"], se)
    assert_allclose(frame["rate_ci_upper"], frame["rate"] * np.exp(1.959964 * se / frame["rate"]))


def test_a_classical_fit_equals_the_delta_method_on_statsmodels(table):
    import statsmodels.api as sm

    rows = table.to_frame()
    glm = sm.GLM.from_formula(
        "events ~ C(age) + period", rows, family=sm.families.Poisson(), exposure=rows["exposure"]
    ).fit()
    terms = dense_weights(rows) * np.exp(glm.model.exog @ glm.params.to_numpy())
    gradient = terms @ glm.model.exog
    results = APCModel.from_formula(
        "events ~ C(age) + period", rows, exposure="exposure", age="age", period="period"
    ).fit()
    frame = standardize(results, STANDARD).to_frame()
    assert_allclose(frame["rate"], terms.sum(axis=1), rtol=1e-6)
    assert_allclose(frame["se"] ** 2, np.diag(gradient @ glm.cov_params().to_numpy() @ gradient.T), rtol=1e-4)


def test_stratified_fits_keep_their_strata(table):
    rows = table.to_frame()
    both = pd.concat([rows.assign(group="a"), rows.assign(group="b", events=2 * rows["events"])])
    strata = LexisTable.from_frame(
        both, events="events", exposure="exposure", age="age", period="period", by="group"
    )
    rates = standardize(LexisModel(strata).fit(None), STANDARD)
    assert_allclose(rates["b"].to_frame()["rate"], 2 * rates["a"].to_frame()["rate"])


def test_a_fit_fills_an_empty_group_and_says_so():
    exposure = np.full((3, 4), 1e4)
    exposure[1, 2] = 0
    table = LexisTable.from_arrays(0.01 * exposure, exposure, age=[20, 30, 40, 50], period=range(2000, 2005))
    with pytest.warns(DataWarning, match="rest on the model alone"):
        rates = standardize(LexisModel(table).fit("l2", kappa=1.0), STANDARD)
    assert_allclose(rates.to_frame()["rate"], 0.01)
    with pytest.warns(DataWarning, match="1 of 4 periods have no rate"):
        rates = standardize(LexisModel(table).fit(None), STANDARD)
    assert_allclose(rates.to_frame()["rate"], [0.01, 0.01, np.nan, 0.01])


def test_a_fitted_rate_of_zero_has_an_upper_limit():
    table = LexisTable.from_arrays([[0, 7]], [[100, 200]], age=[50, 55], period=[2000, 2001, 2002])
    first = standardize(LexisModel(table).fit(None), ages=(50, 55)).to_frame().iloc[0]
    assert_allclose(first[["rate", "rate_ci_lower", "rate_ci_upper"]], [0, 0, -np.log(0.025) / 100])


def test_a_constant_forecast_keeps_the_last_standardized_rate(table):
    future = standardize(forecast(table, "constant", until=2009, base_years=6), STANDARD).to_frame()
    assert future["period"].tolist() == [1997, 2003]
    assert_allclose(future["rate"], standardize(table, STANDARD).to_frame()["rate"].iloc[-1])


def test_a_forecast_standardized_to_its_own_population_has_the_limits_of_its_totals(table):
    future = forecast(table, until=2009)
    own = table.to_frame().query("period == 1991").set_index("age")["exposure"]
    rates = standardize(future, own, ages=(20, 50)).to_frame()
    assert_allclose(rates[["rate", "rate_ci_lower", "rate_ci_upper"]], future.totals().iloc[:, 1:], 1e-5)


def test_each_stratum_of_a_forecast_is_standardized_apart(table):
    frame = table.to_frame()
    both = pd.concat([frame.assign(sex="F"), frame.assign(sex="M", events=2 * frame["events"])])
    names = {name: name for name in ("events", "exposure", "age", "period")}
    future = forecast(LexisTable.from_frame(both, by="sex", **names), "constant")
    rates = standardize(future, STANDARD)
    assert_allclose(rates["M"].to_frame()["rate"], 2 * rates["F"].to_frame()["rate"])
