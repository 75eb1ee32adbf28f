"""Against R's apc and Epi and the NCI web tool."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from apcreg import APCModel

NCI_CURVES = {
    "AgeDeviations": ("age_deviation", 1),
    "PerDeviations": ("period_deviation", 1),
    "CohDeviations": ("cohort_deviation", 1),
    "LongAge": ("longitudinal_age", 1e5),
    "LongAgeRR": ("longitudinal_age_ratio", 1),
    "CrossAge": ("cross_sectional_age", 1e5),
    "Long2CrossRR": ("longitudinal_to_cross_sectional", 1),
    "FittedTemporalTrends": ("temporal_trend", 1e5),
    "PeriodRR": ("period_ratio", 1),
    "CohortRR": ("cohort_ratio", 1),
    "FittedCohortPattern": ("cohort_pattern", 1e5),
    "LocalDrifts": ("local_drift", 1),
}
LIMITS = ["estimate", "ci_lower", "ci_upper"]
PLANES = ["age-period", "age-cohort", "period-cohort"]


@pytest.fixture
def reference(data_dir):
    return lambda name: json.loads((data_dir / f"{name}.json").read_text())


@pytest.mark.parametrize("plane", PLANES)
def test_deviance_table_equals_apc(bladder, reference, plane):
    expected = reference("bladder_it_apc")["table"]
    table = APCModel(bladder.reparametrize(plane)).deviance_table()
    assert list(table.index) == expected["model"]
    assert list(table.columns) == ["deviance", "df_resid", "aic", "lr", "df", "pvalue"]
    assert_array_equal(table["df_resid"], expected["df_resid"])
    assert_allclose(table["deviance"], expected["deviance"], rtol=0, atol=5e-4)
    assert_allclose(table["aic"], expected["aic"], rtol=0, atol=5e-4)


@pytest.mark.parametrize("plane", PLANES)
def test_canonical_parameter_equals_apc(bladder, reference, plane):
    expected = reference("bladder_it_apc")["canonical"]
    frame = APCModel(bladder.reparametrize(plane)).fit("APC").canonical().to_frame()
    assert_allclose(frame["estimate"], expected["coef"], rtol=0, atol=1e-8)
    assert_allclose(frame["se"], expected["se"], rtol=1e-4)
    if plane == "age-period":
        names = [f"DD_{row.axis}_{row.time:g}" for row in frame[3:].itertuples()]
        assert names == expected["name"][3:]


@pytest.mark.parametrize("plane", PLANES)
def test_estimable_functions_equal_the_nci_tool(bladder, reference, plane):
    expected = reference("nci_bladder_it")
    fit = APCModel(bladder.reparametrize(plane)).fit("APC", method="wls")
    view = fit.estimable_functions()
    for theirs, (ours, per) in NCI_CURVES.items():
        curve = np.array(expected[theirs])
        assert_allclose(view[ours].index, curve[:, 0])
        assert_allclose(view[ours][LIMITS] * per, curve[:, 1:], rtol=1e-8, err_msg=ours)
    assert_allclose(view.tests, expected["Waldtests"], rtol=1e-8, atol=1e-300)
    assert_allclose(fit.net_drift(), expected["NetDrift"][0], rtol=1e-8)
    assert_allclose(view["net_drift"][LIMITS], expected["NetDrift"], rtol=1e-8)
    for row, name in {0: "intercept", 1: "longitudinal_age_trend", 3: "cross_sectional_age_trend"}.items():
        ours = view[name][["estimate", "se", "ci_lower", "ci_upper"]].iloc[0]
        assert_allclose(ours, expected["Coefficients"][row], rtol=1e-8)


@pytest.fixture
def epi(reference):
    expected = reference("lung_dk_splines")
    return expected, {axis: expected["knots"][axis[0].upper()] for axis in ("age", "period", "cohort")}


@pytest.mark.parametrize("design", ["ACP", "AC-P"])
def test_splines_equal_epi(lung, epi, design):
    expected, knots = epi
    fit = APCModel(lung).fit(design, knots=knots)
    view = fit.effects(reference_cohort=expected["reference_cohort"])
    for axis in knots:
        curve = np.transpose(list(expected[design][axis].values()))
        assert_allclose(view[axis][LIMITS].reset_index(), curve, rtol=1e-7)
    drift = [expected[design]["drift"][name][0] for name in ("exp(Est.)", "2.5%", "97.5%")]
    assert_allclose(1 + fit.net_drift() / 100, drift, rtol=1e-8)


def test_spline_deviances_equal_epi(lung, epi):
    expected, knots = epi
    table = APCModel(lung).deviance_table(knots=knots).loc[["A", "Ad", "AC", "APC", "AP", "Ad"]]
    assert_allclose(table["deviance"], expected["anova"]["Mod. dev."], rtol=1e-10)
    assert_allclose(table["aic"], expected["anova"]["AIC"], rtol=1e-10)
    assert_array_equal(table["df_resid"], expected["anova"]["Mod. df."])


@pytest.mark.parametrize(
    ("weights", "expected"),
    [
        (
            "exposure",
            [3.9906657e-07, 3.3075149e-07, 0.89122771, 0.85083634, 0.62356496, 0.55511659, 1.0181826],
        ),
        ("events", [5.1260787e-07, 4.0284757e-07, 0.84415861, 0.81838157, 0.70521553, 0.68246864, 1.0252057]),
        ("equal", [4.1093546e-07, 3.3919695e-07, 0.87827796, 0.84343768, 0.66973416, 0.62157988, 1.0198297]),
    ],
)
def test_a_reference_period_and_each_weighting_equal_epi(bladder, weights, expected):
    """Epi's apc.fit(parm="APC", ref.p=1966): the first point and lower limit of each curve, and the drift."""
    knots = {"age": [35, 50, 60, 75], "period": [1958, 1967, 1977], "cohort": [1890, 1905, 1920, 1940]}
    fit = APCModel(bladder).fit("ACP", knots=knots)
    view = fit.effects(reference_period=1966, weights=weights)
    first_points = np.ravel([view[axis].iloc[0, :2] for axis in knots])
    assert_allclose(
        [*first_points, 1 + fit.net_drift(weights=weights)["estimate"] / 100], expected, rtol=1e-6
    )
