import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from apcreg import DataError, DataWarning, LexisTable
from apcreg.lexis import _records


def people(*records):
    return pd.DataFrame(records, columns=["birth", "entry", "exit", "dead"])


def tabulate(data, **options):
    columns = {"origin": "birth", "entry": "entry", "exit": "exit", "event": "dead", "age": 5, "period": 5}
    return LexisTable.from_records(data, **(columns | options))


def occupied(table):
    return table.to_frame().query("exposure > 0").round(9).to_numpy().tolist()


def ledger(table):
    return table.dropped.round(9).to_numpy().tolist()


class TestCasesThatBreakOtherTools:
    def test_late_entry(self):
        table = tabulate(people((1900, 1952, 1963, 1)), age=[50, 55, 60, 65], period=[1900, 2000])
        assert_array_equal(table.exposure, [3, 5, 3])
        assert_array_equal(table.events, [0, 0, 1])

    def test_an_event_on_a_corner_belongs_where_the_person_was_last_at_risk(self):
        table = tabulate(people((1950.0, 1999.5, 2005.0, 1)))
        assert occupied(table) == [[45, 1995, 0, 0.5], [50, 2000, 1, 5]]
        assert table.n_cells == 4

    def test_entry_before_the_first_break(self):
        table = tabulate(people((1900, 1948, 1953, 1)), age=[50, 55], period=[1900, 2000])
        assert occupied(table) == [[50, 1900, 1, 3]]
        assert ledger(table) == [["follow-up outside the breaks", 1, 0, 2]]

    def test_death_on_the_day_of_entry_counts(self, diabetes, tabulate_diabetes):
        assert diabetes.query("exit == diagnosis")["dead"].sum() == 4
        for options in ({}, {"triangles": True}, {"origin": "diagnosis"}):
            table = tabulate_diabetes(age=5, period=5, **options)
            assert (table.events.sum(), table.n_people, len(table.dropped)) == (2503, 10_000, 0)

    def test_death_after_the_last_period_break_is_censored_there(self):
        table = tabulate(people((1950, 2001, 2007, 1)), period=[2000, 2005])
        assert occupied(table) == [[50, 2000, 0, 4]]
        assert ledger(table) == [["follow-up outside the breaks", 1, 1, 2]]

    @pytest.mark.parametrize(
        ("record", "options", "message"),
        [
            ((1950, 2001, 2000.5, 1), {}, "'exit' is before 'entry' in 1 row .first: row 1, value 2000.5"),
            ((1950, 1949, 2003, 1), {}, "'entry' is before 'birth' in 1 row .first: row 1, value 1949"),
            ((1950, 2001, 2003, 1), {"age": [50, 55, 55, 60]}, "55 is followed by 55"),
            ((1950, 2001, 2003, 2), {}, "'dead' holds 1, 2.*event_value="),
        ],
    )
    def test_errors_name_the_rows_or_values(self, record, options, message):
        with pytest.raises(DataError, match=message):
            tabulate(people((1950, 2001, 2003, 1), record), **options)


def test_triangles_equal_those_of_epi(diabetes, tabulate_diabetes, data_dir, assert_same_cells):
    table = tabulate_diabetes(diabetes.query("exit > diagnosis"), age=5, period=5, triangles=True)
    assert_same_cells(table, pd.read_csv(data_dir / "diabetes_triangles.csv"), atol=1e-6)


def test_rounding_does_not_push_an_event_over_a_border():
    births = np.round(1950 + np.arange(1, 1000) / 1000, 3)
    data = pd.DataFrame({"birth": births, "entry": births + 54, "exit": np.round(births + 55, 3), "dead": 1})
    assert occupied(tabulate(data, period=[2000, 2010])) == [[50, 2000, 999, 999]]


@pytest.mark.parametrize("width", [1 / 12, 1 / 52, 1 / 7, 30 / 365.25, 0.1])
@pytest.mark.parametrize("axes", [("age", "period"), ("age", "cohort"), ("period", "cohort")])
def test_triangles_of_any_width_lose_nothing(width, axes):
    data = people((2000, 2000, 2001, 1), (2000.5, 2000.5, 2001, 1), (2000, 2000.25, 2000.5, 1))
    table = tabulate(data, **({"age": None, "period": None} | dict.fromkeys(axes, width)), triangles=True)
    assert table.dropped.empty
    assert table.events.sum() == 3
    assert table.exposure.sum() == pytest.approx(1.75, abs=1e-9)


def test_monthly_triangles_keep_their_borders_exact():
    table = tabulate(people((2000, 2000, 2001, 1)), period=None, age=1 / 12, cohort=1 / 12, triangles=True)
    assert_allclose(table.breaks["period"], 2000 + np.arange(13) / 12, rtol=0, atol=1e-11)
    assert_allclose(table.exposure[table.exposure > 0], np.full(12, 1 / 12), rtol=1e-12)


def test_triangles_take_their_lattice_from_the_breaks_given():
    table = tabulate(people((1950, 2000, 2004, 1)), period=[1998, 2003, 2008], triangles=True)
    assert occupied(table) == [[50, 1998, 1948, 0, 3], [50, 2003, 1948, 1, 1]]


def test_a_width_covers_only_the_follow_up_within_the_other_breaks():
    table = tabulate(people((1950, 1950, 2020, 1), (1066, 1066, 1100, 1)), age=[50, 55, 60])
    assert_array_equal(table.breaks["period"], [2000, 2005, 2010])
    assert table.n_people == 1
    assert ledger(table) == [["follow-up outside the breaks", 2, 2, 94]]


def test_open_intervals():
    table = tabulate(people((1950.5, 2001, 2023, 1)), age=[0, 60, np.inf], period=[2000, np.inf])
    assert occupied(table) == [[0, 2000, 0, 9.5], [60, 2000, 1, 12.5]]


def test_a_lone_death_at_entry_is_reported():
    with pytest.warns(DataWarning, match="without exposure .1 row, 1 event\\)"):
        table = tabulate(people((1950, 2001, 2001, 1), (1940, 2001, 2002, 1)))
    assert (table.events.sum(), table.dropped["events"].sum()) == (1, 1)


def test_breaks_that_miss_all_follow_up_do_not_pass_silently():
    data = people((1950, 2001, 2003, 1))
    with pytest.warns(DataWarning, match="All follow-up lies outside"):
        table = tabulate(data, age=[0, 5], period=[2000, 2005])
    assert ledger(table) == [["follow-up outside the breaks", 1, 1, 2]]
    with pytest.raises(DataError, match="All follow-up lies outside"):
        tabulate(data, age=[0, 5])


@pytest.mark.parametrize(
    "convert",
    [
        lambda text: text,
        pd.to_datetime,
        lambda text: text.map(datetime.date.fromisoformat),
        lambda text: pd.to_datetime(text).dt.tz_localize(datetime.timezone(datetime.timedelta(hours=9))),
        lambda text: text + "T00:00:00",
        lambda text: text.astype("category"),
    ],
    ids=["iso", "datetime64", "date", "time zone", "iso time", "category"],
)
def test_dates_become_the_share_of_their_year(convert):
    data = people(("1950-01-01", "2004-07-02", "2005-03-15", 1))
    data = data.assign(**{name: convert(data[name]) for name in ("birth", "entry", "exit")})
    # Day 183 of 366, and day 73 of 365.
    assert occupied(tabulate(data)) == [[50, 2000, 0, 0.5], [55, 2005, 1, 0.2]]


@pytest.mark.parametrize("years", [4.0, pd.Timedelta(days=1461)])
def test_a_duration_counts_from_entry(years):
    data = people((1950, 2002, None, 1)).assign(years=years)
    assert occupied(tabulate(data, exit=None, duration="years")) == [[50, 2000, 0, 3], [55, 2005, 1, 1]]


def test_entry_defaults_to_the_origin():
    assert occupied(tabulate(people((2002, None, 2004, 1)), entry=None)) == [[0, 2000, 1, 2]]


@pytest.mark.parametrize(
    ("status", "code", "events"),
    [
        ([1, 0, 1], None, 2),
        ([1.0, 0.0, 0.0], None, 1),
        ([True, False, True], None, 2),
        (pd.array([True, False, False], dtype="boolean"), None, 1),
        ([1, 2, 2], 2, 2),
        ([0, 1, 1], 0, 1),
        (["cancer", "alive", "other"], "cancer", 1),
        (pd.Categorical(["cancer", "alive", "other"]), ["cancer", "other"], 2),
        ([1, 2, 3], range(2, 9), 2),
        ([1, 2, 3], pd.Series([3]), 1),
    ],
)
def test_event_codes(status, code, events):
    data = people(*[(1950, 2001, 2003, 0)] * 3).assign(dead=status)
    assert occupied(tabulate(data, event_value=code)) == [[50, 2000, events, 6]]


def test_a_code_that_never_occurs_is_pointed_out():
    data = people((1950, 2001, 2003, "dead"), (1950, 2001, 2003, "alive"))
    with pytest.warns(DataWarning, match="No record has event_value='Dead'"):
        tabulate(data, event_value="Dead")
    assert tabulate([data.tail(1), data.head(1), data.tail(1)], event_value="dead").events.sum() == 1


@pytest.mark.parametrize(
    ("column", "events", "exposure"),
    [("birth", 1, 2), ("entry", 1, 0), ("exit", 1, 0), ("dead", 0, 2), ("sex", 1, 2)],
)
def test_incomplete_records_are_listed(column, events, exposure):
    data = people(*[(1950, 2001, 2003, 1)] * 2).assign(sex="F")
    data[column] = data[column].mask(data.index == 1)
    with pytest.warns(DataWarning, match=column):
        table = tabulate(data, by="sex")
    assert (table.n_people, table.events.sum(), table.exposure.sum()) == (1, 1, 2)
    assert ledger(table) == [[f"missing value in {column!r}", 1, events, exposure]]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"duration": "exit"}, "either exit=.*not both"),
        ({}, {"exit": None}, "either exit="),
        ({"exit": -1}, {"exit": None, "duration": "exit"}, "'exit' is negative"),
        ({"exit": 2.0}, {}, "use duration="),
        ({"exit": "03/04/2005"}, {}, "'exit'.*03/04/2005"),
        ({"exit": np.inf}, {}, "'exit'"),
        ({"exit": 19999}, {}, "'exit'.*19999"),
        ({"exit": 20030101}, {}, "'exit'.*20030101"),
        ({"exit": 9003}, {"age": 1}, "age axis runs from 51 to 7053"),
        ({"exit": 9003}, {}, "period from 2000 to 9005.*mistyped year"),
        ({"exit": np.nan}, {}, "no usable record.*missing value in 'exit'"),
        ({}, {"event_value": "1"}, "cannot match column 'dead'"),
        ({}, {"event": "died"}, "no column 'died'"),
        ({}, {"age": 0}, "age must be a positive"),
        ({}, {"age": None}, "Give two"),
        ({}, {"age": 1, "triangles": True}, "one finite width"),
        ({}, {"age": [50, 55, np.inf], "triangles": True}, "one finite width"),
        (
            {},
            {"age": [50, 55], "period": [2000, 2005], "cohort": [1947, 1952]},
            "do not pass through the corners",
        ),
    ],
)
def test_bad_input_names_its_cause(changes, options, message):
    with pytest.raises(DataError, match=message):
        tabulate(people((1950, 2001, 2003, 1)).assign(**changes), **options)


@pytest.mark.parametrize(
    ("column", "name", "titles"),
    [
        ("dob", None, ("Age (years)", "Year of birth")),
        ("date_dx", None, ("Years since diagnosis", "Year of diagnosis")),
        ("t0", "surgery", ("Years since surgery", "Year of surgery")),
    ],
)
def test_axis_titles_follow_the_origin(column, name, titles):
    data = people((2000, 2001, 2003, 1)).rename(columns={"birth": column})
    grid = tabulate(data, origin=column, origin_name=name)._grid
    assert (grid.label("age"), grid.label("cohort")) == titles


def test_each_stratum_equals_its_own_records(diabetes, tabulate_diabetes, assert_same_cells):
    parts = tabulate_diabetes(age=10, period=5, by="sex").split()
    assert list(parts) == ["F", "M"]
    for sex, records in diabetes.groupby("sex"):
        assert_same_cells(parts[sex], tabulate_diabetes(records, age=10, period=5))
        assert parts[sex].n_people == len(records)


@pytest.mark.parametrize(
    "axes",
    [
        {"age": 10, "cohort": 5},
        {"age": 5, "period": 5, "triangles": True},
        {"age": [70, 75, 80], "period": 2},
        {"age": [70, 75, 80], "period": [2000, 2005], "triangles": True},
    ],
)
def test_chunks_give_the_table_of_the_whole(diabetes, tabulate_diabetes, axes):
    # Sorted, so that the chunks differ in range and strata, and some lie outside the breaks.
    data = diabetes.sort_values(["sex", "birth"])
    whole = tabulate_diabetes(data, by="sex", **axes)
    chunks = (data.iloc[start : start + 2100] for start in range(0, 13_000, 2100))
    chunked = tabulate_diabetes(chunks, by="sex", **axes)
    assert_frame_equal(chunked.to_frame(), whole.to_frame(), rtol=1e-12)
    assert_frame_equal(chunked.dropped, whole.dropped, rtol=1e-12)
    assert chunked.n_people == whole.n_people
    # The groups of people behind cross-validation are the same too.
    assert_array_equal(chunked._counts.events, whole._counts.events)


def test_a_file_is_read_in_chunks(diabetes, tabulate_diabetes, tmp_path, monkeypatch):
    whole = tabulate_diabetes(age=20, period=5)
    diabetes.to_csv(tmp_path / "registry.csv")
    monkeypatch.setattr(_records, "_BLOCK_ROWS", 4000)
    with pd.read_csv(tmp_path / "registry.csv", chunksize=6000) as chunks:
        assert_frame_equal(tabulate_diabetes(chunks, age=20, period=5).to_frame(), whole.to_frame())


def test_sites_tabulated_apart_add_up(diabetes, tabulate_diabetes):
    axes = {"age": 5, "period": 5, "triangles": True}
    total = sum(tabulate_diabetes(site, **axes) for _, site in diabetes.groupby(diabetes["birth"] < 1940))
    assert_frame_equal(total.to_frame(), tabulate_diabetes(**axes).to_frame(), rtol=1e-12)
    assert total.n_people == 10_000


def test_records_and_a_register_table_add_to_a_register_table():
    register = LexisTable.from_arrays([[2]], [[10]], age=[50, 55], period=[2000, 2005])
    total = tabulate(people((1950, 2001, 2003, 1))) + register
    assert (occupied(total), total.n_people) == ([[50, 2000, 3, 12]], None)


def test_tables_from_different_origins_do_not_add():
    data = people((1950, 2001, 2003, 1))
    with pytest.raises(DataError, match="from birth and the other from entry.*origin_name="):
        tabulate(data) + tabulate(data, origin="entry")


def test_the_records_are_left_unchanged_and_their_index_does_not_matter():
    data = people(("1950-01-01", 2001, 2003, "y"), ("1951-01-01", 2001, 2003, "n")).set_axis([7, 7])
    before = data.copy()
    assert tabulate(data, event_value="y", by="dead").exposure.sum() == 4
    assert_frame_equal(data, before)


def test_a_null_arrow_date_is_a_missing_value():
    pyarrow = pytest.importorskip("pyarrow")
    dates = pyarrow.array([0, None, 365], pyarrow.date32())
    people = pyarrow.table({"born": dates, "left": [2000.0] * 3, "dead": [1, 1, 0]})
    for frame in (people, people.to_pandas(types_mapper=pd.ArrowDtype)):
        with pytest.warns(DataWarning, match="missing value in 'born'"):
            table = LexisTable.from_records(
                frame, origin="born", exit="left", event="dead", age=50, period=50
            )
        assert (table.events.sum(), table.exposure.sum()) == (1, 59)
