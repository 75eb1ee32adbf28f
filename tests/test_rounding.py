"""No search lets the last digits of its input decide what it finds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import apcreg
from apcreg import LexisModel, LexisTable, TrendModel

SEARCHES = {
    "regions by MDL": lambda table: LexisModel(table).fit(),
    "regions by EBIC": lambda table: LexisModel(table).fit(criterion="ebic"),
    "lasso": lambda table: LexisModel(table).fit("l1"),
    "creases": lambda table: LexisModel(table).fit(order=2),
    "changes": lambda table: TrendModel(table).fit(),
}


def blurred(values):
    """The values as they are, all scaled by a trifle, and each by its own."""
    noise = np.random.default_rng(0).normal(size=np.shape(values))
    return [values * (1 + 1e-13 * k) for k in (0, 1, noise)]


def tables_of_testis():
    data = apcreg.datasets.load("testis_dk")
    for exposure in blurred(data["person_years"]):
        table = LexisTable.from_frame(
            data.assign(exposure=exposure), events="cases", exposure="exposure", age="age", period="period"
        )
        yield table.coarsen(age=3, period=3)


def tables_with_ties():
    """Small counts in equal exposures make many moves equally good."""
    age, period = np.mgrid[40:52, 2000:2012]
    events = np.random.default_rng(0).poisson(np.where(period >= 2006, 12, 3) * np.where(age >= 45, 2, 1))
    for exposure in blurred(np.full(events.shape, 1e3)):
        yield LexisTable.from_arrays(events, exposure, age=range(40, 53), period=range(2000, 2013))


@pytest.mark.parametrize("tables", [tables_of_testis, tables_with_ties])
@pytest.mark.parametrize("search", SEARCHES)
def test_a_fit_does_not_depend_on_rounding(search, tables):
    first, *others = map(SEARCHES[search], tables())
    for fit in others:
        assert_allclose(fit.fittedvalues, first.fittedvalues, rtol=1e-5)
        if search == "changes":
            assert len(fit.changes) == len(first.changes)


def test_the_creases_of_testis_are_as_good_as_any_that_rounding_leads_to():
    """A search that rounding steered ended at best with a log likelihood of -1234.4 on 17 df."""
    fit = SEARCHES["creases"](next(tables_of_testis()))
    cost_of_df = np.log(8806 * 540)
    assert -2 * fit.llf + cost_of_df * fit.edf < 2 * 1234.4 + cost_of_df * 17


@pytest.mark.parametrize("is_mirrored", [False, True])
def test_joinpoints_do_not_depend_on_rounding(is_mirrored):
    for seed in range(8):
        rate = 1.0 + np.random.default_rng(seed).poisson(3, 20)
        if is_mirrored:
            rate[10:] = rate[9::-1]
        first, *others = (apcreg.joinpoint(np.arange(20), each) for each in blurred(rate))
        for line in others:
            assert line.joinpoints == first.joinpoints
            assert line.selection["joinpoints"].tolist() == first.selection["joinpoints"].tolist()
