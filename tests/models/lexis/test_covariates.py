import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import apcreg


def glm_on_regions(fit, data, terms):
    region = data.merge(fit.to_frame()[["age", "period", "region"]])["region"]
    columns = patsy.dmatrix(terms, data, return_type="dataframe").drop(columns="Intercept")
    design = columns.join(pd.get_dummies(region, dtype=float).rename(columns="region[{}]".format))
    return sm.GLM(data["deaths"], design, sm.families.Poisson(), exposure=data["years"].to_numpy()).fit(
        tol=1e-13
    )


@pytest.mark.parametrize(
    "terms", ["C(sex)", "C(sex) + dose + C(age)", "C(sex):age", "C(sex) * bs(age, df=4)"]
)
@pytest.mark.parametrize("criterion", ["mdl", "ebic"])
def test_the_refit_equals_a_glm_on_region_dummies(formula_model, two_sexes, terms, criterion, backend):
    fit = formula_model(f"deaths ~ {terms}").fit(criterion=criterion, backend=backend)
    glm = glm_on_regions(fit, two_sexes, terms)
    assert fit.n_regions > 1
    pd.testing.assert_series_equal(fit.params, glm.params, rtol=0, atol=1e-6)
    pd.testing.assert_series_equal(fit.bse, glm.bse, rtol=0, atol=1e-6)
    assert_allclose(fit.cov_params(), glm.cov_params(), atol=1e-8)
    assert_allclose([fit.llf, fit.aic, fit.df_resid], [glm.llf, glm.aic, glm.df_resid])
    assert_allclose(np.log(fit.get_prediction().conf_int()), glm.t_test(glm.model.exog).conf_int(), atol=1e-6)

    pair = fit.rate_ratios().iloc[0]
    hypothesis = f"region[{pair['region']:.0f}] = region[{pair['reference']:.0f}]"
    test = glm.t_test(hypothesis)
    assert_allclose(np.log(pair[["ratio_ci_lower", "ratio_ci_upper"]]), test.conf_int()[0], atol=1e-6)
    assert_allclose(fit.t_test(hypothesis).tvalue, test.tvalue.ravel(), rtol=1e-6)

    if "age" in terms:
        return
    share = (fit.regions["events"] / two_sexes["deaths"].sum()).to_numpy()
    against_mean = np.pad(np.eye(len(share)) - share, ((0, 0), (len(glm.params) - len(share), 0)))
    limits = fit.regions[["ratio_ci_lower", "ratio_ci_upper"]]
    assert_allclose(np.log(limits), glm.t_test(against_mean).conf_int(), atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"penalty": "l2"}, {"penalty": None}])
@pytest.mark.parametrize("terms", ["C(sex) + C(age)", "C(old) + dose"])
@pytest.mark.filterwarnings("ignore:Aliased")
def test_with_a_term_in_an_axis_the_ratio_is_fitted_over_expected(formula_model, two_sexes, terms, options):
    rows = two_sexes.assign(old=two_sexes["age"] >= two_sexes["age"].median())
    fit = formula_model(f"deaths ~ {terms}", rows).fit(**options)
    alone = sm.GLM.from_formula(
        f"deaths ~ {terms}", rows, family=sm.families.Poisson(), exposure=rows["years"]
    )
    cells = fit.to_frame()
    rows = rows.assign(fitted=fit.fittedvalues, expected=alone.fit().fittedvalues).merge(
        cells[["age", "period"]].assign(level=cells.get("region", cells.index), ratio=cells["ratio"])
    )
    sums = rows.groupby("level")[["fitted", "expected"]].transform("sum")
    assert_allclose(rows["ratio"], sums["fitted"] / sums["expected"], rtol=1e-6)


def test_the_limits_of_a_ratio_against_the_formula_match_simulation(formula_model, two_sexes):
    fit = formula_model("deaths ~ C(sex) + C(age)").fit()
    rows = two_sexes.merge(fit.to_frame()[["age", "period", "region"]], how="left")
    design = patsy.dmatrix("C(sex) + C(age)", rows)
    in_first = (rows["region"] == 0).to_numpy()
    draws = []
    for deaths in np.random.default_rng(0).poisson(fit.fittedvalues, (150, len(rows))):
        expected = sm.GLM(deaths, design, sm.families.Poisson(), exposure=rows["years"]).fit().mu
        draws.append(np.log(deaths[in_first].sum() / np.asarray(expected)[in_first].sum()))
    first = fit.regions.iloc[0]
    assert np.log(first["ratio_ci_upper"] / first["ratio"]) / 1.96 == pytest.approx(np.std(draws), rel=0.15)


def test_an_age_curve_leaves_only_the_step_to_the_surface(formula_model):
    fit = formula_model("deaths ~ C(sex) + dose + age").fit()
    assert list(fit.regions["period_start"]) == [1980, 2000]
    assert np.exp(fit.params["C(sex)[T.M]"]) == pytest.approx(1.5, rel=0.05)
    assert fit.to_frame()["ratio"].nunique() == 2


def test_the_missing_axis_is_available_by_name(formula_model, two_sexes):
    named = formula_model("deaths ~ cohort").fit("l2", kappa=5)
    own = formula_model("deaths ~ born", two_sexes.eval("born = period - age")).fit("l2", kappa=5)
    assert named.params["cohort"] == pytest.approx(own.params["born"])
    assert_allclose(named.predict(age=50, cohort=1950), own.predict(age=50, period=2000, born=1950))


def test_new_rows_are_predicted_like_fitted_ones(formula_model, two_sexes):
    fit = formula_model("deaths ~ C(sex) + bs(age, df=4) + center(dose)").fit()
    assert_allclose(fit.predict(two_sexes.iloc[[70, 3, 9]]), fit.predict().iloc[[70, 3, 9]])
    with pytest.raises(apcreg.DataError, match="needs the column 'dose'"):
        fit.predict(age=50, period=2000, sex="F")


@pytest.mark.parametrize("penalty", ["l0", "l1", "l2", None])
def test_a_level_without_events_is_flagged_and_fitted_at_0(formula_model, two_sexes, penalty):
    extra = two_sexes.query("sex == 'F'").assign(sex="X", deaths=0)
    with pytest.warns(apcreg.FitWarning, match=r"No finite estimate for C\(sex\)\[T.X\]"):
        fit = formula_model("deaths ~ C(sex)", pd.concat([two_sexes, extra], ignore_index=True)).fit(penalty)
    assert fit.params["C(sex)[T.X]"] == -np.inf
    assert fit.predict(age=50, period=2000, sex="X")[0] == 0
    assert_allclose(
        fit.predict()[: len(two_sexes)], formula_model("deaths ~ C(sex)").fit(penalty).predict(), rtol=1e-5
    )


def test_a_column_that_the_regions_span_is_reported(formula_model, two_sexes):
    with pytest.warns(apcreg.FitWarning, match="Aliased with the regions.*age"):
        fit = formula_model("deaths ~ C(sex) + age").fit(None)
    assert np.isnan(fit.params["age"])
    assert fit.df_resid == 128 - 65
    assert "Aliased" in str(fit.summary())


def test_subset_and_missing_choose_rows(formula_model, two_sexes):
    young = two_sexes["age"] < 60
    expected = formula_model("deaths ~ dose", two_sexes[young]).fit("l2", kappa=5).params
    assert_allclose(formula_model("deaths ~ dose", subset=young).fit("l2", kappa=5).params, expected)
    holed = two_sexes.assign(dose=two_sexes["dose"].mask(two_sexes.index == 5))
    with pytest.warns(apcreg.DataWarning, match="dose"):
        assert formula_model("deaths ~ dose", holed).fit().nobs == 127
    with pytest.raises(apcreg.DataError, match="'dose' is missing"):
        formula_model("deaths ~ dose", holed, missing="raise")


def test_summary_col_sets_fits_side_by_side(formula_model):
    model = formula_model("deaths ~ C(sex)")
    fits = [model.fit(), model.fit("l2")]
    table = summary_col(fits, regressor_order=["C(sex)[T.M]"], drop_omitted=True, stars=False).tables[0]
    assert list(table.loc["C(sex)[T.M]"]) == [f"{fit.params['C(sex)[T.M]']:.4f}" for fit in fits]


def test_a_steep_interaction_with_calendar_years_fits(formula_model, two_sexes):
    is_man = two_sexes["sex"] == "M"
    data = two_sexes.assign(deaths=two_sexes["deaths"] * np.exp(is_man * (2000 - two_sexes["period"]) / 2.5))
    raw, centred = (
        formula_model(f"deaths ~ C(sex) * I(period{x})", data).fit(kappa=5) for x in ("", " - 2000")
    )
    assert_allclose(raw.predict(), centred.predict(), rtol=1e-5)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore::apcreg.FitWarning")
def test_a_handful_of_people_with_many_empty_levels_fit(seed):
    records = apcreg.datasets.simulate("smooth", 3 + 4 * seed, step=10, rng=seed)
    records["sex"] = np.resize(["F", "M"], len(records))
    table = apcreg.LexisTable.from_records(
        records, origin="birth", exit="exit", event="event", age=20, cohort=20, by="sex"
    )
    model = apcreg.LexisModel.from_formula("events ~ C(sex) + C(age)", table)
    assert model.fit().fittedvalues.sum() == pytest.approx(records["event"].sum())
    assert np.isfinite(model.fit(criterion="cv", folds=2, rng=seed).path["cv"]).all()


@pytest.mark.parametrize("options", [{}, {"penalty": "l2", "kappa": 1e6}])
def test_a_steep_uncentred_covariate_fits_like_a_centred_one(formula_model, two_sexes, options):
    data = two_sexes.assign(deaths=two_sexes["deaths"] * np.exp((two_sexes["period"] - 2000) / 10))
    raw, centred = (
        formula_model(f"deaths ~ np.log(period{x})", data).fit(**options) for x in ("", " / 2000")
    )
    assert raw.params.iloc[0] == pytest.approx(centred.params.iloc[0])
    assert raw.params.iloc[0] * np.log(2000) > 709  # exp() of it overflows
    assert_allclose(raw.predict(), centred.predict(), rtol=1e-6)
