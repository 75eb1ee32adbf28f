"""Arguments and tests that mean what they do in statsmodels' GLM."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from apcreg import APCModel, DataError, LexisModel, LexisTable

FORMULA = "cases ~ age + I(age ** 2) + period"


@pytest.fixture(scope="module")
def data(bladder):
    return bladder.assign(known=np.random.default_rng(0).normal(0, 0.1, len(bladder)))


@pytest.fixture(scope="module")
def glm(data):
    options = {"exposure": data["person_years"], "offset": data["known"], "family": sm.families.Poisson()}
    return sm.GLM.from_formula(FORMULA, data, **options).fit(tol=1e-12)


@pytest.fixture(scope="module")
def fit(bladder_model, data):
    return bladder_model(FORMULA, data, offset="known").fit()


def test_every_way_to_give_an_offset(bladder_model, data, glm):
    ways = [
        {"offset": "known"},
        {"offset": data["known"][::-1]},
        {"offset": data["known"].to_numpy(), "exposure": data["person_years"].to_numpy()},
        {"offset": data["known"] + np.log(data["person_years"]), "exposure": None},
    ]
    for options in ways:
        assert_allclose(bladder_model(FORMULA, data, **options).fit().params, glm.params, rtol=1e-6)
    table = LexisTable.from_frame(data, events="cases", exposure="person_years", age="age", period="period")
    known = table.to_frame().merge(data)["known"]
    assert APCModel.from_formula(
        FORMULA.replace("cases", "events"), table, offset=known
    ).fit().llf == pytest.approx(glm.llf)
    assert_allclose(LexisModel(table, offset=known).table.exposure, table.exposure * np.exp(known))


def test_bad_offsets_are_named(bladder_model, data):
    for offset, message in [
        ("person_years", "on the log scale"),
        ([0, 1], "2 values for 55 rows"),
        (data["known"].iloc[:9], "index of offset="),
        ("nothing", "no column 'nothing'"),
    ]:
        with pytest.raises(DataError, match=message):
            bladder_model(FORMULA, data, offset=offset)


def test_predicted_counts(fit, glm, data):
    new = data.iloc[[40, 3]]
    expected = glm.get_prediction(new, exposure=new["person_years"], offset=new["known"]).summary_frame()
    assert_allclose(
        fit.get_prediction(new, exposure="person_years", offset="known").summary_frame(), expected, rtol=1e-6
    )
    assert_allclose(fit.predict(new, exposure=new["person_years"], offset=new["known"]), expected["mean"])
    assert_allclose(fit.predict(age=50, period=1960, exposure=1e5), 1e5 * fit.predict(age=50, period=1960))
    with pytest.raises(DataError, match="holds -1"):
        fit.predict(new, exposure=-1)


def test_a_covariate_named_exposure_stays_a_covariate(bladder_model, data):
    named = bladder_model("cases ~ age + exposure", data.assign(exposure=data["known"])).fit()
    plain = bladder_model("cases ~ age + known", data).fit()
    assert_allclose(
        named.predict(age=50, period=1960, exposure=2), plain.predict(age=50, period=1960, known=2)
    )


def test_joint_tests(fit, glm):
    hypothesis = "period = 0.016, I(age ** 2) = -0.0015"
    ours, theirs = fit.f_test(hypothesis), glm.f_test(hypothesis)
    assert_allclose([ours.fvalue, ours.pvalue, ours.df_num], [theirs.fvalue, theirs.pvalue, 2], rtol=1e-4)
    for scalar in (True, False):
        ours, theirs = fit.wald_test(hypothesis, scalar=scalar), glm.wald_test(hypothesis, scalar=scalar)
        assert np.shape(ours.statistic) == np.shape(theirs.statistic)
        assert_allclose(ours.statistic, theirs.statistic, rtol=1e-5)
    assert fit.wald_test("period = 0, 2 * period = 0").statistic == pytest.approx(glm.tvalues["period"] ** 2)


def test_response_residuals_and_the_parameters_of_strata(bladder, two_sexes, bladder_model):
    glm = sm.GLM.from_formula(
        "cases ~ age", bladder, family=sm.families.Poisson(), exposure=bladder["person_years"]
    ).fit()
    results = bladder_model("cases ~ age", bladder).fit()
    assert_allclose(results.resid_response, glm.resid_response, atol=1e-4)
    assert_allclose(results.resid, glm.resid_response, atol=1e-4)

    strata = bladder_model("cases ~ 1", two_sexes, LexisModel, by="sex").fit()
    assert strata.params.index.names == ["sex", None]
    assert strata.params["M"].equals(strata["M"].params)
    assert strata.conf_int(0.1).loc["M"].equals(strata["M"].conf_int(0.1))
