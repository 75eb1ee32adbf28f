"""Classical fits of strata, and measures by the levels of a covariate, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import apcreg

STANDARD = pd.Series([5, 4, 3, 2, 1], [f"{age}-{age + 4}" for age in range(50, 75, 5)])


@pytest.fixture(scope="module")
def rows():
    axes = {"region": ["east", "north", "west"], "age": range(50, 75, 5), "period": range(1990, 2015, 5)}
    rows = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    slope = 0.01 * (rows["region"] == "west")
    hazard = np.exp(-5 + 0.08 * (rows["age"] - 50) + (slope - 0.02) * (rows["period"] - 1990))
    rows["exposure"] = 1e3 * (100 - rows["age"]) * (1 + rows.index // 25)
    return rows.assign(events=np.random.default_rng(0).poisson(hazard * rows["exposure"]))


@pytest.fixture(scope="module")
def table(rows):
    return apcreg.LexisTable.from_frame(
        rows, events="events", exposure="exposure", age="age", period="period", by="region"
    )


def glm(terms, rows):
    rows = rows.assign(cohort=rows["period"] - rows["age"])
    return smf.glm(f"events ~ {terms}", rows, family=sm.families.Poisson(), exposure=rows["exposure"]).fit()


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize(("design", "trend"), [("APC", "C(period)"), ("AC", "cohort")])
def test_differences_are_likelihood_ratios_of_joint_designs(rows, table, design, trend):
    def joint(*own):
        terms = ["C(age)", "C(cohort)", trend, *(f"C(region){each}" for each in own)]
        fit = glm(" + ".join(terms), rows)
        return np.array([fit.deviance, fit.df_resid])

    age, time = "*C(age)", f"*{trend}"
    expected = [
        joint() - joint(""),
        joint(time) - joint(age, time),
        joint(age) - joint(age, time),
        joint(age, time) - joint(age, time, "*C(cohort)"),
    ]
    differences = apcreg.APCModel(table).fit(design).differences
    assert differences.index.tolist() == ["level", "age pattern", "trend", "cohort pattern"]
    assert differences[["statistic", "df"]].to_numpy() == pytest.approx(np.array(expected), rel=1e-6)
    assert differences.loc["trend", "pvalue"] < 1e-6


def test_each_stratum_has_its_own_fit_and_the_curves_overlay(table, tmp_path):
    model = apcreg.APCModel(table)
    fits, west = model.fit("ACP", knots=3), apcreg.APCModel(table.split()["west"]).fit("ACP", knots=3)
    assert fits.net_drift().set_index("region").loc["west"].tolist() == west.net_drift().tolist()
    assert len(model.deviance_table()) == 45
    effects = fits.effects()
    assert len({view.references["cohort"] for view in effects.values()}) == 1
    legend = effects.plot()[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == [f"region = {key}" for key in fits]
    assert model.fit().estimable_functions().tests["region"].nunique() == 3
    fits.save(tmp_path / "fits")
    pd.testing.assert_frame_equal(
        apcreg.StratifiedAPCResults.load(tmp_path / "fits").differences, fits.differences
    )


def test_errors_and_warnings_name_the_stratum(rows):
    rows = rows.assign(events=rows["events"] * (rows["region"] != "east"))
    arguments = {"exposure": "exposure", "age": "age", "period": "period", "by": "region"}
    model = apcreg.APCModel.from_formula("events ~ C(age)", rows, **arguments)
    with pytest.warns(apcreg.FitWarning, match="region = east has no events"):
        fits = model.fit()
    with pytest.raises(apcreg.DataError, match="needs a named design"):
        _ = fits.differences
    short = rows[(rows["region"] == "north") | ((rows["region"] == "west") & (rows["period"] == 1990))]
    with pytest.raises(apcreg.DataError, match="region = west: The design 'APC' does not exist"):
        apcreg.APCModel.from_formula("events ~ 1", short, **arguments).fit()


def test_the_ratio_of_two_levels_is_their_coefficient_with_its_limits(rows, table):
    expected = np.exp(glm("C(age) + C(period) + C(region)", rows).conf_int().loc["C(region)[T.west]"])
    ratio = apcreg.APCModel.from_formula("events ~ C(region)", table).fit("AP").rate_ratio("east")
    for frame in (ratio.to_frame(), ratio.standardized(STANDARD)):
        limits = frame.query("region == 'west'")[["ratio_ci_lower", "ratio_ci_upper"]].to_numpy()
        assert limits == pytest.approx(np.tile(expected, (len(limits), 1)), rel=1e-6)


@pytest.mark.parametrize("kind", [apcreg.TrendModel, apcreg.LexisModel])
def test_rates_and_life_tables_by_the_levels_of_a_covariate(table, kind):
    fit = kind.from_formula("events ~ C(region)", table).fit()
    for result in [fit, *([fit.forecast(2025)] if kind is apcreg.TrendModel else [])]:
        west = apcreg.standardize(result, STANDARD, by="region")["west"].to_frame().iloc[-1]
        hazards = result.predict(age=range(50, 75, 5), period=west["period"], region="west")
        assert west["rate"] == pytest.approx(np.average(hazards, weights=STANDARD))
        lives = result.life_expectancy(end=75, by="region").query("region == 'west'")
        assert lives.iloc[:, -3:].to_numpy() == pytest.approx(
            result.life_expectancy(end=75, region="west").iloc[:, -3:].to_numpy()
        )
    assert len(apcreg.standardize(fit, STANDARD).to_frame()) == 5
    assert fit.rate_ratio().to_frame()["ratio"].iloc[-1] == pytest.approx(
        np.exp(fit.params["C(region)[T.west]"])
    )
    with pytest.raises(apcreg.DataError, match="by='sex' is not a covariate"):
        apcreg.standardize(fit, STANDARD, by="sex")
