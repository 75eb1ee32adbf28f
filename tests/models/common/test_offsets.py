"""With an offset beside the exposure, every output is the whole hazard or says that it is a ratio."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import apcreg
from apcreg import APCModel, FitWarning, LexisModel, LexisTable, TrendModel

RATIO = 0.8
AXES = {"age": "age", "period": "period"}


def rows(periods):
    frame = pd.MultiIndex.from_product(
        [range(60, 110, 5), periods, ["F", "M"]], names=["age", "period", "sex"]
    ).to_frame(index=False)
    known = -4.5 + 0.1 * (frame["age"] - 60) - 0.02 * (frame["period"] - 2000) + 0.4 * (frame["sex"] == "M")
    frame = frame.assign(
        known=known, exposure=(2e5 - 1500 * frame["age"]) * np.where(frame["sex"] == "M", 1, 2)
    )
    return frame.assign(hazard=RATIO * np.exp(known), events=RATIO * np.exp(known) * frame["exposure"])


DATA = rows(range(2000, 2008)).sample(frac=1, random_state=0)
CELLS = DATA.groupby(["age", "period"])[["events", "exposure"]].sum().eval("hazard = events / exposure")
TABLE = LexisTable.from_frame(DATA, events="events", exposure="exposure", by="sex", **AXES)
FITS = {LexisModel: {}, TrendModel: {"changes": False}, APCModel: {"design": "AP"}}


def fitted(kind, formula="events ~ 1", **options):
    options = {"exposure": "exposure", "offset": "known"} | options
    return kind.from_formula(formula, DATA.drop(columns="hazard"), **AXES, **options).fit(**FITS[kind])


@pytest.fixture(scope="module", params=FITS)
def fit(request):
    return fitted(request.param, "events ~ C(sex)")


def test_frames_and_predictions_hold_the_whole_hazard(fit, tmp_path):
    fit.save(tmp_path / "fit")
    for each in (fit, type(fit).load(tmp_path / "fit")):
        frame = each.to_frame()
        assert_allclose(frame[["exposure", "hazard"]], CELLS[["exposure", "hazard"]], rtol=1e-4)
        assert_allclose(frame["offset_ratio"], RATIO, rtol=1e-4)
        assert_allclose(each.predict(), DATA["hazard"], rtol=1e-4)
        assert_allclose(each.predict(DATA[["age", "period", "sex"]]), DATA["hazard"], rtol=1e-4)
        assert_allclose(each.predict(DATA.assign(known=-1.0)), RATIO / np.e, rtol=1e-4)
        assert_allclose(each.predict(DATA, offset=0), RATIO, rtol=1e-4)
        assert_allclose(each.predict(DATA, exposure="exposure"), DATA["events"], rtol=1e-4)
    assert "include the offset" in " ".join(str(fit.summary()).split())


def test_limits_equal_those_of_statsmodels():
    family, data = sm.families.Poisson(), DATA.assign(events=DATA["events"].round())
    glm = sm.GLM.from_formula(
        "events ~ age", data, exposure=DATA["exposure"], offset=DATA["known"], family=family
    )
    expected = glm.fit().get_prediction(DATA, offset=DATA["known"]).summary_frame()
    fit = APCModel.from_formula("events ~ age", data, exposure="exposure", offset="known", **AXES).fit()
    assert_allclose(fit.get_prediction(DATA).summary_frame(), expected, rtol=1e-5)


def test_measures_hold_the_whole_hazard(fit):
    hazard = DATA.query("sex == 'M' and period == 2003").sort_values("age")["hazard"].to_numpy()[1:]
    alive = np.exp(-5 * np.append(0, np.cumsum(hazard)))
    years = fit.life_expectancy(65, end=110, period=2003, sex="M")["life_expectancy"]
    assert_allclose(years, np.sum(-np.diff(alive) / hazard), rtol=1e-4)
    assert_allclose(fit.survival(start=65, period=2003, sex="M")["survival"], alive, atol=1e-4)
    assert_allclose(fit.annual_change()["annual_change"].dropna(), 100 * np.expm1(-0.02), atol=0.01)
    rates = [apcreg.standardize(x, ages=(60, 85)).to_frame()["rate"] for x in (fit, TABLE.pool())]
    assert_allclose(*rates, rtol=1e-4)
    lines = fit.plot_slice(period=2003, sex="M", per=1, ax=Figure().subplots()).lines
    assert np.max(lines[0].get_ydata()) == pytest.approx(hazard[-1], rel=1e-4)


def test_regions_and_views_tell_rates_from_ratios():
    fit = fitted(LexisModel)
    region = fit.regions.iloc[0]
    assert region["hazard"] == pytest.approx(DATA["events"].sum() / DATA["exposure"].sum())
    assert region["offset_ratio"] == pytest.approx(RATIO)
    assert_allclose(fit.bootstrap(3).to_frame()["hazard_ci_upper"], CELLS["hazard"], rtol=0.05)
    view = fitted(APCModel).effects()
    assert "person-year" not in str(view.summary()).split("Notes")[0]
    assert "ratio of the hazard to" in repr(view["age"])


def test_strata_of_a_table_and_of_a_frame():
    ordered = TABLE.to_frame()[["age", "period", "sex"]].merge(DATA)
    for fit in (LexisModel(TABLE, offset=ordered["known"]).fit(), fitted(LexisModel, by="sex")):
        assert_allclose(fit.to_frame()["hazard"], ordered["hazard"])
        assert_allclose(fit.predict(DATA, exposure="exposure", offset="known"), DATA["events"])
        assert_allclose(fit.rate_ratio("F").to_frame()["ratio"], np.exp(0.4))
        assert_allclose(fit.comparison["exposure"], DATA.groupby("sex")["exposure"].sum())
    assert len(apcreg.compare({"apart": fit, "joint": fitted(LexisModel, "events ~ C(sex)")})) == 2


def test_rows_that_are_left_out_take_their_offsets_along():
    data = DATA.assign(known=DATA["known"].mask(DATA.index == 50))
    with pytest.warns(apcreg.DataWarning):
        model = APCModel.from_formula(
            "events ~ age", data, exposure="exposure", offset="known", subset=data["age"] > 60, **AXES
        )
    predicted = model.fit().predict()
    assert_allclose(predicted, DATA["hazard"][predicted.index])


def test_an_unknown_offset_gives_no_number():
    fit = APCModel.from_formula(
        "events ~ male", DATA.eval("male = 1.0 * (sex == 'M')"), exposure="exposure", offset="known", **AXES
    ).fit()
    with pytest.warns(FitWarning, match="offset is not known for 1 row"):
        assert fit.predict(age=60, period=2000, male=0.5).isna().all()
    assert_allclose(fit.predict(age=60, period=2000, male=0.5, known=-2), RATIO * np.exp(-2))


@pytest.mark.parametrize(("formula", "by"), [("events ~ C(sex)", None), ("events ~ 1", "sex")])
def test_a_forecast_takes_the_future_offsets(formula, by):
    fit, future = fitted(TrendModel, formula, by=by), rows(range(2008, 2011))
    events = future.groupby("period")["events"].sum()
    totals = fit.forecast(exposure=future).totals(by=[])
    assert_allclose(totals["events"], events, rtol=1e-3)
    assert (totals["events_lower"] < events.to_numpy()).all()
    assert (totals["events_upper"] > events.to_numpy()).all()
    with pytest.warns(FitWarning, match="with a column 'known'"):
        held = fit.forecast(exposure=future.drop(columns="known"))
    assert_allclose(held.totals(by=[])["events"], DATA.query("period == 2007")["events"].sum(), rtol=1e-3)
    with pytest.raises(apcreg.DataError, match="missing value in the offset"):
        fit.forecast(exposure=future.assign(known=future["known"].shift()))


def test_an_offset_alone_is_the_exposure():
    fit = fitted(APCModel, exposure=None, offset=np.log(DATA["exposure"]))
    plain = fitted(APCModel, offset=None)
    pd.testing.assert_frame_equal(fit.to_frame(), plain.to_frame())
    assert_allclose(fit.predict(DATA), plain.predict(DATA))
    fivefold = fitted(APCModel, offset=np.log(5))
    assert_allclose(fivefold.predict(DATA), plain.predict(DATA) / 5)
    expected = fitted(APCModel, exposure=None, offset=np.log(DATA["exposure"]) + DATA["known"])
    with pytest.warns(FitWarning, match="ratios to them"):
        expected.life_expectancy(65, end=100)
