"""Decimal and thousands marks: the right number, or an error that asks for ``decimal=``."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apcreg import DataError, read_table


def populations(write, texts, *, separator=";", other="x", **options):
    rows = [("age", "year", "deaths", "pop", "other")]
    rows += [(50 + k, 2000, 0, f'"{text}"', other) for k, text in enumerate(texts)]
    return list(
        read_table(write("\n".join(separator.join(map(str, row)) for row in rows)), **options).exposure
    )


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["1,234", "1,234,567"], [1234, 1_234_567]),
        (["1,234", "12.5"], [1234, 12.5]),
        (["1,234", "12,5"], [1.234, 12.5]),
        (["1.234", "0.125"], [1.234, 0.125]),
        (["1.234", "1.234.567"], [1234, 1_234_567]),
        (["1 234", "12,34,567"], [1234, 1_234_567]),
        (["1,5E+3", "1.5e3", "１２"], [1500, 1500, 12]),
    ],
)
def test_one_value_settles_the_others(write, texts, expected):
    assert populations(write, texts) == expected


@pytest.mark.parametrize(("text", "separator"), [("1,234", ","), ("1,234", "\t"), ("1.234", ";")])
def test_an_ambiguous_mark_is_asked_for(write, text, separator):
    with pytest.raises(DataError, match=f"'{text}' in column 'pop', line 2.*decimal="):
        populations(write, [text], separator=separator)
    readings = [populations(write, [text], separator=separator, decimal=mark)[0] for mark in ".,"]
    assert readings == ([1234, 1.234] if "," in text else [1.234, 1234])


def test_the_rest_of_the_file_settles_it(write):
    assert populations(write, ["1,234"], other="0.25") == [1234]
    assert populations(write, ["1.234"], separator=",") == [1.234]


def test_mixed_and_misplaced_marks_are_refused(write):
    with pytest.raises(DataError, match=r"mixes decimal points \('1.5'.*decimal commas \('2,5'"):
        populations(write, ["1.5", "2,5"])
    with pytest.raises(DataError, match="'pop' is not a number.*'12,5'"):
        populations(write, ["12,5"], decimal=".")


@settings(max_examples=120)
@given(
    numbers=st.lists(st.integers(1, 10**4) | st.integers(1, 10**10), min_size=1, max_size=3),
    places=st.integers(0, 4),
    marks=st.sampled_from([("", "."), (",", "."), ("'", "."), ("", ","), (".", ","), ("\u202f", ",")]),
    separator=st.sampled_from(";\t"),
)
def test_any_national_format_gives_the_number_or_asks(write, numbers, places, marks, separator):
    values = [number / 10**places for number in numbers]
    texts = [f"{x:,.{places}f}".translate({ord(","): marks[0], ord("."): marks[1]}) for x in values]
    try:
        read = populations(write, texts, separator=separator)
    except DataError as error:
        assert "decimal='.' or decimal=','" in str(error)
        read = populations(write, texts, separator=separator, decimal=marks[1])
    assert read == values


@pytest.mark.filterwarnings("ignore::apcreg.DataWarning")
@settings(max_examples=120)
@given(st.text("0129.,e- _", max_size=7))
def test_any_text_is_a_number_with_its_digits_or_missing_or_refused(write, text):
    try:
        value = populations(write, ["7", text, "7"])[1]
    except DataError as error:
        assert "'pop'" in str(error)
    else:
        digits = "".join(filter(str.isdigit, text.partition("e")[0])).strip("0")
        assert f"{value:.10e}".partition("e")[0].replace(".", "").strip("-0") == digits or "e-" in text
