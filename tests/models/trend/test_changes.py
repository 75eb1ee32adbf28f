import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import apcreg
from apcreg import DataError, TrendModel

COLUMNS = [
    *("kind", "age_start", "age_end", "period_start", "period_end", "cohort_start", "cohort_end"),
    *("ratio", "ratio_ci_lower", "ratio_ci_upper", "excess_events"),
    *("excess_ci_lower", "excess_ci_upper", "evidence", "name"),
]


@pytest.mark.parametrize("exposure", [2e3, 1e5, 2e6])
def test_a_smooth_hazard_has_no_changes_and_is_covered(repeated, exposure):
    runs = repeated(exposure=exposure)
    covered, error, raw_error = [], 0, 0
    for fit, truth in runs:
        assert fit.converged
        cells = fit.to_frame()
        covered.append(cells["hazard_ci_lower"].lt(truth) & cells["hazard_ci_upper"].gt(truth))
        error += np.mean((cells["hazard"] - truth) ** 2)
        raw_error += np.mean((cells["events"] / cells["exposure"] - truth) ** 2)
    assert np.mean(covered) > 0.93
    assert error < 0.1 * raw_error

    without = [fit for fit, _ in runs if fit.changes.empty]
    assert len(without) >= 9
    assert list(without[0].changes.columns) == COLUMNS
    assert "Nowhere" in str(without[0].summary())
    assert_allclose(without[0].to_frame()["trend"], without[0].to_frame()["hazard"])


@pytest.mark.parametrize(
    ("cells", "ratio", "expected"),
    [
        (lambda a, t: (t == 2001) & (a >= 50), 1.6, ("shock", 50, 64, 2001, 2002)),
        (lambda a, t: (t >= 2004) & (t < 2007), 1.4, ("shock", 40, 64, 2004, 2007)),
        (lambda a, t: (t >= 2003) & (a >= 48) & (a < 58), 1.4, ("step", 48, 58, 2003, 2014)),
        (lambda a, t: t >= 1999, 0.75, ("step", 40, 64, 1999, 2014)),
        (lambda a, t: t - a == 1950, 1.5, ("cohort", 40, 64, 1990, 2014)),
    ],
)
def test_a_planted_change_is_one_row(repeated, cells, ratio, expected):
    fits = [fit for fit, _ in repeated(lambda age, year: np.log(ratio) * cells(age, year))]
    right = [fit for fit in fits if fit.changes.iloc[:, :5].to_numpy().tolist() == [list(expected)]]
    assert len(right) >= 7
    rows = pd.concat([fit.changes for fit in right])
    assert rows["ratio"].mean() == pytest.approx(ratio, rel=0.03)
    assert np.mean((rows["ratio_ci_lower"] < ratio) & (ratio < rows["ratio_ci_upper"])) >= 0.7

    fit = right[0]
    (row,) = fit.changes.itertuples(index=False)
    frame = fit.to_frame()
    inside = cells(frame["age"], frame["period"])
    assert_allclose(frame["hazard"] / frame["trend"], np.where(inside, row.ratio, 1))
    assert row.excess_events == pytest.approx((frame["hazard"] - frame["trend"]) @ frame["exposure"])
    if row.kind == "cohort":
        assert (row.cohort_start, row.cohort_end) == (1950, 1951)


def test_a_shock_that_is_smooth_in_age_is_one_row_with_its_profile(repeated):
    bump = lambda age: np.exp(-(((age - 52) / 7) ** 2))  # noqa: E731
    fits = [fit for fit, _ in repeated(lambda age, year: bump(age) * (year == 2001), exposure=1e6)]
    right = [
        fit for fit in fits if fit.changes[["kind", "period_start"]].to_numpy().tolist() == [["shock", 2001]]
    ]
    assert len(right) >= 8
    profiles = pd.concat([fit.profile() for fit in right])
    assert np.abs(np.log(profiles["ratio"]) - bump(profiles["age_start"])).mean() < 0.04
    assert "most at age 5" in right[0].findings[0]
    assert right[0].plot_profile().get_title().startswith("The rise of 2001")


def test_changes_are_sorted_by_their_excess_and_can_be_tested(repeated):
    fits = [fit for fit, _ in repeated(lambda age, year: 0.5 * (year == 1995) - 0.3 * (year >= 2005))]
    right = [fit for fit in fits if list(fit.changes["kind"]) == ["step", "shock"]]
    assert len(right) >= 8
    fit = right[0]
    changes = fit.changes
    assert_allclose(np.exp(fit.conf_int()), changes[["ratio_ci_lower", "ratio_ci_upper"]])
    assert fit.t_test("change[1] = 0").tvalue == pytest.approx(fit.tvalues["change[1]"])
    assert fit.wald_test("change[0] = 0, change[1] = 0").pvalue < 1e-10


def test_the_summary_leads_with_the_change_in_words(with_shock):
    text = " ".join(str(with_shock.summary()).split())
    assert text.index("In 2001 the hazard at ages 50-63 was") < text.index("Trend Model Results")
    assert "picked for being large" in text
    assert r"\%" in with_shock.summary().as_latex()


def test_the_search_can_be_skipped(with_shock):
    fit = TrendModel(with_shock.model.table).fit(changes=False)
    assert fit.changes.empty
    assert "No changes were sought" in str(fit.summary())
    with pytest.raises(DataError, match="no change 0"):
        fit.profile()
    with pytest.raises(DataError, match="True or False"):
        fit.model.fit("l0")


@pytest.mark.parametrize("plane", [None, "age-cohort"])
def test_the_map_of_changes_names_them(with_shock, plane):
    ax = with_shock.plot(what="changes", plane=plane)
    ax.figure.canvas.draw()
    (label,) = ax.texts
    assert label.get_text().startswith("2001: +")
    assert label.box is not None
    assert not with_shock.plot(what="changes", labels=False).texts
    assert_allclose(
        with_shock.plot(what="trend", per=1).collections[0].get_array(), with_shock.to_frame()["trend"]
    )


def test_the_yearly_change_is_the_trends_own(repeated):
    runs = repeated(lambda age, year: 0.5 * (year == 2001), exposure=2e6)
    frame = pd.concat([fit.annual_change().dropna() for fit, _ in runs])
    cohort = frame["period"] - frame["age"]
    truth = 100 * np.expm1(-0.015 + 0.1 * (np.sin(cohort / 9) - np.sin((cohort - 1) / 9)))
    assert np.abs(frame["annual_change"] - truth).mean() < 0.2
    assert np.mean((frame["ci_lower"] < truth) & (truth < frame["ci_upper"])) > 0.9


def test_the_trend_wins_a_comparison_where_it_is_the_truth(with_shock):
    table = with_shock.model.table
    fits = {"trend": with_shock, "ridge": apcreg.LexisModel(table).fit("l2", order=2)}
    scores = apcreg.compare(fits, cv=2)
    assert scores["cv_deviance"].idxmin() == scores["aic"].idxmin() == "trend"


def test_clear_changes_lead_those_that_are_only_possible(repeated):
    """The faint shock lies in the first years, where more is asked. It has the larger excess."""
    runs = repeated(lambda age, year: 0.8 * (year == 2005) * (age < 43) + 0.15 * (year == 1991))
    both = [fit for fit, _ in runs if set(fit.changes["period_start"]) == {1991, 2005}]
    graded = [fit for fit in both if list(fit.changes["evidence"]) == ["clear", "possible"]]
    assert len(graded) >= 6
    for fit in graded:
        assert list(fit.changes["period_start"]) == [2005, 1991]
        assert fit.changes["excess_events"].is_monotonic_increasing
        assert "possible, not clear" in fit.findings[1]
