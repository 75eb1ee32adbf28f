"""Predictions, lines, summaries and errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.summary import Summary

import apcreg


@pytest.fixture(scope="module")
def smooth(testis):
    return testis.fit("l2", kappa=10)


def test_any_two_coordinates_name_a_cell(smooth):
    expected = smooth.to_frame().set_index(["age", "period"])["hazard"][30, 1970]
    for point in ({"age": 31, "period": 1971}, {"age": 31, "cohort": 1940}, {"period": 1971, "cohort": 1940}):
        assert smooth.predict(**point)[0] == pytest.approx(expected)
    assert np.isnan(smooth.predict(age=95, period=1971)[0])
    assert smooth.predict(age=31, period=1971, cohort=1940)[0] == pytest.approx(expected)
    with pytest.raises(apcreg.DataError, match="cohort=1800 does not agree"):
        smooth.predict(age=31, period=1971, cohort=1800)


def test_survival_integrates_the_hazard_along_a_cohort(smooth):
    ages = np.arange(0.25, 46.5, 0.5)
    curve = smooth.survival(cohort=1950.5).iloc[-1]
    assert curve["age"] == 46.5
    assert curve["cumulative_hazard"] == pytest.approx(smooth.predict(age=ages, cohort=1950.5).sum() / 2)
    assert curve["survival"] == pytest.approx(np.exp(-curve["cumulative_hazard"]))
    line = smooth.slice(cohort=1950.5)
    assert (line["hazard"] * (line["end"] - line["start"])).sum() == pytest.approx(curve["cumulative_hazard"])


def test_survival_limits_use_the_covariance_between_cells(smooth):
    names = [f"cell[{age}, 1970]" for age in range(0, 90, 3)]
    steps = 3 * np.exp(smooth.params[names])
    se = np.sqrt(steps @ smooth.cov_params(names) @ steps) / steps.sum()
    last = smooth.survival(period=1971).iloc[-1]
    assert_allclose(last["cumulative_hazard_ci_upper"], steps.sum() * np.exp(1.959964 * se), rtol=1e-6)


def test_the_summary_lists_each_region(model_of, step):
    summary = model_of(step).fit().summary()
    assert isinstance(summary, Summary)
    text = " ".join(str(summary).split())
    assert f"[0, 8) [2005, 2010) 40 {step[:, 5:].sum():,} 4,000 {step[:, 5:].mean() / 100:.4f}" in text
    assert "ignore the selection" in text


def test_the_summary_stays_short_with_many_regions(testis):
    fit = testis.fit(kappa=0.03)
    assert fit.n_regions > 200
    assert len(str(fit.summary()).splitlines()) < 70
    assert f"of {fit.n_regions}" in str(fit.summary())
    assert len(fit.summary(max_rows=None).tables[1].data) == fit.n_regions + 1


def test_users_text_stays_text(formula_model, two_sexes):
    data = two_sexes.replace({"sex": {"M": "x<b>&$_%"}})
    fit = formula_model("deaths ~ C(sex)", data).fit()
    assert "x&lt;b&gt;&amp;" in fit.summary().as_html()
    assert r"\&\$\_\%" in fit.summary().as_latex()
    by = formula_model("deaths ~ 1", data, by="sex").fit()
    assert "<b>" not in by._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": "lasso"}, "penalty='lasso' is not known"),
        ({"penalty": 3}, "a power from 0 to 2"),
        ({"penalty": None, "kappa": 1}, "takes no kappa"),
        ({"criterion": "reml"}, "does not go with an L0 penalty"),
        ({"penalty": "l2", "criterion": "mdl"}, "'reml', 'cv'"),
        ({"kappa": -1}, "not negative; got -1"),
        ({"kappa": [1, np.nan]}, "finite"),
        ({"kappa": []}, "takes numbers"),
        ({"kappa": "auto"}, "takes numbers"),
        ({"kappa": {"age": 1, "period": 2}}, "needs penalty='l2'"),
        ({"penalty": "l2", "kappa": {"age": 1}}, "'period' has none"),
        ({"penalty": "l2", "kappa": {"age": 1, "cohort": 2}}, "names 'cohort'"),
        ({"penalty": "l2", "kappa": [0, 1]}, "positive kappas"),
        ({"penalty": "l1", "order": 2}, "needs penalty='l2'"),
        ({"penalty": "l2", "order": 3}, "order=3"),
        ({"weights": {"age": [1, 2]}}, r"shape \(2,\)"),
        ({"weights": {"age": -2}}, "not negative"),
        ({"weights": [1, 2]}, "dict by axis"),
        ({"scale": "dev"}, "'X2'"),
        ({"scale": 0}, "positive"),
        ({"holdout": 1}, "between 0 and 1"),
        ({"penalty": "l2", "holdout": 0.5}, "needs penalty='l0'"),
        ({"penalty": "l2", "reweighting": "l1"}, "power from 0 to 1"),
        ({"sample_size": 0.5}, "at least 1"),
        ({"folds": 1}, "at least 2"),
        ({"rng": "seed"}, "rng must be"),
        ({"backend": "gpu"}, "backend='gpu'"),
        ({"n_jobs": 0}, "n_jobs must be"),
    ],
)
def test_bad_arguments_are_named(testis, options, message):
    with pytest.raises(apcreg.DataError, match=message):
        testis.fit(**options)


def test_other_mistakes_are_named(testis, model_of, smooth):
    with pytest.raises(TypeError, match="alpha"):
        testis.fit(alpha=1)
    with pytest.raises(apcreg.DataError, match="no events at all"):
        model_of([[0, 0]]).fit()
    with pytest.raises(apcreg.DataError, match="needs a LexisTable"):
        apcreg.LexisModel(testis.table.to_frame())
    with pytest.raises(apcreg.DataError, match="not on the path"):
        smooth.at(11)
    with pytest.raises(apcreg.DataError, match="no regions"):
        smooth.rate_ratios()


def test_curves_stop_where_follow_up_does(model_of):
    fit = model_of([[9], [8], [0]], [[100], [100], [0]]).fit("l2", kappa=1)
    assert fit.survival(period=2000)["age"].max() == fit.slice(period=2000)["end"].max() == 2
