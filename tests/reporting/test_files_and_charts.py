"""The workbook, the zipped files, and where a chart puts its numbers."""

import base64
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

import apcreg
from apcreg.lexis._table import grid_of
from apcreg.reporting import _downloads, _workbook
from apcreg.reporting._section import Table
from apcreg.reporting._words import plain
from apcreg.reporting.charts._axes import Scale
from apcreg.reporting.charts._forest import Entry, forest_chart
from apcreg.reporting.charts._lines import Trace, line_chart
from apcreg.reporting.charts._maps import map_chart


@pytest.mark.parametrize("engine", ["openpyxl", "calamine"])
def test_the_workbook_holds_every_table(sites_page, engine):
    sheets = pd.read_excel(io.BytesIO(sites_page.files["tables.xlsx"]), sheet_name=None, engine=engine)
    names = {name.removesuffix(".csv") for name in sites_page.files if name.endswith(".csv")}
    assert set(sheets) == {"contents", *names}
    for name in names:
        pd.testing.assert_frame_equal(sheets[name], sites_page.frame(f"{name}.csv"), check_dtype=False)


def test_text_in_the_workbook_stays_text_and_a_long_table_goes_on(monkeypatch):
    monkeypatch.setattr(_workbook, "MOST_ROWS", 3)
    texts = ["=1+1", "<a>&", " é ", "007", "a\x01"]
    frame = pd.DataFrame({"=name": texts, "x": [1.5, np.nan, np.inf, 2, 1e-7]})
    first, second = openpyxl.load_workbook(io.BytesIO(_workbook.workbook_bytes({"n" * 40: frame})))
    assert (first.title, second.title) == ("n" * 31, "n" * 29 + " 2")
    assert list(first.values) == [("=name", "x"), ("=1+1", 1.5), ("<a>&", None), (" é ", "inf")]
    assert list(second.values)[1:] == [("007", 2), ("a_x0001_", 1e-7)]
    assert {cell.data_type for cell in first["A"]} == {"s"}


def test_the_largest_tables_are_zipped_whole(monkeypatch):
    monkeypatch.setattr(_downloads, "MOST_PLAIN_BYTES", 1000)
    large = pd.DataFrame({"exposure": np.arange(500) + 1234567.125, "rate": 1 / 3})
    tables = [Table("", "large", large, 0, None, 0), Table("", "small", large.head(2), 0, None, 0)]
    files, *_ = _downloads.downloads("", tables)
    assert (files["large"].name, files["small"].name) == ("large.zip", "small.csv")
    archive = zipfile.ZipFile(io.BytesIO(base64.b64decode(files["large"].address.partition(",")[2])))
    assert pd.read_csv(archive.open("large.csv")).equals(large.assign(rate=0.333333))


def read_off(ticks, places, transform=lambda x: x):
    """The values that a reader would take from the labels of an axis."""
    values = [float(re.sub("[,%]", "", tick.text).replace("\N{MINUS SIGN}", "-")) for tick in ticks]
    return np.polyval(np.polyfit([tick.at for tick in ticks], transform(np.array(values)), 1), places)


@pytest.mark.parametrize("seed", range(20))
def test_a_point_lies_where_the_labels_say(seed):
    rng, is_log = np.random.default_rng(seed), seed % 2 == 1
    x, y = 1990 + np.arange(rng.integers(3, 80)), 10 ** rng.uniform(-3, 5)
    y = y * np.exp(rng.normal(0, rng.choice([0.01, 0.3, 3]), len(x)))
    chart = line_chart("", [Trace("points", x, y)], "", is_log=is_log)
    across, down = np.array(re.findall(r"M(\d+) (\d+)", chart.strokes[0].path), dtype=float).T
    transform = np.log if is_log else np.array
    assert_allclose(read_off(chart.x_ticks, across / 10), x, atol=0.002 * len(x))
    heights = read_off(chart.y_ticks, 100 - down / 10, transform)
    assert_allclose(heights, transform(y), atol=0.002 * np.ptp(transform(y)))
    assert 2 <= len(chart.y_ticks) <= 9


def test_a_missing_rate_breaks_the_line_and_a_flat_one_has_an_axis():
    (line,) = line_chart("", [Trace("line", range(5), [1, 1, np.nan, 1, 1])], "").strokes
    assert re.sub(r"[\d ]", "", line.path) == "MLML"
    assert Scale.holding([0.0, 0.0]).place(0) == 50


def test_a_forest_colours_only_what_is_clear():
    entries = [Entry("", *values, []) for values in [(2, 1, 3), (1, -0.1, 2), (-4, -5, -3), (np.nan,) * 3]]
    chart = forest_chart("", {"": entries}, [], "", is_ratio=False)
    assert [row.side for row in chart.blocks[""]] == ["above", "unsure", "below", "unsure"]
    assert_allclose(
        read_off(chart.ticks, [*chart.blocks[""][2].places, chart.null]), [-4, -5, -3, 0], atol=0.02
    )
    assert chart.blocks[""][3].places == []


def test_a_map_has_the_old_on_top_and_wide_groups_wide():
    table = apcreg.LexisTable.from_arrays(np.ones((2, 2)), np.ones((2, 2)), age=[0, 10, 40], period=[0, 1, 2])
    chart = map_chart("", grid_of(table), np.array([-1, np.nan, 0, 1]), "", is_change=True)
    pixels = imread(io.BytesIO(chart.picture))
    assert pixels[0, 1, 0] > pixels[0, 1, 2] and pixels[-1, 0, 0] < pixels[-1, 0, 2]  # red, and blue
    assert np.mean(pixels[:, 1, 3] == 0) == 0.25


def test_a_message_keeps_its_doubt_and_loses_its_code():
    message = "It ends in 2.5 years. Leave it out with restrict(period=(None, 2020)). Ask the registry."
    assert plain(message) == "It ends in 2.5 years. Ask the registry."


def test_a_sheet_states_its_extent_and_has_bold_headings():
    content = _workbook.workbook_bytes({"wide": pd.DataFrame(np.ones((3, 28)))})
    assert (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True)["wide"].calculate_dimension() == "A1:AB4"
    )
    sheet = openpyxl.load_workbook(io.BytesIO(content))["wide"]
    assert (sheet["B1"].font.b, sheet["B2"].font.b) == (True, False)


def test_very_many_rows_cost_estimates_digits_but_no_row_or_count(monkeypatch):
    monkeypatch.setattr(_downloads, "MOST_PRECISE_ROWS", 2)
    frame = pd.DataFrame({"events": [1234567.5] * 3, "rate": 1 / 3})
    files, *_ = _downloads.downloads("", [Table("", "a", frame, 0, None, 0)])
    content = base64.b64decode(files["a"].address.partition(",")[2])
    assert pd.read_csv(io.BytesIO(content)).equals(frame.assign(rate=0.3333))


@pytest.mark.parametrize(("room", "apart"), [(10**6, []), (3000, ["large.zip"])])
def test_a_table_too_large_to_be_held_twice_is_only_zipped(room, apart, monkeypatch):
    monkeypatch.setattr(_downloads, "MOST_PLAIN_BYTES", 1000)
    monkeypatch.setattr(_downloads, "MOST_BYTES", room)
    large = pd.DataFrame({"rate": np.random.default_rng(0).random(500)})
    tables = [Table("", "large", large, 0, None, 0), Table("", "small", large.head(2), 0, None, 0)]
    made = _downloads.downloads("", tables)
    sheets = pd.read_excel(
        io.BytesIO(base64.b64decode(made.workbook.address.partition(",")[2])),
        sheet_name=None,
        engine="openpyxl",
    )
    assert (made.apart, set(made.files)) == (apart, {"large", "small"})
    assert ("large" in sheets) != ("large.zip" in sheets["contents"].to_string()) == bool(apart)
