"""Invented look-alikes of real downloads, each with its true sums."""

import gzip
import re
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from apcreg import DataError, DataWarning, LexisTable, read_records, read_table

CASES = Path(__file__).parents[1] / "data" / "cases"
CENSUS = {"origin": "issue_date", "exit": "term_date", "event": "status", "event_value": "Death", "age": 1}
PERIODS = {"period": [2010, 2015, 2020]}
SURVIVAL = {
    "origin": "Year of diagnosis",
    "duration": "Survival months",
    "event": "Vital status",
    "event_value": "Dead",
    "age": 1,
    "cohort": 1,
}
GBD = "model's estimates"

# The file, the arguments, the events and the exposure, and what a warning must say.
READ = [
    ("01_false_total.csv", {"by": "Origin"}, 1340, 362_880, "suppressed"),
    ("01_false_total.csv", {}, 1340, 362_880, "suppressed"),
    ("01b_false_total_causes.csv", {"by": "Cause"}, 1452, 721_200, "suppressed"),
    ("01b_false_total_causes.csv", {}, 1452, 360_600, "biased downward"),
    ("03_survival_months.csv", SURVIVAL, 2, 9, "read in months"),
    ("03_survival_months.csv", SURVIVAL | {"duration_unit": "months"}, 2, 9, None),
    ("04_partial_year.txt", {}, 2430, 380_000, "a partial year"),
    ("05_causes.csv", {}, 140, 40_600, None),
    ("05_monthly_deaths.csv", {"exposure": "pop.csv"}, 56, 40_600, None),
    ("06_thousands_unnamed.csv", {}, 126, 1648, "exposure_unit=1000"),
    ("06_thousands_unnamed.csv", {"exposure_unit": 1000}, 126, 1_648_000, None),
    ("07_age_99.csv", {}, 150, 38_000, "missing value in 'age'"),
    ("08_gbd.csv", {}, 641.35, 1_604_000, GBD),
    ("08_gbd.csv", {"events": "val"}, 641.35, 1_604_000, GBD),
    ("08_gbd.csv", {"events": "val", "exposure": "08_gbd_pop.csv"}, 641.35, 1_604_000, GBD),
    (
        "08_gbd.csv",
        {"exposure": "08_gbd_pop.csv", "where": {"metric": "Number", "measure": "Deaths"}},
        641.35,
        1_604_000,
        GBD,
    ),
    ("08_gbd_ids.csv", {"where": {"sex": "Male"}}, 641.35, 1_604_000, GBD),
    (
        "08_gbd_ids.csv",
        {
            "events": "val",
            "age": "age_id",
            "exposure": "08_gbd_ids_pop.csv",
            "where": {"metric_name": "Number"},
        },
        641.35,
        1_604_000,
        GBD,
    ),
    ("09_deaths.csv", {"exposure": "09_pop_single_ages.csv"}, 126, 41_090, None),
    ("09_deaths_no_zero_rows.csv", {"exposure": "pop.csv", "absent": "zero"}, 8, 40_600, None),
    ("09_deaths_no_zero_rows.csv", {"exposure": "pop.csv", "absent": "missing"}, 8, 30_500, None),
    ("09_deaths.csv", {"exposure": "09_pop_more_years.csv"}, 126, 48_042, None),
    (
        "09_deaths.csv",
        {"exposure": "09_pop_more_years.csv", "where": {"Year": range(2005, 2012)}},
        126,
        48_042,
        None,
    ),
    (
        "09_deaths.csv",
        {"exposure": "09_pop_more_years.csv", "where": {"Year": "2011-2015"}},
        64,
        24_022,
        None,
    ),
    ("09_cases_matrix.csv", {"exposure": "09_pyr_r_names.csv", "century": 1900}, 73, 162_000, None),
    (
        "09_statcan_deaths.csv",
        {"exposure": "09_statcan_pop.csv", "events": "VALUE", "period": "REF_DATE", "by": "Sex"},
        256,
        72_124,
        None,
    ),
    ("09_statcan_deaths.csv", {"exposure": "09_statcan_pop.csv"}, 256, 72_124, None),
    ("10_census.csv", CENSUS | PERIODS, 1, 4, "biased upward.*study_end="),
    ("10_census.csv", CENSUS | PERIODS | {"study_end": 2020}, 1, 22, None),
    ("10_census.csv", CENSUS | {"period": 1, "study_end": "2013-01-01"}, 0, 7, None),
    ("10_census_9999.csv", CENSUS | PERIODS, 1, 22, None),
    ("10_census_9999.csv", CENSUS | {"period": 5, "study_end": "2020-01-01"}, 1, 22, None),
    (
        "10_ages.csv",
        {"origin": "dob", "entry_age": "agein", "exit_age": "ageout", "event": "dead", "age": 5, "period": 5},
        1,
        55.25,
        None,
    ),
    ("11_eurostat_deaths.tsv", {"exposure": "11_eurostat_pop.tsv"}, 246, 40_100, "missing value in 'age'"),
    ("11_wide_ages_cases.csv", {"exposure": "11_wide_ages_pop.csv"}, 191, 160_730, "1 event"),
    ("11_events_offset.csv", {}, 73, 162_000, None),
    ("12_hfd_births.txt", {"exposure": "12_hfd_exposure.txt"}, 1824, 56_112, None),
    ("02_hmd_deaths.txt", {"exposure": "12_hmd_population_border.txt", "events": "Male"}, 78, 33_306, None),
    ("12_genesis_deaths.csv", {"exposure": "12_genesis_pop.csv"}, 835, 196_660, None),
    (
        "12_genesis_deaths.csv",
        {"exposure": "12_genesis_pop.csv", "stocks": "31 December"},
        835,
        196_380,
        None,
    ),
    ("12_labels.csv", {}, 66, 60_000, "missing value in 'age'"),
    ("13_sex_T.csv", {"where": {"sex": "T"}}, 286, 82_006, None),
    (
        "14_deaths.xlsx",
        {"sheet": "deaths", "exposure": "14_pop.xlsx", "exposure_sheet": "people"},
        126,
        40_600,
        None,
    ),
    ("15_merged.xlsx", {"where": {"sex": "M"}}, 171, 93_600, None),
]
REFUSED = [
    ("02_deaths_men.csv", {"exposure": "02_pop_both_sexes.csv"}, "sex M but .* sex Total"),
    (
        "02_deaths_men.csv",
        {"exposure": "02_pop_both_sexes.csv", "where": {"sex": "M"}},
        "sex M but .* sex Total",
    ),
    ("02_deaths_men.csv", {"exposure": "02_pop_other_country.csv"}, "geo AA but .* geo BB"),
    (
        "02_hmd_deaths.txt",
        {"exposure": "02_hmd_population_other.txt", "events": "Male"},
        "Northland.*Southland.*1 January",
    ),
    ("08_gbd_rate_only.csv", {"events": "val", "exposure": "08_gbd_pop.csv"}, "metric is Rate"),
    ("08_gbd_pop.csv", {"exposure": "08_gbd.csv"}, "measure is Population"),
    ("09_deaths_no_zero_rows.csv", {"exposure": "pop.csv"}, "age 50-54, period 2011.*absent='zero'"),
    ("10_census_9999.csv", CENSUS | {"period": 5}, "study_end="),
    (
        "10_ages.csv",
        {"origin": "dob", "entry": "agein", "exit": "ageout", "event": "dead", "age": 5, "period": 5},
        "look like ages.*entry_age=",
    ),
    ("13_sex_T.csv", {}, r"own total \('T'\)"),
    ("14_deaths.xlsx", {"sheet": "deaths", "exposure": "14_pop.xlsx"}, "exposure_sheet="),
]


def read(name, options, folder=CASES):
    """The table, and its warnings as one text."""
    if "exposure" in options:
        options = options | {"exposure": folder / options["exposure"]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        table = (read_records if "origin" in options else read_table)(folder / name, **options)
    return table, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(("name", "options", "events", "exposure", "warning"), READ)
def test_the_sums_are_right(name, options, events, exposure, warning):
    table, said = read(name, options)
    assert (table.events.sum(), table.exposure.sum()) == pytest.approx((events, exposure), rel=1e-8)
    assert re.search(warning, said) if warning else said == ""


@pytest.mark.parametrize(("name", "options", "message"), REFUSED)
def test_refusals(name, options, message):
    with pytest.raises(DataError, match=message):
        read(name, options)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "cp1252"])
@pytest.mark.parametrize(
    "case", [case for case in READ if case[0].endswith(".csv") and "origin" not in case[1]]
)
def test_other_encodings_separators_and_cases_give_the_same_table(tmp_path, case, encoding):
    name, options = case[:2]
    for file in filter(None, (name, options.get("exposure"))):
        header, rest = (CASES / file).read_text(encoding="utf-8").split("\n", 1)
        text = f"{header.upper()}\n{rest}".replace(",", "\t").replace("\n", "\r\n")
        (tmp_path / file).write_bytes(gzip.compress(text.encode(encoding)))
    expected = read(name, options)[0].to_frame()
    pd.testing.assert_frame_equal(read(name, options | {"decimal": "."}, tmp_path)[0].to_frame(), expected)


def test_a_shared_population_is_pooled_once():
    assert read("05_causes.csv", {"by": "Cause"})[0].pool().exposure.sum() == 40_600
    assert (
        read("05_monthly_deaths.csv", {"exposure": "pop.csv", "by": "Month"})[0].pool().exposure.sum()
        == 40_600
    )
    with pytest.warns(DataWarning, match="repeats within cells"):
        LexisTable.from_frame(
            pd.read_csv(CASES / "05_causes.csv"),
            events="Deaths",
            exposure="Population",
            age="Age",
            period="Year",
        )


def test_codes_of_age():
    assert "age_codes='iarc'" in read("07_age_codes.csv", {})[1]
    assert list(read("07_age_codes.csv", {"age_codes": "iarc"})[0].breaks["age"]) == [
        *range(0, 90, 5),
        np.inf,
    ]
    assert list(read("07_age_99.csv", {})[0].breaks["age"]) == [75, 80, 85, np.inf]
    assert list(read("11_eurostat_deaths.tsv", {"exposure": "11_eurostat_pop.tsv"})[0].breaks["age"]) == [
        0,
        1,
        2,
        np.inf,
    ]


def test_an_exit_on_the_anniversary_falls_in_the_year_that_it_ends():
    table, _ = read(
        "10_anniversary.csv",
        {"origin": "issue", "exit": "term", "event": "lapsed", "age": 1, "cohort": [2008, 2016]},
    )
    assert (list(table.events), list(table.exposure)) == ([8], [8])


def test_what_was_decided_is_shown_with_the_table():
    shown = " ".join(repr(read("05_monthly_deaths.csv", {"exposure": "09_pop_single_ages.csv"})[0]).split())
    assert "events 'Deaths', age 'Age', period 'Year'" in shown
    assert "population was summed to the events' groups" in shown
    assert "Summed over 'Month', over one population" in shown


def test_a_zip_of_numbered_parts_is_one_table(tmp_path):
    header, *rows = (CASES / "08_gbd.csv").read_text().splitlines()
    with zipfile.ZipFile(tmp_path / "IHME-GBD.zip", "w") as archive:
        archive.writestr("citation.txt", "Please cite us.")
        archive.writestr("IHME-GBD-1.csv", "\n".join([header, *rows[:7]]))
        archive.writestr("IHME-GBD-2.csv", "\n".join([header, *rows[7:]]))
    table, _ = read("IHME-GBD.zip", {}, tmp_path)
    assert table.is_modelled
    assert table.exposure.sum() == pytest.approx(1_604_000)
