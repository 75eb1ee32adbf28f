"""Back-tests, against forecasts scored by hand."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod.families import Poisson

import apcreg
from apcreg import DataError, FitWarning

QUICK = ["nordpred", "lee-carter", "constant"]


def test_the_scores_are_those_of_the_forecasts(table):
    cells = table.to_frame()
    parts, totals = [], []
    for origin in (2010, 2005):
        later = cells[cells["period"].between(origin, origin + 9)]
        future = apcreg.forecast(table.restrict(period=(None, origin)), "lee-carter", exposure=later)
        parts.append(future.to_frame(0.3).assign(seen=later["events"].to_numpy()))
        totals.append(future.totals(0.3).assign(seen=later.groupby("period")["events"].sum().to_numpy()))
    frame, totals = pd.concat(parts), pd.concat(totals)

    row = apcreg.backtest(table, 10, methods=QUICK, origins=2, alpha=0.3).loc["lee-carter"]
    assert (row["origins"], row["cells"]) == (2, 160)
    assert row["deviance"] == pytest.approx(Poisson().deviance(frame["seen"], frame["events"]))
    assert row["total_error"] == pytest.approx(100 * (frame["events"].sum() / frame["seen"].sum() - 1))
    missed = (totals["events"] - totals["seen"]).abs().sum()
    assert row["total_abs_error"] == pytest.approx(100 * missed / totals["seen"].sum())
    assert row["coverage"] == frame["seen"].between(frame["events_lower"], frame["events_upper"]).mean()
    assert (
        row["total_coverage"] == totals["seen"].between(totals["events_lower"], totals["events_upper"]).mean()
    )


def test_the_deviance_is_that_of_the_programs_forecast(data_dir, make):
    frame = pd.read_csv(data_dir / "nordpred_lung_dk.csv")
    held_out = frame[frame["held_out"] == 1]
    scores = apcreg.backtest(make.table(frame), methods=["nordpred", "constant"], origins=1)
    expected = [Poisson().deviance(held_out["events"], held_out[name]) for name in ("nordpred", "stay")]
    np.testing.assert_allclose(scores["deviance"], expected, rtol=1e-6)
    np.testing.assert_allclose(scores["relative_deviance"], expected / min(expected), rtol=1e-6)
    assert np.isnan(scores.loc["nordpred", "coverage"])


def test_an_origin_that_one_method_cannot_use_is_dropped_for_all(table):
    with pytest.warns(FitWarning, match="From 2000: The history is too short: Nordpred"):
        each = apcreg.backtest(table, methods=QUICK, by_origin=True)
    assert list(each.index.unique("origin")) == [2010, 2005, 2000]
    scores = apcreg.backtest(table, methods=QUICK)
    assert list(scores["origins"]) == [2, 2, 2]
    both = each.loc[(2010, "constant"), "deviance"] + each.loc[(2005, "constant"), "deviance"]
    assert scores.loc["constant", "deviance"] == pytest.approx(both)


def test_a_method_that_does_not_apply_says_why(table):
    with pytest.warns(FitWarning, match="'nordpred' has no scores"):
        scores = apcreg.backtest(table.coarsen(age=10), methods=QUICK)
    assert "five-year age groups" in scores.loc["nordpred", "note"]
    assert list(scores["origins"]) == [0, 3, 3]


def test_strata_and_labelled_options(by_sex):
    methods = {"last year": {"method": "constant", "base_years": 1}, "constant": {}}
    scores = apcreg.backtest(by_sex, 5, methods=methods, origins=[2012])
    alone = apcreg.backtest(by_sex.split()["M"], 5, methods=methods, origins=[2012])
    pd.testing.assert_frame_equal(scores.loc["M"], alone)
    assert scores.loc[("F", "last year"), "total_error"] < scores.loc[("F", "constant"), "total_error"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"years": 29}, "Use years=27 or less"),
        ({"origins": [2020]}, "from 1993 to 2019"),
        ({"origins": 0}, "at least 1"),
        ({"methods": ["arima"]}, "not known"),
        ({"methods": {"constant": {"base_years": -1}}}, "No method could be tested.*base_years"),
    ],
)
def test_bad_arguments_are_refused(table, arguments, message):
    with pytest.raises(DataError, match=message):
        apcreg.backtest(table, **arguments)
