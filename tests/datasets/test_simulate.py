import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from apcreg import DataError, LexisTable
from apcreg.datasets import piecewise_hazard, simulate, smooth_hazard


@pytest.mark.parametrize(
    ("hazard", "cumulative"),
    [
        (lambda age, cohort: 0.05, lambda age: 0.05 * age),
        (lambda age, cohort: 0.002 * age, lambda age: 0.001 * age**2),
        (lambda age, cohort: 0.001 * np.exp(0.08 * age), lambda age: np.expm1(0.08 * age) / 80),
    ],
    ids=["exponential", "Weibull", "Gompertz"],
)
def test_lifetimes_follow_the_analytic_survival(hazard, cumulative):
    data = simulate(hazard, 20_000, censoring=(400, 400), step=1, rng=1)
    assert data["event"].all()
    assert stats.kstest(cumulative(data["exit"] - data["birth"]), "expon").pvalue > 0.01


def test_a_jump_along_a_period_line_is_exact_even_with_long_steps():
    data = simulate(lambda age, cohort: 0.3 * (age + cohort >= 1995), 5000, cohort=(1980, 1990), step=5)
    assert data["exit"].min() >= 1995
    assert stats.kstest(0.3 * (data["exit"] - 1995), "expon").pvalue > 0.01


@pytest.mark.parametrize(
    ("design", "hazard", "share"), [("smooth", smooth_hazard, 0.97), ("piecewise", piecewise_hazard, 0.71)]
)
def test_the_designs_give_back_their_hazard_and_their_share_of_events(design, hazard, share):
    data = simulate(design, 40_000, step=5, rng=2)
    assert data["event"].mean() == pytest.approx(share, abs=0.01)
    table = LexisTable.from_records(data, origin="birth", exit="exit", event="event", age=10, cohort=10)
    cells = table.to_frame()
    expected = cells["exposure"] * hazard(cells["age"] + 5, cells["cohort"] + 5)
    pearson = ((cells["events"] - expected) ** 2 / expected)[expected > 5]
    assert stats.chi2.sf(pearson.sum(), len(pearson)) > 0.01


def test_the_smooth_design_follows_its_definition():
    assert_allclose(smooth_hazard([0, 99, 0], [1900, 1900, 1999]), 0.01 * np.exp([0, 2.5, 0.3]))
    bump = 10 * stats.multivariate_normal([45, 1945], 50).pdf([55, 1945])
    assert_allclose(smooth_hazard(51, 1949), 0.01 * np.exp(2.5 * 5 / 9 + 0.3 * 4 / 9) + bump)


def test_origins_and_censoring_are_uniform():
    data = simulate(lambda age, cohort: 0, 2000, cohort=(1950, 1960), censoring=(2, 6))
    assert not data["event"].any()
    assert stats.kstest(data["birth"], "uniform", (1950, 10)).pvalue > 0.01
    assert stats.kstest(data["exit"] - data["birth"], "uniform", (2, 4)).pvalue > 0.01


def test_follow_up_stops_at_the_end_and_the_hazard_is_not_needed_beyond():
    by_year = np.full(10, 0.1)
    data = simulate(
        lambda age, cohort: by_year[(age + cohort - 2000).astype(int)], 500, cohort=(2000, 2005), end=2010
    )
    assert_allclose(data.query("event == 0")["exit"], 2010, rtol=0, atol=1e-10)
    assert data.query("event == 1")["exit"].max() < 2010


def test_a_hazard_may_be_infinite_at_the_origin():
    data = simulate(
        lambda age, cohort: 0.5 / np.sqrt(age), 500, cohort=(2000, 2000), censoring=(1, 1), step=0.01
    )
    assert data["event"].mean() == pytest.approx(1 - np.exp(-1), abs=0.06)


def test_draws_are_reproducible_by_default_and_follow_the_seed():
    first = simulate("smooth", 20, step=5)
    assert_frame_equal(first, simulate("smooth", 20, step=5))
    assert_frame_equal(first, simulate("smooth", 20, step=5, rng=np.random.default_rng(0)))
    assert not first.equals(simulate("smooth", 20, step=5, rng=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hazard": "flat"}, "'smooth', 'piecewise'"),
        ({"hazard": lambda age, cohort: -0.1}, "is -0.1 at age"),
        ({"hazard": lambda age, cohort: np.where(age > 1, np.nan, 0)}, "is nan at age 1"),
        ({"hazard": lambda age, cohort: [0.1, 0.2]}, "one for each"),
        ({"n": 0}, "n must be"),
        ({"step": 0}, "step must be"),
        ({"cohort": (2000, 1900)}, "cohort= takes a range"),
        ({"cohort": (-np.inf, 1900)}, "cohort= takes a range"),
        ({"cohort": ("1900", "2000")}, "cohort= takes a range"),
        ({"censoring": 80}, "censoring= takes a range"),
        ({"censoring": (-1, 80)}, "censoring= takes a range"),
        ({"end": 1990}, "at or after the last origin"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(DataError, match=message):
        simulate(**({"hazard": "smooth", "n": 5} | options))
