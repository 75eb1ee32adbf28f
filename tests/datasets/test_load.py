import pytest

from apcreg import DataError, datasets


@pytest.mark.parametrize(
    ("name", "columns", "rows", "events"),
    [
        ("testis_dk", "age period cases person_years", 4860, 8806),
        ("lung_dk", "age period cohort cases person_years", 220, 76_178),
        ("bladder_it", "age period cases person_years", 55, 42_531),
        ("diabetes_dk", "sex birth diagnosis exit dead", 10_000, 2503),
    ],
)
def test_each_set_has_its_published_totals_and_a_credit(name, columns, rows, events):
    data = datasets.load(name)
    assert list(data) == columns.split()
    assert (len(data), data.filter(["cases", "dead"]).sum().item()) == (rows, events)
    assert data.notna().all(axis=None)
    assert "Epi (Carstensen et al., GPL-2)" in data.attrs["credit"]


def test_each_load_is_a_fresh_copy():
    data = datasets.load("bladder_it")
    data["cases"] = 0
    assert datasets.load("bladder_it")["cases"].sum() == 42_531


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(DataError, match="'testisDK' is not known.*'testis_dk'"):
        datasets.load("testisDK")
