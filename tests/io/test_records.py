"""Files with one row a person."""

import pytest

from apcreg import DataError, DataWarning, read_records

PEOPLE = "Sex,Born,Years,Status\nF,1950,50.5,dead\nM,1950,10,alive\nF,1960,20.25,emigrated\nF,1960,1,dead\n"


def read(path, **options):
    ending = {} if "exit" in options else {"duration": "years"}
    return read_records(path, origin="born", event="status", age=10, period=1, **ending, **options)


def test_codes_and_selection(write):
    table = read(write(PEOPLE), event_value="Dead", where={"sex": "F"})
    assert (table.n_people, table.events.sum(), table.exposure.sum()) == (3, 2, pytest.approx(71.75))
    assert table.dropped["rows"].tolist() == [1]
    assert read(write(PEOPLE), event_value=["dead", "emigrated", "lost"]).events.sum() == 3


@pytest.mark.parametrize(("yes", "no"), [("TRUE", "FALSE"), ("yes", "No"), ("1.0", "0.0")])
def test_spellings_of_the_status(write, yes, no):
    text = PEOPLE.replace("dead", yes).replace("alive", no).replace("emigrated", no)
    assert read(write(text)).events.sum() == 2


def test_a_status_is_never_guessed(write):
    with pytest.raises(DataError, match="line 2, value 'dead'.*event_value="):
        read(write(PEOPLE))
    with pytest.raises(DataError, match="never holds 'died', given in event_value="):
        read(write(PEOPLE), event_value="died")
    with pytest.warns(DataWarning, match="missing value in 'status'"):
        assert read(write(PEOPLE.replace("alive", "unknown")), event_value="dead").n_people == 3


def test_the_order_of_day_and_month_is_asked_for_unless_a_date_shows_it(write):
    path = write("born,end,status\n01/01/2001,03/04/2001,1\n")
    with pytest.raises(DataError, match="'03/04/2001' in column 'end', line 2.*dayfirst=True"):
        read(path, exit="end")
    assert read(path, exit="end", dayfirst=True).exposure.sum() == pytest.approx(92 / 365)
    assert read(path, exit="end", dayfirst=False).exposure.sum() == pytest.approx(62 / 365)
    settled = write("born,end,status\n01/13/2001,03/04/2001,1\n")
    assert read(settled, exit="end").exposure.sum() == pytest.approx(50 / 365)


@pytest.mark.parametrize(
    ("end", "options", "message"),
    [
        ("04/25/2001", {}, "mixes dates with the day first"),
        ("25/04/01", {}, "line 2, '25/04/01' has a two-digit year"),
        ("31/02/2001", {}, "'31/02/2001' is not a date of the calendar"),
        ("2001-04-25", {"dayfirst": False}, "'13/01/1950' is not a date.*dayfirst=False"),
        ("spring 2001", {}, "'spring 2001' is not a year or a full date"),
        ("1940-01-01", {}, "'end' is before 'born'.*line 2"),
        ("2001", {"day_zero": "excel"}, "day_zero= takes a date"),
    ],
)
def test_dates_that_are_refused(write, end, options, message):
    with pytest.raises(DataError, match=message):
        read(write(f"born,end,status\n13/01/1950,{end},1\n"), exit="end", **options)


DAYS = {"origin": "diagnosis", "duration": "time", "event": "dead", "age": [0, 1, 2, 5], "cohort": 5}


@pytest.mark.parametrize("options", [{}, {"age": 5}, {"study_end": 2010}])
def test_days_taken_for_years_get_one_warning_whatever_the_breaks(load, options):
    assert load("days.csv", **DAYS | options)[1].count("duration_unit='days'") == 1
    table, said = load("days.csv", **DAYS | options, duration_unit="days")
    assert (table.events.sum(), table.exposure.sum(), said) == (4, pytest.approx(2923 / 365.25), "")


def test_months_taken_for_years_end_in_the_future(load):
    text = "diagnosis,time,dead\n2011.5,12,1\n2012.5,120,0\n"
    assert "until 2132" in load(text, **DAYS)[1]
    assert load(text, **DAYS, duration_unit="months")[1] == load(text, **DAYS, duration_unit="years")[1] == ""
    assert "read in months" in load(text.replace("time", "Monate"), **DAYS | {"duration": "Monate"})[1]


@pytest.mark.parametrize("name", ["censored", "CNSR", "isCensored", "alive", "zensiert"])
@pytest.mark.parametrize("codes", [("0", "1"), ("no", "yes"), ("FALSE", "TRUE")])
def test_a_column_whose_name_says_that_1_is_no_event(load, name, codes):
    text = f"start,years,{name}\n2001.5,1,{codes[0]}\n2002.5,2,{codes[1]}\n2003.5,3,{codes[1]}\n"
    options = {"origin": "start", "duration": "years", "event": name, "age": 5, "cohort": 5}
    assert "event_value=0" in load(text, **options)[1]
    for value, events in ((0, 1), (1, 2)):
        table, said = load(text, **options, event_value=value)
        assert (table.events.sum(), said) == (events, "")


@pytest.mark.parametrize("name", ["uncensored", "not_censored", "status (0=censored)", "census_death"])
def test_names_that_say_that_1_is_an_event(load, name):
    text = f"start,years,{name}\n2001.5,1,0\n2002.5,2,1\n"
    assert load(text, origin="start", duration="years", event=name, age=5, cohort=5)[1] == ""
