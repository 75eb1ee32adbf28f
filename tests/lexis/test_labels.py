"""Interval labels on the axes of a frame."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apcreg import APCModel, DataError, DataWarning, LexisTable

INF = np.inf


def tabulate(rows, **options):
    """From (age, year, deaths) or (age, year, deaths, pop) rows."""
    data = pd.DataFrame([(*row, 1000.0)[:4] for row in rows], columns=["age", "year", "deaths", "pop"])
    return LexisTable.from_frame(data, events="deaths", exposure="pop", age="age", period="year", **options)


def age_breaks(labels):
    return list(tabulate([(label, 2000, 1) for label in labels]).breaks["age"])


def period_breaks(labels, **options):
    return list(tabulate([(50, label, 1) for label in labels], **options).breaks["period"])


@pytest.mark.parametrize(
    ("labels", "breaks"),
    [
        (["0", "1-4", "5-9"], [0, 1, 5, 10]),
        ([0, "1-4", "5+"], [0, 1, 5, INF]),
        (["<1", "1-4", "5 to 9 years"], [0, 1, 5, 10]),
        (["00 years", "01-04 years", "05+ years"], [0, 1, 5, INF]),
        (["< 1 year", "1 year", "2 years"], [0, 1, 2, 3]),
        (["Under 15", "15–64", "65 and over"], [0, 15, 65, INF]),
        (["<=14", "15-84", ">84"], [0, 15, 85, INF]),
        (["80-84", ">85"], [80, 85, INF]),
        *(
            (["80-84", label], [80, 85, INF])
            for label in (
                *("85p", "85_and_over", "85 or greater", "85 upwards", "85 ans et +", "85 e più", "85-inf"),
                *("85 anos ou mais", "85 en ouder", "85 lat i więcej", "85歳以上", "older than 84"),
            )
        ),
        (["0, 1-4", "5 to 9, 10 to 14", "15-19 & 20-24", "25-29 and 30+"], [0, 5, 15, 25, INF]),
        (["Y_LT5", "Y5-9", "Y_GE10"], [0, 5, 10, INF]),
        (["85+", "80-84", "50-79"], [50, 80, 85, INF]),
        (["50-54", "55-74"], [50, 55, 75]),
        (["50-55", "55-60", "60+"], [50, 55, 60, INF]),
        (["0-1", "1-5", "5-10"], [0, 1, 5, 10]),
        (["[50,55)", "[55, 70)", "[70,Inf)"], [50, 55, 70, INF]),
        (["[0,5]", "(5,10]"], [0, 5, 10]),
        (["[50,54]", "[55,59]"], [50, 55, 60]),
        (["0-0.5", "0.5-1", "1-2.5"], [0, 0.5, 1, 2.5]),
        (["0-4.9", "5-9.9"], [0, 5, 10]),
        (["0 to <5", "5 to <10"], [0, 5, 10]),
        (["0", "5", "10", "15+"], [0, 5, 10, 15, INF]),
        (["0", "1", "5"], [0, 1, 5, 9]),
        (["[0]", "[1-4]", "[5+]"], [0, 1, 5, INF]),
        (["Y_LT1", "Y1", "Y2", "Y_OPEN"], [0, 1, 2, 3, INF]),
        (["Less than 5 years", "From 5 to 9 years", "10 years or over"], [0, 5, 10, INF]),
        (["12-", "13", "14+"], [0, 13, 14, INF]),
        (["- 14", "15 - 84", "85 -"], [0, 15, 85, INF]),
        (["-14 years", "15 years", "16+ years"], [0, 15, 16, INF]),
        (["X0.4", "X5.9", "X10."], [0, 5, 10, INF]),
        (["unter 1 Jahr", "1-Jährige", "2 bis unter 5 Jahre", "5 Jahre und mehr"], [0, 1, 2, 5, INF]),
        (["0 år", "1-4 år", "5 år eller eldre"], [0, 1, 5, INF]),
        (["alle 1 v", "1 - 4 vuotta", "5 ja yli"], [0, 1, 5, INF]),
        (["Age at time of death, under 1 year", "Age at time of death, 1 to 4 years"], [0, 1, 5]),
        (["0-5 months", "6-11 months", "12-23 months", "2-4 years"], [0, 0.5, 1, 2, 5]),
        (["５０－５４"], [50, 55]),
    ],
)
def test_each_label_keeps_its_true_width(labels, breaks):
    assert age_breaks(labels) == breaks


@pytest.mark.parametrize(
    "labels",
    [
        ["0-6 days", "7-27 days", "28-364 days"],
        ["<1 week", "1-3 weeks", "4-51 weeks"],
        ["under 7 days", "7 to 27 days", "1-11 months"],
    ],
)
def test_ages_in_days_weeks_and_months(labels):
    assert age_breaks([*labels, "1-4"]) == pytest.approx([0, 7 / 365.25, 28 / 365.25, 1, 5])


@pytest.mark.parametrize("options", [{"right": False}, {}, {"include_lowest": True}])
def test_pandas_intervals(options):
    data = pd.DataFrame({"age": pd.cut([2, 7, 30], [0, 5, 20, INF], **options), "year": 2000, "n": 1})
    table = LexisTable.from_frame(data.assign(pop=9), events="n", exposure="pop", age="age", period="year")
    assert list(table.breaks["age"]) == [0, 5, 20, INF]


@pytest.mark.parametrize(
    ("labels", "century", "breaks"),
    [
        (["1998-2002", "2003-2005"], None, [1998, 2003, 2006]),
        (["1998-02", "2003-07"], None, [1998, 2003, 2008]),
        (["1990-1995", "1995-2000"], None, [1990, 1995, 2000]),
        (["2000/01", "2001/02", "2002/03"], None, [2000, 2001, 2002, 2003]),
        (["2020", "2021 (provisional)"], None, [2020, 2021, 2022]),
        (["03-07", "98-02", "93-97"], 1900, [1993, 1998, 2003, 2008]),
        (["03-07", "08-12"], 2000, [2003, 2008, 2013]),
        (["31.12.2020", "31.12.2021"], None, [2020, 2021, 2022]),
        (["1 January 2020", "2021-01-01"], None, [2020, 2021, 2022]),
        (pd.to_datetime(["2020-07-01", "2021-07-01"]), None, [2020, 2021, 2022]),
        (["X93.97", "X98.02"], 1900, [1993, 1998, 2003]),
        ([98, 99, 0], 1900, [1998, 1999, 2000, 2001]),
    ],
)
def test_periods(labels, century, breaks):
    assert period_breaks(labels, century=century) == breaks


def test_two_digit_periods_need_their_century():
    with pytest.raises(DataError, match=r"'year' has two-digit years.*'98-02'.*century=1900"):
        period_breaks(["98-02", "03-07"])
    with pytest.raises(DataError, match="century= takes a year such as 1900"):
        period_breaks(["98-02"], century=20)


@pytest.mark.parametrize(
    ("label", "message"),
    [
        ("infant", "'age' is not a number or an interval label.*'infant'"),
        ("9-5", "not a number or an interval label"),
        ("1-11 moons", "not a number or an interval label"),
        ("04-Jan", "spreadsheet turns labels such as 1-4 into dates"),
        (-1, "is negative"),
        (888, "jumps from 60 to 888"),
    ],
)
def test_unreadable_ages_are_refused(label, message):
    with pytest.raises(DataError, match=message):
        age_breaks([55, 60, label])


def test_a_range_past_the_machine_integers_is_refused():
    with pytest.raises(DataError, match="period axis runs from 1990 to 1e"):
        period_breaks(["1990-" + "9" * 20])


def test_a_period_needs_a_start():
    with pytest.raises(DataError, match="without a start"):
        period_breaks(["<1990", "1990-1994"])


@pytest.mark.parametrize(
    "labels",
    [["50-54", "54-59"], ["0-4", "5-10", "10-14"], ["0-4", "5-9", "0-9"], ["60-69", "65+"], ["0-4", 2]],
)
def test_overlapping_ages_are_refused(labels):
    with pytest.raises(DataError, match="'age' has overlapping age groups"):
        age_breaks(labels)


def test_overlaps_between_years_and_moving_periods_are_refused():
    with pytest.raises(DataError, match="overlapping age groups: '0' and '0-4'"):
        tabulate([("0", 2000, 1), ("1-4", 2000, 1), ("0-4", 2001, 2)])
    with pytest.raises(DataError, match="overlapping periods: '1990-1994' and '1991-1995'"):
        period_breaks(["1990-1994", "1991-1995", "1992-1996"])


def test_a_gap_stays_empty_and_widens_nothing():
    with pytest.warns(DataWarning, match="no rows for age 1 to 5, 10 to 20"):
        table = tabulate([("0", 2000, 1), ("5-9", 2000, 2), ("20-24", 2000, 3)])
    frame = table.to_frame().query("exposure > 0")
    assert list(frame["age"]) == [0, 5, 20]
    assert list(table.breaks["age"]) == [0, 1, 2, 3, 4, 5, 10, 15, 20, 25]


def test_a_yearly_series_that_skips_years_keeps_yearly_cells():
    with pytest.warns(DataWarning, match="no rows for period 1994 to 1996"):
        assert period_breaks([1990, 1991, 1992, 1993, 1996, 1997]) == list(range(1990, 1999))


def test_totals_are_listed_but_not_counted():
    parts = [("0-4", 2000, 1), ("5-9", 2000, 2), ("10+", 2000, 4), ("0-4", 2001, 8), ("5-9", 2001, 16)]
    totals = [
        ("0-9", 2000, 3),
        ("All ages", 2000, 7),
        ("0+", 2000, 7),
        ("0-4", "2000-2001", 9),
        (None, "Total", 31),
    ]
    table = tabulate(parts + totals)
    assert table.to_frame().equals(tabulate(parts).to_frame())
    assert table.dropped.to_numpy().tolist() == [["total of other rows (not counted)", 5, 0, 0]]


@pytest.mark.parametrize("unknown", ["Unknown", "Not Stated", ".", None, 999])
def test_unknown_ages_are_missing(unknown):
    with pytest.warns(DataWarning, match="missing value in 'age'"):
        table = tabulate([(50, 2000, 1), (55, 2000, 2), (unknown, 2000, 4)])
    assert list(table.breaks["age"]) == [50, 55, 60]
    assert (table.events.sum(), table.dropped["events"].sum()) == (3, 4)


CHANGING = [("60-64", 2000, 1), ("65+", 2000, 2), ("60-64", 2001, 4), ("65-69", 2001, 8)]


def test_a_changing_open_group_is_joined_to_the_common_one():
    with pytest.warns(DataWarning, match=r"joined into 65\+"):
        table = tabulate([*CHANGING, ("70+", 2001, 16)])
    assert list(table.breaks["age"]) == [60, 65, INF]
    assert list(table.events) == [1, 4, 2, 24]
    assert list(table.exposure) == [1000, 1000, 1000, 2000]


@pytest.mark.parametrize("oldest", [[], [("70+", 2001, 16, np.nan)]])
def test_part_of_the_open_group_does_not_stand_for_all_of_it(oldest):
    with pytest.warns(DataWarning):
        table = tabulate(CHANGING + oldest)
    assert list(table.events) == [1, 4, 2, 0]
    assert table.dropped.set_index("reason").loc["only a part of the open age group", "events"] == 8


def test_an_open_group_beside_its_parts_must_be_their_sum():
    with pytest.raises(DataError, match=r"overlapping age groups: '65\+' and '65-69'"):
        tabulate([("65+", 2000, 50), ("65-69", 2000, 8), ("70+", 2000, 16)])


def test_labelled_triangles():
    data = pd.DataFrame(
        {"a": "50-54", "p": "1990-1994", "c": ["1935-1939", "1940-1944"], "d": [1, 2], "y": 9}
    )
    table = LexisTable.from_frame(data, events="d", exposure="y", age="a", period="p", cohort="c")
    assert table.to_frame()[["cohort", "events"]].to_numpy().tolist() == [[1935, 1], [1940, 2]]


def test_a_formula_reads_labels_and_predicts_for_them():
    ages, years = np.meshgrid(["50-54", "55-59", "60-64"], ["93-97", "98-02", "03-07"])
    data = pd.DataFrame({"age": ages.ravel(), "year": years.ravel(), "deaths": np.arange(10, 19), "pop": 900})
    before = data.copy()
    model = APCModel.from_formula("deaths ~ 1", data, exposure="pop", age="age", period="year", century=1900)
    results = model.fit("AP")
    assert data.equals(before)
    assert np.asarray(results.predict(data.tail(1))) == pytest.approx(results.predict(age=62, period=2004))
    assert np.isfinite(results.predict(data.tail(1))).all()


SPELLINGS = [
    "{0}-{1}",
    "{0:02}-{1:02} years",
    "{0} to {1}",
    "[{0},{2})",
    " {0} – {1} ",
    "Y{0}-{1}",
    "({0}, {2}]",
]


@settings(max_examples=100)
@given(
    edges=st.lists(st.integers(0, 120), min_size=2, max_size=7, unique=True).map(sorted),
    spelling=st.sampled_from(SPELLINGS),
    top=st.sampled_from([None, "{}+", "{} and over", ">={}", "{}+ years"]),
    order=st.randoms(use_true_random=False),
)
def test_any_partition_is_read_back(edges, spelling, top, order):
    labels = [spelling.format(low, high - 1, high) for low, high in pairwise(edges)]
    labels += [top.format(edges[-1])] if top else []
    order.shuffle(labels)
    assert age_breaks(labels) == edges + ([INF] if top else [])


@pytest.mark.filterwarnings("ignore::apcreg.DataWarning")
@settings(max_examples=150)
@given(
    st.lists(
        st.lists(st.sampled_from([*"0159-+<>[(,)]. e", "to", "inf", "85"]), max_size=6).map("".join),
        min_size=1,
        max_size=3,
    )
)
def test_any_text_gives_a_table_that_accounts_for_it_or_a_data_error(labels):
    try:
        table = tabulate([(label, 2000, 3**k) for k, label in enumerate(labels)])
    except DataError as error:
        assert "age" in str(error)
    else:
        assert table.events.sum() + table.dropped["events"].sum() == (3 ** len(labels) - 1) / 2
        assert (np.diff(table.breaks["age"]) > 0).all()


@pytest.mark.parametrize("label", ["40-44, 50-54", "40-44, 40-49", "40, 41", "40-44, unknown"])
def test_groups_that_do_not_follow_each_other_are_no_label(label):
    with pytest.raises(DataError, match="is not a number or an interval label"):
        age_breaks(["35-39", label])
