"""One table and one file of records, saved in many ways, give one result."""

import gzip
import io
import re

import pandas as pd
import pytest

from apcreg import DataError, DataWarning, LexisTable, read_records, read_table

TABLE = """\
age,year,region,deaths,pop
50-54,2000,Nord,3,1200.5
55+,2000,Nord,1234,1250000.25
50-54,2001,Nord,0,1300
55+,2001,Sud,17,98000
"""
RECORDS = """\
region,birth,entry,exit,dead
Nord,1950-03-04,1995.25,2001-04-25,1
Sud,1951-12-13,1996.5,2003-01-02,0
Nord,1948-07-01,1995,1999-11-30,1
"""
RECORD_OPTIONS = {"origin": "birth", "entry": "entry", "exit": "exit", "event": "dead", "age": 5, "period": 5}


def frame_of(text):
    return pd.read_csv(io.StringIO(text))


def with_marks(text, thousands, decimal):
    """Semicolons, with the amounts and decimal years in a national format."""

    def national(match):
        return f"{float(match[0]):,.2f}".translate({ord(","): thousands, ord("."): decimal})

    return re.sub(r"\d+\.\d+|98000|1300", national, text.replace(",", ";"))


def with_header(text, change):
    header, body = text.split("\n", 1)
    return f"{change(header)}\n{body}"


def workbook(text):
    pytest.importorskip("openpyxl")
    frame, content = frame_of(text), io.BytesIO()
    dates = {name: pd.to_datetime(frame[name]) for name in ("birth", "exit") if name in frame}
    frame.assign(**dates).to_excel(content, index=False, startrow=2, startcol=1)
    return content.getvalue()


WAYS = {
    "plain": lambda text: text,
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "cp1252": lambda text: ("Décès – données\n" + text).encode("cp1252"),
    "cp1251": lambda text: ("Смертность\n" + text).encode("cp1251"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "workbook": workbook,
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "semicolons": lambda text: "sep=;\n" + text.replace(",", ";"),
    "bars": lambda text: text.replace(",", "|"),
    "spaces": lambda text: text.replace(",", "   "),
    "padding": lambda text: text.replace(",", " , "),
    "all quoted": lambda text: frame_of(text).to_csv(index=False, quoting=1),
    "decimal commas": lambda text: with_marks(text, "", ","),
    "thousands commas": lambda text: with_marks(text, ",", "."),
    "thousands points": lambda text: with_marks(text, ".", ","),
    "thousands spaces": lambda text: with_marks(text, "\u00a0", ","),
    "thousands apostrophes": lambda text: with_marks(text, "'", "."),
    "header case": lambda text: with_header(text, lambda line: line.upper().replace(",", " ,")),
    "titles": lambda text: "Deaths by age, year and region\nYears,2000,2001\n\n" + text,
    "units": lambda text: with_header(text, lambda line: line + "\n(years),,,-,-"),
    "empty rows": lambda text: text.replace("\n", "\n,,,,\n\n"),
    "footnotes": lambda text: text + "\nSource: registry, 2019, 2020\n* provisional,see page 3\n",
    "closing total": lambda text: text + "Total,,,1254,2\n",
    "repeated header": lambda text: text + text.split("\n")[0],
    "trailing separators": lambda text: text.replace("\n", ",\n"),
    "reversed columns": lambda text: frame_of(text).iloc[:, ::-1].to_csv(index=False),
    "pandas index": lambda text: frame_of(text).to_csv(),
    "R row names": lambda text: frame_of(text).rename(lambda k: k + 1).to_csv(sep=" ", index_label=False),
}


def assert_same(table, expected):
    pd.testing.assert_frame_equal(table.to_frame(), expected.to_frame())
    assert table.dropped["events"].sum() == 0


@pytest.fixture(scope="module")
def table():
    names = {"events": "deaths", "exposure": "pop", "age": "age", "period": "year"}
    return LexisTable.from_frame(frame_of(TABLE), by="region", **names)


@pytest.fixture(scope="module")
def follow_up():
    return LexisTable.from_records(frame_of(RECORDS), by="region", **RECORD_OPTIONS)


@pytest.mark.parametrize("save", WAYS.values(), ids=WAYS)
def test_a_table(write, save, table):
    assert_same(read_table(write(save(TABLE)), by="region"), table)


@pytest.mark.parametrize("save", WAYS.values(), ids=WAYS)
def test_records(write, save, follow_up):
    assert_same(read_records(write(save(RECORDS)), by="region", **RECORD_OPTIONS), follow_up)


def with_dates(spell):
    return re.sub(r"\d{4}-\d\d-\d\d", lambda match: spell(pd.Timestamp(match[0])), RECORDS.replace(",", ";"))


@pytest.mark.parametrize(
    "spelling",
    [
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d %b %Y",
        "%d%b%Y",
        "%B %d, %Y",
        "%m/%d/%Y 12:00 AM",
        "%Y-%m-%dT00:00:00+02:00",
    ],
)
def test_spellings_of_dates(write, spelling, follow_up):
    path = write(with_dates(lambda date: date.strftime(spelling)))
    assert_same(read_records(path, by="region", **RECORD_OPTIONS), follow_up)


@pytest.mark.parametrize("day_zero", ["1899-12-30", "1960-01-01"])
def test_dates_as_numbers_of_days(write, day_zero):
    text = with_dates(lambda date: str((date - pd.Timestamp(day_zero)).days))
    options = RECORD_OPTIONS | {"entry": None}
    with pytest.raises(DataError, match="day_zero='1899-12-30' for Excel"):
        read_records(write(text), **options)
    expected = LexisTable.from_records(frame_of(RECORDS), **options)
    assert_same(read_records(write(text), day_zero=day_zero, **options), expected)


def test_text_in_a_code_page(write):
    with pytest.warns(DataWarning, match="reads 'Région'"):
        table = read_table(write(TABLE.replace("Sud", "Région").encode("cp1252")), by="region")
    assert list(table.split()) == ["Nord", "Région"]
    cyrillic = write(TABLE.replace("Sud", "Юг").encode("cp1251"))
    for options in ({"by": "region"}, {"where": {"region": "Юг"}}):
        with pytest.raises(DataError, match="not UTF-8.*encoding="):
            read_table(cyrillic, **options)
    assert list(read_table(cyrillic, by="region", encoding="cp1251").split()) == ["Nord", "Юг"]
