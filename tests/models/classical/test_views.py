"""The identified views, beyond the reference numbers."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from apcreg import APCModel, DataError

AXES = {"exposure": "pop", "age": "age", "period": "year"}
VIEWS = ["canonical", "estimable_functions", "effects"]


@pytest.mark.parametrize("view", VIEWS)
def test_views_do_not_depend_on_the_coding(bladder, view):
    formula = "events ~ 0 + C(cohort) + C(period, Sum) + C(age, Helmert)"
    ours, theirs = (
        getattr(model.fit(), view)() for model in (APCModel(bladder), APCModel.from_formula(formula, bladder))
    )
    numbers = ["time", "estimate", "ci_lower", "ci_upper"]
    assert_allclose(ours.to_frame()[numbers], theirs.to_frame()[numbers], rtol=1e-7, atol=1e-9)
    assert_allclose(ours.tests, theirs.tests, rtol=1e-6)


def test_the_canonical_parameter_has_one_entry_a_degree_of_freedom(bladder):
    model = APCModel(bladder)
    for design in model.deviance_table().index:
        fit = model.fit(design)
        assert len(fit.canonical().to_frame()) == fit.edf, design
    assert model.fit("P").canonical().functions == ["level", "period_slope", "dd_period"]


def test_ml_estimable_functions_equal_a_direct_calculation(bladder):
    fit = APCModel(bladder).fit("APC")
    view, log_rates = fit.estimable_functions(), np.log(fit.predict().to_numpy()).reshape(11, 5)
    slopes = np.polyfit(5 * np.arange(5), log_rates.T, 1)[0]
    assert_allclose(view["local_drift"]["estimate"], 100 * np.expm1(slopes))
    period = view["period_deviation"]["estimate"].to_numpy()
    cohort = view["cohort_ratio"]["estimate"].to_numpy()[
        10 + np.subtract.outer(-np.arange(11), -np.arange(5))
    ]
    assert_allclose(np.log(view["longitudinal_age"][["estimate"]].to_numpy() * cohort) + period, log_rates)
    assert list(view.tests["df"]) == [1, 9, 3, 13, 4, 14, 11]


def test_references_can_be_chosen(bladder):
    fit = APCModel(bladder).fit("APC")
    view = fit.estimable_functions(reference_age=60, reference_period=1955, reference_cohort=1900)
    assert view.references == {"age": 62.5, "period": 1957.5, "cohort": 1900}
    usual = fit.estimable_functions()
    for name, time in [("longitudinal_age_ratio", 62.5), ("period_ratio", 1957.5), ("cohort_ratio", 1900)]:
        assert_allclose(view[name]["estimate"], usual[name]["estimate"] / usual[name]["estimate"][time])
    with pytest.raises(DataError, match="reference_age must be a number from 25 to 80"):
        fit.estimable_functions(reference_age=1960)


@pytest.mark.parametrize("weights", ["equal", "exposure", "events"])
@pytest.mark.parametrize(
    ("design", "reference"),
    [
        ("APC", {}),
        ("ACP", {"reference_period": 1966}),
        ("AC-P", {"reference_cohort": 1911}),
        ("AP", {}),
        ("Ad", {}),
    ],
)
def test_effects_multiply_to_the_fitted_rates(bladder, design, reference, weights):
    fit, cells = APCModel(bladder).fit(design), bladder.to_frame()
    view = fit.effects(weights=weights, **reference)
    times = {
        "age": cells["age"] + 2.5,
        "period": cells["period"] + 2.5,
        "cohort": cells["period"] - cells["age"],
    }
    parts = {axis: view[axis]["estimate"].loc[time].to_numpy() for axis, time in times.items()}
    assert_allclose(np.prod(list(parts.values()), axis=0), fit.predict())
    if design != "AC-P":
        flat = "period" if "cohort" in view.references else "cohort"
        weight = np.ones(len(cells)) if weights == "equal" else cells[weights]
        assert_allclose(
            np.polyfit(times[flat] - 1950, np.log(parts[flat]), 1, w=np.sqrt(weight)), 0, atol=1e-10
        )


def test_views_hold_covariates_at_a_value(by_sex):
    fit = APCModel.from_formula("deaths ~ C(age) + C(sex) * year", by_sex, **AXES).fit()
    slope, extra = fit.params[["year", "C(sex)[T.M]:year"]]
    assert fit.net_drift()["estimate"] == pytest.approx(100 * np.expm1(slope))
    assert fit.net_drift(sex="M")["estimate"] == pytest.approx(100 * np.expm1(slope + extra))
    assert fit.effects().references["sex"] == "F"
    men = fit.effects(reference_period=1990, sex="M")["age"]
    assert_allclose(men["estimate"], fit.predict(age=men.index, year=1990, sex="M"))
    with pytest.raises(DataError, match="sexe= is neither .* Its covariates are 'sex'"):
        fit.net_drift(sexe="M")


def test_views_refuse_what_they_cannot_show(by_sex, bladder):
    fit = APCModel.from_formula("deaths ~ age * year", by_sex, **AXES).fit()
    model = APCModel(bladder)
    for call, message in [
        (fit.net_drift, "'age:year' is not a function of age, period or cohort alone"),
        (lambda: model.fit().effects(reference_cohort=1900, reference_period=1960), "not both"),
        (lambda: model.fit("AC-P").effects(reference_period=1960), "keeps the drift in the cohort"),
        (lambda: model.fit().net_drift(weights="Y"), "weights='Y'"),
        (lambda: model.fit().effects()["drift"], "Use one of 'age', 'period', 'cohort'"),
        (lambda: model.fit().canonical().plot("level"), "Choose among dd_age"),
        (lambda: model.fit().effects().plot(ax=plt.subplots()[1]), "1 axes for 3 functions"),
        (lambda: model.plot_rates("age", "age"), "lines='age'"),
    ]:
        with pytest.raises(DataError, match=message):
            call()


@pytest.mark.parametrize(("view", "n_panels"), list(zip(VIEWS, [3, 9, 3], strict=True)))
def test_each_view_has_a_frame_a_summary_and_a_plot(bladder, view, n_panels):
    view = getattr(APCModel(bladder).fit(), view)()
    wide, narrow = view.to_frame(), view.to_frame(alpha=0.5)
    assert list(wide["function"].unique()) == view.functions
    assert (wide["ci_lower"] <= narrow["ci_lower"]).all()
    assert (narrow["ci_lower"] <= wide["estimate"]).all()
    assert "Wald tests" in str(view.summary())
    assert view.functions[0] in repr(view)
    assert len(view.plot()) == n_panels


def test_plots_show_the_numbers(bladder):
    model = APCModel(bladder)
    view = model.fit("ACP").effects()
    ax = view.plot("age", per=1000, label="$1")
    assert model.fit("AC").effects().plot("age", ax=ax) is ax
    assert_allclose(ax.lines[0].get_ydata(), 1000 * view["age"]["estimate"])
    assert ax.lines[0].get_color() != ax.lines[1].get_color()
    assert ax.get_legend().get_texts()[0].get_text() == r"\$1"
    for draw in (model.fit("AC").plot, model.fit("AC").plot_residuals):
        assert draw(plane="age-cohort").get_xlabel() == "Year of birth"


def test_observed_rates_as_lines(bladder, lung, testis):
    rates = (bladder.events / bladder.exposure).reshape(11, 5)
    ax = APCModel(bladder).plot_rates(per=1)
    assert_allclose([line.get_ydata() for line in ax.lines], rates.T)
    assert ax.lines[0].get_label() == "[1955, 1960)"
    ax = APCModel(bladder).plot_rates("cohort", "age", per=1)
    assert_allclose(ax.lines[0].get_xydata(), np.column_stack([np.arange(1930, 1955, 5), rates[0]]))
    squares = lung.reparametrize("age-period")
    ax = APCModel(lung).plot_rates("period", per=1)
    assert_allclose(np.ravel([line.get_ydata() for line in ax.lines]), squares.events / squares.exposure)
    assert APCModel(testis).plot_rates().get_legend() is None  # a colour bar instead


def test_the_users_text_stays_text(by_sex):
    data = by_sex.assign(sex=by_sex["sex"].map({"F": "<b>F_1", "M": "<i>M&"}))
    fit = APCModel.from_formula("deaths ~ C(sex)", data, **AXES).fit("Ad")
    for summary in (fit.summary(), fit.effects().summary()):
        assert "<b>" not in summary.as_html()
        assert "<i>" not in summary.as_html()
        assert r"F\_1" in summary.as_latex()
