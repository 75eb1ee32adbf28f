"""What strata do together: ratios, predictions and life tables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import apcreg
from apcreg import DataError, LexisModel


@pytest.fixture(scope="module")
def raw(bladder_model, two_sexes):
    return bladder_model("cases ~ 1", two_sexes, LexisModel, by="sex").fit(None)


def test_the_ratio_of_raw_rates_has_the_textbook_limits(raw):
    women, men = (raw[sex].to_frame() for sex in "FM")
    found = raw.rate_ratio(reference="F").to_frame()
    assert list(found) == ["age", "period", "sex", "ratio", "ratio_ci_lower", "ratio_ci_upper"]
    assert set(found["sex"]) == {"M"}
    both = (women["events"] > 0) & (men["events"] > 0)
    ratio, se = men["events"] / women["events"], np.sqrt(1 / men["events"] + 1 / women["events"])
    assert_allclose(found["ratio"], ratio)
    assert_allclose(found["ratio_ci_upper"][both], (ratio * np.exp(1.959964 * se))[both], rtol=1e-6)
    assert not both.all()
    assert (found["ratio_ci_lower"] <= 1)[~both].all() and (found["ratio_ci_upper"] >= 1)[~both].all()


def test_the_map_hatches_the_cells_that_may_equal_1(raw):
    ratio = raw.rate_ratio()
    frame, ax = ratio.to_frame().dropna(), ratio.plot()
    unclear = (frame["ratio_ci_lower"] <= 1) & (frame["ratio_ci_upper"] >= 1)
    assert 0 < len(ax.collections[1].get_paths()) == unclear.sum() < len(frame)
    assert ax.get_title() == "sex = M over F"


def test_the_ratio_of_standardized_rates(raw):
    observed = apcreg.standardize(raw.model.table, "europe2013", ages=(35, 75))
    women, men = observed["F"].to_frame(), observed["M"].to_frame()
    se = np.hypot(men["se"] / men["rate"], women["se"] / women["rate"])
    found = raw.rate_ratio("F").standardized("europe2013", ages=(35, 75))
    assert_allclose(found["ratio_ci_lower"], men["rate"] / women["rate"] * np.exp(-1.959964 * se), rtol=1e-6)


def test_a_reference_within_each_value_of_another_column(bladder_model, two_sexes, raw):
    data = pd.concat([two_sexes.assign(area="n"), two_sexes.assign(area="s", cases=two_sexes["cases"] * 2)])
    fits = bladder_model("cases ~ 1", data, LexisModel, by=["area", "sex"]).fit(None)
    within = fits.rate_ratio({"sex": "F"}).to_frame()
    assert_allclose(within["ratio"], np.tile(raw.rate_ratio().to_frame()["ratio"], 2))
    assert_allclose(fits.rate_ratio(("n", "F")).to_frame().query("sex == 'F'")["ratio"].dropna(), 2)
    with pytest.raises(DataError, match=r"'F' is not a fitted stratum.*\{'area': 'n'\}"):
        fits.rate_ratio("F")


def test_each_row_is_predicted_by_its_stratum(raw, two_sexes):
    rows = two_sexes.sample(30, random_state=0)
    assert_allclose(raw.predict(rows), rows["cases"] / rows["person_years"])
    assert_allclose(raw.predict(rows, exposure="person_years"), rows["cases"])
    assert_allclose(raw.predict().loc[rows.index], raw.predict(rows))
    both = raw.get_prediction(age=25, period=1960, sex=["M", "F", None]).summary_frame()
    assert_allclose(both.iloc[[1]], raw["F"].get_prediction(age=25, period=1960).summary_frame())
    assert both.iloc[2].isna().all()
    for values, message in [({}, "value for 'sex'"), ({"sex": "X"}, "sex = X is not"), ({"sx": "F"}, "sx=")]:
        with pytest.raises(DataError, match=message):
            raw.predict(age=50, period=1960, **values)


def test_tables_and_curves_of_all_strata(raw):
    men = raw["M"].life_expectancy(end=80)
    assert_allclose(raw.life_expectancy(end=80).query("sex == 'M'")[list(men)], men)
    assert_allclose(raw.annual_change().query("sex == 'M'").drop(columns="sex"), raw["M"].annual_change())
    assert [line.get_label() for line in raw.plot_survival().lines] == [f"Period 1975, sex {x}" for x in "FM"]
    with pytest.raises(AttributeError, match="TrendModel"):
        _ = raw.changes
    with pytest.raises(DataError, match="TrendModel"):
        raw.forecast(until=1990)


def test_the_summary_gives_exact_limits_for_the_crude_rates(raw):
    events, exposure = raw.comparison.loc["F", ["events", "exposure"]]
    upper = 1e5 * stats.chi2.ppf(0.95, 2 * events + 2) / 2 / exposure
    assert f"{upper:.2f}" in str(raw.summary(0.1, per=1e5))
