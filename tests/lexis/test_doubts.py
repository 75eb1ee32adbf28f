"""Mix-ups that would otherwise give a valid but wrong table."""

import pandas as pd
import pytest

import apcreg
from apcreg import DataError, DataWarning, LexisTable

COLUMNS = {"events": "cases", "exposure": "person_years", "age": "age", "period": "period"}


@pytest.fixture
def bladder():
    return apcreg.datasets.load("bladder_it")


def test_an_absent_period_is_told_from_a_wide_one(bladder):
    with pytest.warns(DataWarning, match="steps from 1965 to 1975"):
        LexisTable.from_frame(bladder[bladder["period"] != 1970], **COLUMNS)
    joined = LexisTable.from_frame(bladder.replace({"period": {1970: 1965}}), **COLUMNS)
    assert list(joined.breaks["period"][:4]) == [1955, 1960, 1965, 1975]


def test_squares_given_with_their_cohort_warn(bladder):
    with pytest.warns(DataWarning, match="give two axes only"):
        LexisTable.from_frame(bladder.eval("cohort = period - age"), **COLUMNS, cohort="cohort")


@pytest.mark.parametrize("twice", [{"exposure": "cases"}, {"period": "age"}])
def test_one_column_in_two_roles_is_refused(bladder, twice):
    with pytest.raises(DataError, match="both name the column"):
        LexisTable.from_frame(bladder, **COLUMNS | twice)


def test_durations_in_months_warn():
    people = pd.DataFrame({"start": [2000, 2001], "time": [170, 30], "dead": [1, 0]})
    with pytest.warns(DataWarning, match="reaches 170 years"):
        LexisTable.from_records(people, origin="start", duration="time", event="dead", age=5, cohort=5)
