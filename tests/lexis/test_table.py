"""Tables from long frames, their strata and sums, and their immutability."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from apcreg import DataError, DataWarning, LexisTable, datasets


@pytest.fixture
def rows():
    return pd.DataFrame(
        {
            "age": [50, 50, 55, 55],
            "year": [2000, 2005, 2000, 2005],
            "sex": ["M", "F", "M", "M"],
            "deaths": [1, 2.5, 3, 4],
            "pop": [10.0, 20, 30, 40],
        }
    )


def tabulate(data, **options):
    columns = {"events": "deaths", "exposure": "pop", "age": "age", "period": "year"}
    return LexisTable.from_frame(data, **(columns | options))


@pytest.mark.parametrize("plane", ["age-period", "age-cohort", "period-cohort"])
def test_a_shuffled_frame_equals_the_arrays(rows, plane):
    first, second = plane.split("-")
    table = LexisTable.from_frame(
        rows.iloc[[2, 0, 3, 1]], events="deaths", exposure="pop", **{first: "age", second: "year"}
    )
    arrays = LexisTable.from_arrays(
        [[1, 2.5], [3, 4]], [[10, 20], [30, 40]], **{first: [50, 55, 60], second: [2000, 2005, 2010]}
    )
    assert table.plane == plane
    assert_frame_equal(table.to_frame(), arrays.to_frame())
    assert_array_equal(table.breaks[second], [2000, 2005, 2010])


def test_rows_of_one_cell_add_up(rows):
    assert_array_equal(tabulate(pd.concat([rows, rows.head(1)])).events, [2, 2.5, 3, 4])


def test_an_absent_cell_has_no_exposure(rows):
    table = tabulate(rows.drop(index=1))
    assert_array_equal(table.exposure, [10, 0, 30, 40])
    assert table.dropped.empty


def test_unequal_widths():
    data = pd.DataFrame({"age": [0, 1, 5, 10], "year": 2000, "deaths": 1, "pop": 9})
    assert_array_equal(tabulate(data).breaks["age"], [0, 1, 5, 10, 15])


def test_three_axes_give_triangles_and_the_frame_round_trips():
    data = datasets.load("lung_dk").rename(columns={"cases": "events", "person_years": "exposure"})
    table = LexisTable.from_frame(data.sample(frac=1, random_state=0), **{name: name for name in data})
    assert (table.plane, table.n_cells) == ("triangles", 220)
    assert_frame_equal(table.to_frame(), data, check_dtype=False)


def test_a_cohort_that_misses_its_square_is_refused(rows):
    with pytest.raises(DataError, match="'born' does not fit"):
        tabulate(rows.assign(born=[1950, 1955, 1945, 1940]), cohort="born")


@pytest.mark.parametrize(
    ("column", "events", "exposure"),
    [("deaths", 0, 20), ("pop", 2.5, 0), ("year", 2.5, 20), ("sex", 2.5, 20)],
)
def test_missing_values_are_listed_and_not_zeros(rows, column, events, exposure):
    rows[column] = rows[column].mask(rows.index == 1)
    with pytest.warns(DataWarning, match=column):
        table = tabulate(rows, by="sex")
    assert (table.events.sum(), table.exposure.sum()) == (8, 80)
    assert table.dropped.iloc[:, 1:].to_numpy().tolist() == [[1, events, exposure]]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"pop": [10, 20, -3, 40]}, {}, "'pop' is negative in 1 row .first: age 55, period 2000, value -3"),
        ({"deaths": [1, np.inf, 3, 4]}, {}, "'deaths' is infinite"),
        ({"deaths": [1, "many", 3, 4]}, {}, "'deaths' is not a number.*'many'"),
        ({"deaths": np.nan}, {}, "no usable row"),
        ({"year": [2000, 2005, 2000, 19999]}, {}, "period.*19999"),
        ({"year": [20000101, 20050101] * 2}, {}, "dates taken as years"),
        ({}, {"events": "death"}, "no column 'death'.*Did you mean 'deaths'"),
        ({}, {"exposure": [10, 20, 30, 40]}, "exposure= takes the name of a column"),
        ({}, {"period": None}, "Give two"),
        ({}, {"by": "stage"}, "no column 'stage'"),
        ({}, {"by": "age"}, "would appear twice"),
        ({}, {"by": ["sex", "sex"]}, "would appear twice"),
    ],
)
def test_bad_input_names_its_cause(rows, changes, options, message):
    with pytest.raises(DataError, match=message):
        tabulate(rows.assign(**changes), **options)


def test_strata_split_and_pool(rows):
    table = tabulate(rows, by="sex")
    assert (table.by, table.n_cells) == (("sex",), 4)
    assert list(table.to_frame()) == ["age", "period", "sex", "events", "exposure"]
    assert {key: part.events.tolist() for key, part in table.split().items()} == {
        "F": [0, 2.5, 0, 0],
        "M": [1, 0, 3, 4],
    }
    assert_frame_equal(table.pool().to_frame(), tabulate(rows).to_frame())
    with pytest.raises(DataError, match="no strata"):
        table.pool().split()


def test_strata_follow_the_order_of_categories_and_skip_unused_ones(rows):
    rows = rows.assign(sex=pd.Categorical(rows["sex"], ["X", "M", "F"]), site=[2, 1, 1, 1])
    assert list(tabulate(rows, by=["sex", "site"]).split()) == [("M", 1), ("M", 2), ("F", 1)]


def test_tables_add_with_their_strata_and_ledgers(rows):
    with pytest.warns(DataWarning):
        men = tabulate(rows.assign(sex="M", pop=[np.nan, 1, 1, 1]), by="sex")
    women = tabulate(rows.assign(sex="F"), by="sex")
    total = sum([men, women, men])
    assert_array_equal(total.split()["M"].events, [0, 5, 6, 8])
    assert_array_equal(total.split()["F"].exposure, [10, 20, 30, 40])
    assert total.dropped.iloc[:, 1:].to_numpy().tolist() == [[2, 2, 0]]


def test_a_sum_gives_stranded_events_their_exposure(rows):
    with pytest.warns(DataWarning):
        stranded = tabulate(rows.assign(pop=[0, 1, 1, 1]))
    total = stranded + tabulate(rows)
    assert total.events[0] == 2
    assert total.dropped.empty


def test_tables_on_different_grids_do_not_add(rows):
    table = tabulate(rows)
    with pytest.raises(DataError, match="period breaks differ"):
        table + tabulate(rows.assign(year=rows["year"] + 5))
    with pytest.raises(DataError, match="reparametrize"):
        table + table.reparametrize("age-cohort")
    with pytest.raises(DataError, match="same by="):
        table + tabulate(rows, by="sex")
    with pytest.raises(TypeError):
        table + 1


def test_a_table_shares_nothing_with_its_input():
    events, exposure, age = np.ones((2, 1)), np.ones((2, 1)), np.array([0.0, 5, 10])
    table = LexisTable.from_arrays(events, exposure, age=age, period=[2000, 2005])
    before = table.to_frame()
    for array in (events, exposure, age):
        array += 1
    assert_frame_equal(table.to_frame(), before)


def test_nothing_a_table_returns_or_does_can_change_it(rows):
    original = rows.copy()
    table = tabulate(rows, by="sex")
    before, frame = table.to_frame(), table.to_frame()
    frame.loc[:, ["age", "events", "exposure"]] = 0
    frame.loc[:, "sex"] = "X"
    table.breaks["age"][0] = -1
    with pytest.raises(ValueError, match="read-only"):
        table.events[0] = 99
    with pytest.raises(AttributeError):
        table.exposure = np.zeros(8)
    table + table, table.coarsen(age=10), table.restrict(age=(55, None)), table.reparametrize("age-cohort")
    assert_frame_equal(table.to_frame(), before)
    assert_frame_equal(rows, original)


def test_a_table_pickles(rows):
    table = tabulate(rows, by="sex")
    assert_frame_equal(pickle.loads(pickle.dumps(table)).to_frame(), table.to_frame())


def test_the_constructor_points_to_the_factories(rows):
    with pytest.raises(TypeError, match="from_frame"):
        LexisTable(rows)


def test_the_repr_states_grid_and_totals(rows):
    table = tabulate(rows.rename(columns={"sex": "<sex>"}), by="<sex>").restrict(age=(55, None))
    assert repr(table).splitlines() == [
        "LexisTable: 2 cells, age-period",
        "  age      [55, 60)",
        "  period   [2000, 2005) to [2005, 2010), 2 intervals",
        "  strata   2, by <sex>",
        "  events   7",
        "  exposure 70",
        "  dropped  3.5 events in 2 rows",
    ]
    assert "<td>2, by &lt;sex&gt;</td>" in table._repr_html_()
