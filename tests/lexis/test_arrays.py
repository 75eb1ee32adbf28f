import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from apcreg import DataError, DataWarning, LexisTable

EVENTS = np.array([[1.0, 2, 3], [4, 5, 6]])
EXPOSURE = 10 * EVENTS + 1
BREAKS = {"age": [50, 55, 60], "period": [2000, 2005, 2010, 2015]}


def labelled(values, index=(50, 55), columns=(2000, 2005, 2010)):
    return pd.DataFrame(values, index=list(index), columns=list(columns))


@pytest.mark.parametrize("plane", ["age-period", "age-cohort", "period-cohort"])
def test_rows_run_along_the_first_axis_whatever_the_order_of_the_keywords(plane):
    first, second = plane.split("-")
    table = LexisTable.from_arrays(
        EVENTS, EXPOSURE, **{second: [1900, 1910, 1920, 1930], first: [50, 55, 60]}
    )
    assert (table.plane, table.n_cells, table.n_people, table.by) == (plane, 6, None, ())
    assert table.to_frame().to_dict("list") == {
        first: [50, 50, 50, 55, 55, 55],
        second: [1900, 1910, 1920] * 2,
        "events": [1, 2, 3, 4, 5, 6],
        "exposure": [11, 21, 31, 41, 51, 61],
    }
    assert table.dropped.empty
    assert list(table.dropped) == ["reason", "rows", "events", "exposure"]


def test_unequal_widths_an_open_interval_and_fractional_counts():
    table = LexisTable.from_arrays(
        [[0.5], [1.25], [7]], [[1], [2], [3]], age=[0, 1, 5, np.inf], period=[1990, 1992.5]
    )
    assert_array_equal(table.breaks["age"], [0, 1, 5, np.inf])
    assert_array_equal(table.events, [0.5, 1.25, 7])
    assert "[0, 1) to 5+, 3 intervals" in repr(table)


@pytest.mark.parametrize(
    ("events", "exposure"),
    [
        (labelled(EVENTS), labelled(EXPOSURE).iloc[::-1, [1, 2, 0]]),
        (labelled(EVENTS).iloc[::-1, ::-1], labelled(EXPOSURE)),
        (labelled(EVENTS).T, labelled(EXPOSURE)),
        (labelled(EVENTS), labelled(EXPOSURE).T),
        (labelled(EVENTS), EXPOSURE),
        (labelled(EVENTS), labelled(EXPOSURE, columns=["2000", "2005", "2010"])),
        (labelled(EVENTS, index=[52.5, 57.5]).iloc[::-1], labelled(EXPOSURE)),
        (labelled(EVENTS, index=["young", "old"]), labelled(EXPOSURE, index=["young", "old"]).iloc[::-1]),
        (pd.DataFrame(EVENTS), pd.DataFrame(EXPOSURE)),
        (
            labelled(EVENTS, ["50-54", "55-59"], ["2000-04", "2005-09", "2010-14"]).iloc[::-1, ::-1].T,
            labelled(EXPOSURE),
        ),
    ],
    ids=[
        "shuffled",
        "reversed",
        "turned",
        "turned exposure",
        "array",
        "text",
        "midpoints",
        "names",
        "numbered",
        "intervals",
    ],
)
def test_frames_align_by_label(events, exposure):
    table = LexisTable.from_arrays(events, exposure, **BREAKS)
    assert_array_equal(table.events, EVENTS.ravel())
    assert_array_equal(table.exposure, EXPOSURE.ravel())


@pytest.mark.parametrize(
    ("events", "exposure", "message"),
    [
        (labelled(EVENTS).iloc[::-1], EXPOSURE[::-1], "labels of events are not in the order"),
        (EVENTS, labelled(EXPOSURE).iloc[:, ::-1], "labels of exposure are not in the order"),
        (labelled(EVENTS, index=[45, 50]), EXPOSURE, "45 to 50, do not name the age intervals"),
        (labelled(EVENTS), labelled(EXPOSURE, columns=[2000, 2005, 2005]), "do not name the period"),
        (labelled(EVENTS, index="ab"), labelled(EXPOSURE, index="ac"), "row label 'b'"),
    ],
)
def test_labels_that_could_mispair_cells_are_refused(events, exposure, message):
    with pytest.raises(DataError, match=message):
        LexisTable.from_arrays(events, exposure, **BREAKS)


@pytest.mark.parametrize(
    "events",
    [
        np.where(EVENTS == 2, np.nan, EVENTS),
        np.ma.masked_equal(EVENTS, 2),
        [[1, None, 3], [4, 5, 6]],
        labelled(np.where(EVENTS == 2, np.nan, EVENTS)).astype("Int64"),
    ],
    ids=["nan", "masked", "None", "nullable"],
)
def test_a_missing_count_is_not_a_zero(events):
    with pytest.warns(DataWarning, match="missing"):
        table = LexisTable.from_arrays(events, EXPOSURE, **BREAKS)
    assert_array_equal(table.exposure, [11, 0, 31, 41, 51, 61])
    assert table.dropped.iloc[:, 1:].to_numpy().tolist() == [[1, 0, 21]]


def test_events_without_exposure_are_dropped_with_a_warning_at_the_users_line():
    with pytest.warns(DataWarning, match="without exposure .1 row, 5 events") as caught:
        table = LexisTable.from_arrays(EVENTS, np.where(EVENTS == 5, 0, EXPOSURE), **BREAKS)
    assert caught[0].filename == __file__
    assert_array_equal(table.events, [1, 2, 3, 4, 0, 6])
    assert table.dropped["events"].tolist() == [5]


def test_an_empty_cell_is_no_loss():
    table = LexisTable.from_arrays(EVENTS * (EVENTS != 5), EXPOSURE * (EVENTS != 5), **BREAKS)
    assert table.dropped.empty


@pytest.mark.parametrize("role", ["events", "exposure"])
@pytest.mark.parametrize(
    ("value", "cause"), [(-3, "negative"), (np.inf, "infinite"), ("n/a?", "not a number")]
)
def test_a_bad_value_is_named_with_its_cell(role, value, cause):
    given = {"events": EVENTS.tolist(), "exposure": EXPOSURE.tolist()}
    given[role][1][2] = value
    with pytest.raises(DataError, match=f"'{role}' is {cause} .*age 55, period 2010"):
        LexisTable.from_arrays(**given, **BREAKS)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (EVENTS.T, r"shape \(3, 2\).*Transpose"),
        (np.ones((3, 4)), r"n \+ 1"),
        (EVENTS.ravel(), r"shape \(6,\)"),
        ([[1, 2, 3], [4, 5]], "differ in length"),
    ],
)
def test_mismatched_shapes(events, message):
    with pytest.raises(DataError, match=message):
        LexisTable.from_arrays(events, EXPOSURE, **BREAKS)


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"age": [50, 60, 55]}, "age breaks must increase, but 60 is followed by 55"),
        ({"age": [50, 55, 55]}, "55 is followed by 55"),
        ({"age": [50, np.nan, 60]}, "missing or infinite"),
        ({"age": [-np.inf, 55, 60]}, "Only the last may be inf"),
        ({"age": 5}, "at least two edges"),
        ({"age": "age"}, "age breaks must be numbers"),
        ({"age": None}, "Give two of .* got period"),
        ({"cohort": [1940, 1945]}, "Give two of"),
        ({"period": pd.date_range("2000", periods=4, freq="5YS")}, "period breaks must be numbers, in years"),
        ({"period": [2000, 2005, 2010, 19999]}, "period axis runs from 2000 to 19999"),
        ({"period": [20000101, 20050101, 20100101, 20150101]}, "period axis.*dates taken as years"),
        ({"age": np.arange(2002)}, "age axis.*2,001 intervals and the limit is 2,000"),
        ({"age": np.arange(1501), "period": np.arange(1501)}, "1,500 age by 1,500 period.*2,000,000 cells"),
    ],
)
def test_bad_breaks(axes, message):
    with pytest.raises(DataError, match=message):
        LexisTable.from_arrays(EVENTS, EXPOSURE, **(BREAKS | axes))


def test_an_unknown_keyword_is_not_swallowed():
    with pytest.raises(TypeError, match="peroid"):
        LexisTable.from_arrays(EVENTS, EXPOSURE, age=BREAKS["age"], peroid=BREAKS["period"])


def test_xarray_is_aligned_by_its_names_and_labels():
    xarray = pytest.importorskip("xarray")
    breaks = {"age": [0, 5, 10], "period": [2000, 2001, 2002]}
    labels = {"age": [0, 5], "year": [2000, 2001]}
    events = xarray.DataArray([[1, 2], [3, 4]], coords=labels, dims=("age", "year"))
    unlabelled = events.drop_vars(["age", "year"])
    for counts, exposure in [
        (events.isel(year=[1, 0]), 100 * events.T.isel(age=[1, 0])),
        (unlabelled.T, 100 * unlabelled),
    ]:
        table = LexisTable.from_arrays(counts, exposure, **breaks)
        assert table.events.tolist() == [1, 2, 3, 4]
        assert table.exposure.tolist() == [100, 200, 300, 400]
    with pytest.raises(DataError, match="do not name the period intervals"):
        LexisTable.from_arrays(events, events.assign_coords(year=[2001, 2002]), **breaks)
    with pytest.raises(DataError, match="dimension 'cohort'"):
        LexisTable.from_arrays(events.rename(year="cohort"), events, **breaks)
