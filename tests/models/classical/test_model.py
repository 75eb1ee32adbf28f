"""Formulas, scales and arguments, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

from apcreg import APCModel, DataError, FitWarning, LexisTable

AXES = {"exposure": "pop", "age": "age", "period": "year"}


def glm(formula, data, **options):
    data = data.assign(cohort=data["year"] - data["age"])
    return smf.glm(formula, data, family=sm.families.Poisson(), exposure=data["pop"]).fit(
        tol=1e-12, **options
    )


@pytest.mark.parametrize("scale", [None, "X2", "dev", 2.5])
def test_a_formula_equals_the_glm(by_sex, scale):
    formula = "deaths ~ C(age) + bs(cohort, df=4) + C(sex)"
    fit, expected = (
        APCModel.from_formula(formula, by_sex, **AXES).fit(scale=scale),
        glm(formula, by_sex, scale=scale),
    )
    assert list(fit.params.index) == list(expected.params.index)
    for name in ("params", "bse", "fittedvalues", "scale", "df_resid", "pearson_chi2", "deviance"):
        assert_allclose(getattr(fit, name), getattr(expected, name), rtol=1e-6, err_msg=name)
    assert_allclose(fit.cov_params(), expected.cov_params(), rtol=1e-5, atol=1e-12)
    assert_allclose(fit.t_test("C(sex)[T.M] = 0.2").pvalue, expected.t_test("C(sex)[T.M] = 0.2").pvalue, 1e-4)


def test_predictions_equal_the_glm(by_sex):
    formula = "deaths ~ C(age) + C(cohort) + C(sex)"
    fit = APCModel.from_formula(formula, by_sex, **AXES).fit()
    new = pd.DataFrame({"age": [40, 55], "year": [1990, 2005], "sex": ["M", "F"], "cohort": [1950, 1950]})
    expected = glm(formula, by_sex).get_prediction(new, exposure=np.ones(2)).summary_frame()
    assert_allclose(fit.get_prediction(new).summary_frame(), expected, rtol=1e-6)
    assert np.isnan(fit.predict(age=20, year=1990, sex="F")).all()


def test_a_design_adds_to_the_covariates(by_sex):
    model = APCModel.from_formula("deaths ~ C(sex)", by_sex, **AXES)
    fit, expected = model.fit("AC"), glm("deaths ~ C(sex) + C(age) + C(cohort)", by_sex)
    assert_allclose(fit.params, expected.params[fit.params.index], rtol=1e-6)
    assert model.deviance_table().loc["AC", "deviance"] == pytest.approx(expected.deviance)
    assert fit.predict(age=52, cohort=1940, sex="M")[0] == pytest.approx(expected.mu[29] / by_sex["pop"][29])
    assert "C(sex)[T.M]" in str(summary_col([fit, model.fit()]))


def test_an_empty_formula_is_the_table(by_sex):
    model = APCModel.from_formula("deaths ~ 1", by_sex.sample(frac=1, random_state=0), **AXES)
    assert model.fit().design == "APC"
    assert_allclose(model.fit().to_frame(), APCModel(model.table).fit().to_frame(), rtol=1e-8)


def test_powers_of_a_calendar_year_are_not_aliased(by_sex):
    raw = APCModel.from_formula("deaths ~ age + year + I(year**2.0) + I(year**3.0)", by_sex, **AXES).fit()
    assert raw.deviance == pytest.approx(glm("deaths ~ age + bs(year, df=3)", by_sex).deviance)
    assert raw.params.notna().all()


def test_aliased_terms(by_sex):
    fit = APCModel.from_formula("deaths ~ age + year + cohort", by_sex, **AXES).fit()
    expected = glm("deaths ~ age + year", by_sex)
    assert_allclose(fit.params, [*expected.params, np.nan], rtol=1e-6)
    assert fit.net_drift()["estimate"] == pytest.approx(100 * np.expm1(expected.params["year"]))
    with pytest.warns(FitWarning, match="repeat each other"):
        APCModel.from_formula("deaths ~ C(sex) + I(sex == 'M')", by_sex, **AXES).fit()


def test_a_formula_finds_local_names_and_leaves_the_frame_alone(by_sex):
    def decades(x):
        return x / 10

    before = by_sex.copy()
    fit = APCModel.from_formula("deaths ~ decades(age)", by_sex, subset=by_sex["sex"] == "F", **AXES).fit()
    expected = glm("deaths ~ age", by_sex[by_sex["sex"] == "F"])
    assert fit.params.iloc[1] == pytest.approx(10 * expected.params["age"])
    pd.testing.assert_frame_equal(by_sex, before)


def test_wls_equals_statsmodels(model_of):
    events = np.array([[4, 60, 0], [9, 14, 8], [15, 10, 30]])
    model = model_of(events)
    data = model.table.to_frame().assign(y=np.where(events > 0, events, 0.1).ravel())
    expected = smf.wls("np.log(y / exposure) ~ C(age) + C(period)", data, weights=data["y"]).fit()
    fit = model.fit("AP", method="wls")
    assert expected.scale > 1
    assert_allclose([fit.params, fit.bse], [expected.params, expected.bse])
    assert model_of([[4, 8], [9, 17]]).fit("AP", method="wls").scale == 1


def test_deviance_tests(bladder):
    model = APCModel(bladder)
    full, small = model.fit("APC"), model.fit("AC")
    ratio = small.deviance - full.deviance
    assert_allclose(
        model.deviance_table().loc["AC", ["lr", "df", "pvalue"]], [ratio, 3, stats.chi2.sf(ratio, 3)]
    )
    f = ratio / 3 / (full.pearson_chi2 / 27)
    assert_allclose(model.deviance_table(scale="X2").loc["AC", ["F", "pvalue"]], [f, stats.f.sf(f, 3, 27)])
    assert model.deviance_table(scale=2).loc["AC", "lr"] == pytest.approx(ratio / 2)
    tested = model.deviance_table(against="Ad").dropna(subset="pvalue")
    assert list(tested.index) == ["A", "t", "tA", "tP", "tC", "1"]
    assert list(model.deviance_table(against="P").dropna(subset="pvalue").index) == ["tP", "1"]


def test_knots_lie_at_quantiles_of_the_events(lung):
    fit = APCModel(lung).fit("AC", knots={"age": 3})
    assert {axis: len(knots) for axis, knots in fit.knots.items()} == {"age": 3, "cohort": 5}
    frame = lung.to_frame()
    older = frame["period"] - frame["age"] > frame["cohort"]
    ages = np.repeat(frame["age"] + np.where(older, 10 / 3, 5 / 3), frame["events"].astype(int))
    assert_allclose(fit.knots["age"], np.quantile(ages, [1 / 6, 1 / 2, 5 / 6]))


def test_strata_are_fitted_apart_unless_the_formula_names_them(by_sex):
    table = LexisTable.from_frame(by_sex, events="deaths", by="sex", **AXES)
    for model in (APCModel(table), APCModel.from_formula("events ~ age", table)):
        assert list(model.fit()) == list(table.split())
    fit = APCModel.from_formula("events ~ C(sex)", table).fit("Ad")
    assert fit.deviance == pytest.approx(glm("deaths ~ C(sex) + C(age) + year", by_sex).deviance)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"design": "apc"}, "design='apc' is not known"),
        ({"design": "events ~ age"}, "from_formula"),
        ({"method": "ols"}, "method='ols'"),
        ({"design": "AC-P", "method": "wls"}, "maximum likelihood only"),
        ({"scale": "pearson"}, "scale='pearson'"),
        ({"scale": 0}, "scale must be a positive"),
        ({"knots": 1}, "at least 2"),
        ({"knots": [50, 60]}, "which axis"),
        ({"knots": {"A": 3}}, "key 'A'"),
        ({"knots": {"age": [60, 50]}}, "increasing"),
        ({"knots": {"age": "many"}}, "increasing"),
        ({"knots": {"period": [50, 60]}}, "within the data"),
    ],
)
def test_bad_arguments(bladder, arguments, message):
    with pytest.raises(DataError, match=message):
        APCModel(bladder).fit(**arguments)


def test_other_refusals(by_sex, model_of):
    model = APCModel.from_formula("deaths ~ C(age)", by_sex, **AXES)
    for call, message in [
        (lambda: model.fit("AC"), r"own time term 'C\(age\)'"),
        (model.deviance_table, "own time term"),
        (lambda: model.fit(knots=4), "named design"),
        (lambda: APCModel(by_sex), "from_formula"),
        (model_of([[0, 0], [0, 0]]).fit, "no events"),
        (lambda: model_of([[1, 2], [3, 5]]).fit(scale="X2"), "needs residuals"),
    ]:
        with pytest.raises(DataError, match=message):
            call()
