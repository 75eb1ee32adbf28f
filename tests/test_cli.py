"""The ``apcreg`` command."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import apcreg
from apcreg._cli import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [
        (age, year, sex, 20 + 60 * (age != "50-54") + k, 1000 + k)
        for age in ("50-54", "55-59", "60+")
        for year in (2000, 2001, 2002)
        for k, sex in enumerate(("=1+1", "Mâle"))
    ]
    pd.DataFrame(rows, columns=["Age", "Year", "Sex", "Deaths", "Pop"]).to_csv("data.csv", index=False)
    return tmp_path


@pytest.fixture
def run(capsys):
    def run_command(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return (status, *capsys.readouterr())

    return run_command


def files():
    return sorted(os.listdir())


def test_the_example_in_the_help_works(run):
    status, text, _ = run("fit --help")
    prepare, fit = text.split("come with the package:\n")[1].splitlines()[:2]
    exec(shlex.split(prepare)[2], {})
    status, summary, errors = run(fit.strip().removeprefix("apcreg"))
    assert (status, errors) == (0, "")
    assert "42,531" in summary
    assert files() == ["bladder.csv", "bladder_fit.csv", "bladder_fit.png", "data.csv"]
    assert Path("bladder_fit.png").read_bytes().startswith(b"\x89PNG")
    assert pd.read_csv("bladder_fit.csv")["events"].sum() == 42_531


def test_flags_give_the_same_fit_as_python(run):
    flags = "--where Sex=Mâle --penalty l2 --kappa 3 --order 2 --scale 2 --plane age-cohort --per 1000"
    assert run(f"fit data.csv {flags} --csv cells.csv --plot map.svg")[0] == 0
    table = apcreg.read_table("data.csv", where={"Sex": "Mâle"})
    expected = apcreg.LexisModel(table).fit("l2", kappa=3, order=2, scale=2).to_frame()
    pd.testing.assert_frame_equal(pd.read_csv("cells.csv"), expected)
    assert "per 1,000" in Path("map.svg").read_text(encoding="utf-8")


def test_strata_stay_text_in_a_spreadsheet(run):
    assert run("fit data.csv --by Sex")[0] == 0
    assert Path("data_fit.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert set(pd.read_csv("data_fit.csv")["Sex"]) == {"'=1+1", "Mâle"}


def test_a_formula(run):
    status, summary, _ = run("fit data.csv --by Sex --formula 'events ~ C(Sex)'")
    assert status == 0
    assert "C(Sex)[T.Mâle]" in summary


def test_records(run):
    rng = np.random.default_rng(1)
    born, years = rng.uniform(1900, 1920, 300), rng.uniform(0, 80, 300)
    status = rng.choice(["dead", "alive"], 300)
    pd.DataFrame({"born": born, "end": born + years, "status": status}).to_csv("people.csv")
    flags = "--origin born --exit end --event status --event-value dead --age 0,40,inf --cohort 10"
    assert run(f"fit people.csv {flags}")[0] == 0
    cells = pd.read_csv("people_fit.csv")
    assert (len(cells), cells["events"].sum()) == (4, (status == "dead").sum())
    assert cells["exposure"].sum() == pytest.approx(years.sum())


def test_what_is_left_out_is_reported(run):
    with open("data.csv", "a") as file:
        file.write("Unknown,2000,x,7,\n")
    status, summary, errors = run("fit data.csv")
    assert status == 0
    assert errors == "apcreg: warning: Left out: missing value in 'Age' (1 row, 7 events).\n"
    assert "missing value in 'Age'" in summary


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("fit nowhere.csv", 1, "nowhere.csv: No such file"),
        ("fit data.csv --events deths", 1, "no column 'deths' (given as --events). Did you mean 'Deaths'?"),
        ("fit data.csv --where Sex=F", 1, "never holds 'F', given in --where."),
        ("fit data.csv --kappa -1", 1, "kappa"),
        ("fit data.csv --per 0", 1, "per"),
        ("fit data.csv --formula 'events ~ C('", 1, "formula"),
        ("fit data.csv --csv data.csv", 1, "would overwrite the input"),
        ("fit data.csv --csv a.png --plot a.png", 1, "the same file"),
        ("fit data.csv --csv .", 1, "regular file"),
        ("fit data.csv --plot map.doc", 1, ".png, .pdf, .svg"),
        ("fit data.csv --plot no/map.png", 1, "'no' is missing"),
        ("fit data.csv --event Deaths", 1, "needs --origin and --event"),
        ("fit data.csv --events Deaths --origin Year", 1, "--events is for a table and --origin for"),
        ("fit data.csv --origin Year --event Deaths --age Age", 1, "--age takes a width"),
        ("fit data.csv --where Sex", 2, "COLUMN=VALUE"),
        ("fit data.csv --scale big", 2, "X2 or a number"),
        ("", 2, "apcreg fit --help"),
    ],
)
def test_an_error_is_one_message_and_writes_nothing(run, line, status, message):
    result, summary, errors = run(line)
    assert (result, summary, files()) == (status, "", ["data.csv"])
    assert errors.startswith("apcreg: error: ")
    assert errors.count("apcreg: ") == 1
    assert message in errors


@pytest.mark.parametrize(
    ("text", "flags", "remedy"),
    [
        (
            "age,year,kind,deaths,pop\n5,2000,a,1,9\n5,2000,b,2,9",
            "",
            "--by 'kind', or choose one with --where 'kind=a'",
        ),
        ("age;year;deaths;pop\n5;2000;1;1,234", "", "--decimal '.' or --decimal ','"),
        ("age,year,deaths,pop\n5,98-02,1,9", "", "--century 1900"),
        (
            "b,x,d\n01/02/1950,03/04/2001,1",
            "--origin b --exit x --event d --age 5 --period 5",
            "--dayfirst or --no-dayfirst",
        ),
    ],
)
def test_remedies_name_flags(run, text, flags, remedy):
    Path("data.csv").write_text(text)
    assert remedy in run(f"fit data.csv {flags}")[2]


def test_a_failed_write_keeps_the_earlier_files(run, monkeypatch):
    def fill_the_disk(figure, path, **options):
        Path(path).write_text("half")
        raise OSError(28, "No space left on device")

    for name in ("data_fit.csv", "data_fit.png"):
        Path(name).write_text("earlier")
    monkeypatch.setattr(Figure, "savefig", fill_the_disk)
    status, _, errors = run("fit data.csv")
    assert (status, files()) == (1, ["data.csv", "data_fit.csv", "data_fit.png"])
    assert "No space left" in errors
    assert Path("data_fit.csv").read_text() == Path("data_fit.png").read_text() == "earlier"


def test_the_module_runs_as_a_program_under_an_ascii_locale():
    environment = os.environ | {
        "PYTHONPATH": str(Path(apcreg.__file__).parents[1]),
        "PYTHONIOENCODING": "ascii",
    }
    command = [sys.executable, "-m", "apcreg", "fit", "data.csv", "--by", "Sex"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Wrote data_fit.png and data_fit.csv." in done.stdout


def test_a_holdout_and_a_map_of_ratios(monkeypatch):
    labels = []
    monkeypatch.setattr(
        Figure,
        "savefig",
        lambda figure, path, **_: (labels.append(figure.axes[1].get_ylabel()), path.touch()),
    )
    assert main(["fit", "data.csv", "--where", "Sex=Mâle", "--holdout", "0.25", "--what", "ratio"]) == 0
    assert pd.read_csv("data_fit.csv")["exposure"].sum() == pytest.approx(0.25 * 9 * 1001)
    assert labels == ["Rate ratio of the surface"]


@pytest.fixture
def registry():
    cases = apcreg.datasets.load("bladder_it")
    cases.to_csv("bladder.csv", index=False)
    last = cases.loc[cases["period"] == 1975, ["age", "person_years"]]
    pd.concat([last.assign(year=year) for year in (1980, 1985)]).to_csv("people.csv", index=False)
    return apcreg.read_table("bladder.csv")


def test_forecast_flags_give_the_same_forecast_as_python(run, registry):
    flags = "--method nordpred --link log --cut-trend 0,0.5 --no-recent --future-exposure people.csv"
    status, text, errors = run(f"forecast bladder.csv {flags} --what events --backtest 5")
    assert (status, errors) == (0, "")
    options = {"link": "log", "cut_trend": [0, 0.5], "recent": False}
    expected = apcreg.forecast(registry, "nordpred", exposure="people.csv", **options)
    pd.testing.assert_frame_equal(pd.read_csv("bladder_forecast.csv"), expected.to_frame())
    assert f"{expected.totals()['events'].iloc[-1]:,.0f}" in text
    assert "lee-carter" in text.split("Back-test")[1]
    assert Path("bladder_forecast.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--method constant --link log", "It belongs to --method 'nordpred'"),
        ("--method constant --what events", "Give --future-exposure"),
        ("--method constant --until 1970", "not in the future"),
        ("--method constant --future-exposure people.csv --csv people.csv", "would overwrite the input"),
    ],
)
def test_a_bad_forecast_writes_nothing(run, registry, flags, message):
    before = files()
    status, _, errors = run(f"forecast bladder.csv {flags}")
    assert status == 1
    assert message in errors
    assert files() == before


def test_a_trend_names_its_changes(run):
    age, year = np.mgrid[40:60, 1990:2010]
    deaths = np.random.default_rng(0).poisson(200 * np.exp(0.05 * (age - 50) + 0.5 * (year == 2000)))
    rows = {
        "age": age.ravel(),
        "year": year.ravel(),
        "deaths": deaths.ravel(),
        "population": 1e5 + age.ravel(),
    }
    pd.DataFrame(rows).to_csv("shock.csv", index=False)
    status, out, _ = run("fit shock.csv --model trend")
    assert status == 0
    assert "In 2000 the hazard at all ages from 40 was" in out
    assert "trend" in pd.read_csv("shock_fit.csv")
    assert "--kappa belongs to --model lexis" in run("fit shock.csv --model trend --kappa 1")[2]
    assert "belongs to --model trend" in run("fit shock.csv --what changes")[2]


def test_restrict_and_coarsen(run):
    status, out, _ = run("fit data.csv --where Year=2000-2001 --restrict age=50:60 --coarsen period=2")
    assert status == 0
    assert "Summed over 'Sex'" in out
    assert pd.read_csv("data_fit.csv")[["age", "period", "events"]].to_numpy().tolist() == [
        [50, 2000, 82],
        [55, 2000, 322],
    ]
    assert "two edges" in run("fit data.csv --restrict age=50")[2]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit b.csv --restrict age=90:10", "--restrict age=90:10 leaves nothing"),
        ("fit b.csv --coarsen period=2", "--coarsen period=2 is narrower"),
        ("fit b.csv --coarsen age=x", "--coarsen age takes"),
        ("fit b.csv --kappa -1", "--kappa must"),
        ("forecast b.csv --method constant --plot-age 5", "--plot-age 5 is outside"),
        ("forecast b.csv --method constant --backtest 1000", "Use --backtest 10 or less"),
        ("forecast b.csv --method nordpred --cut-trend 5", "--cut-trend takes"),
        ("forecast b.csv --future-exposure ageless.csv", "--future-exposure 'ageless.csv'"),
        ("report b.csv --future-exposure ageless.csv", "--future-exposure 'ageless.csv'"),
    ],
)
def test_an_error_names_the_flag_that_was_given(run, line, message):
    apcreg.datasets.load("bladder_it").to_csv("b.csv", index=False)
    Path("ageless.csv").write_text("period,population\n1980,1000\n")
    status, _, errors = run(line)
    assert status == 1
    assert message in errors
    assert "--age" not in errors


def test_the_report_names_no_folder(run, folder):
    cells = pd.read_csv("data.csv").query("Sex == 'Mâle'").drop(columns="Sex")
    cells.drop(columns="Pop").to_csv("deaths.csv", index=False)
    cells.drop(columns="Deaths").to_csv("pop.csv", index=False)
    cells.query("Year == 2002").assign(Year=2003).drop(columns="Deaths").to_csv("next.csv", index=False)
    paths = [shlex.quote(str(folder / name)) for name in ("deaths.csv", "pop.csv", "next.csv")]
    assert run("report {} --exposure {} --future-exposure {} -o page.html".format(*paths))[0] == 0
    page = Path("page.html").read_text(encoding="utf-8")
    assert folder.name not in page
    assert all(name in page for name in ("deaths.csv", "pop.csv", "next.csv"))


@pytest.fixture
def epidemic():
    age, year = (axis.ravel() for axis in np.mgrid[50:75:5, 2000:2021])
    deaths = np.random.default_rng(0).poisson(2000 * (1 + 0.4 * (year == 2020)) * 0.8 ** (year >= 2008))
    pd.DataFrame({"age": age, "year": year, "deaths": deaths, "population": 1e5}).to_csv("d.csv", index=False)


def test_every_command_takes_known_events(run, epidemic):
    known = "--step '2008,ages=50:,name=a, <b>' --shock 2003:2005"
    status, summary, _ = run(f"fit d.csv --model trend {known}")
    assert status == 0
    summary = " ".join(summary.split())
    assert "(a, <b>)" in summary and "In 2003-2004" in summary and "(pandemic)" in summary

    assert run(f"forecast d.csv {known} --long-term-rate 0.02 --convergence 5 --taper 60,70")[0] == 0
    events = [apcreg.Step(2008), apcreg.Shock(2003, 2005)]
    expected = apcreg.forecast(
        apcreg.read_table("d.csv"), known=events, long_term_rate=0.02, convergence=5, taper=(60, 70)
    )
    assert np.allclose(pd.read_csv("d_forecast.csv")["hazard"], expected.to_frame()["hazard"], 1e-6, 0)

    assert run(f"report d.csv {known} --no-pandemic")[0] == 0
    page = Path("d_report.html").read_text(encoding="utf-8")
    assert "a, &lt;b&gt;" in page and "a, <b>" not in page
    assert "apcreg.Shock(2003, 2005)], pandemic=False" in page


def test_advice_on_the_end_of_a_table_is_given_in_flags_that_work(run, epidemic):
    _, _, warning = run("forecast d.csv --no-pandemic")
    assert "--shock 2020:2021" in warning and "--step 2020" in warning
    assert run("forecast d.csv --no-pandemic --shock 2020:2021")[::2] == (0, "")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast d.csv --shock 2003-2005", "give it as 2003 or 1918:1920"),
        ("forecast d.csv --step 2008,ramp=-1", "years until the full effect"),
        ("forecast d.csv --step 2008 --method constant", "--shock or --step is not an option"),
        ("fit d.csv --shock 2003", "--shock or --step belongs to --model trend"),
        ("report d.csv --shock 1918", "the table covers 2000-2020"),
    ],
)
def test_mistakes_in_known_events_are_named(run, epidemic, line, message):
    status, _, errors = run(line)
    assert status != 0
    assert message in " ".join(errors.split())


def test_a_forecast_writes_life_tables(run):
    line = "forecast data.csv --by Sex --method constant --life-table life.csv"
    status, out, _ = run(f"{line} --life-period 2004 --life-start 55")
    assert status == 0 and "life.csv" in out
    life = pd.read_csv("life.csv").query("Sex == 'Mâle'")
    assert life[["period", "age"]].to_numpy().tolist() == [[2004, 55], [2004, 60]]
    assert life["ex"].tolist() == pytest.approx([1001 / 81] * 2)
    status, _, error = run(f"{line} --life-cohort 1950")
    assert status != 0 and "--until 2015" in error
    assert run(f"{line} --life-cohort 1950 --until 2015")[0] == 0
    assert pd.read_csv("life.csv")["cohort"].unique().tolist() == [1950]
    assert "--life-table PATH" in run("forecast data.csv --by Sex --closure kannisto")[2]
    assert "overwrite the input" in run("forecast data.csv --by Sex --life-table data.csv")[2]


def test_flags_for_the_second_file_alone(run):
    pd.read_csv("data.csv").drop(columns="Deaths").rename(columns={"Year": "Zeit"}).to_csv(
        "p.csv", index=False
    )
    status, _, said = run("fit data.csv --exposure p.csv")
    assert status != 0
    assert "--exposure-period 'Zeit'" in said
    status, _, said = run("fit data.csv --exposure p.csv --exposure-period Zeit --rate-per 1000")
    assert status == 0
    assert "--rate-per was not used" in said


def test_a_bad_end_of_study_is_no_column(run):
    Path("r.csv").write_text("born,left,dead\n1950,2000.5,1\n1951,2001.5,0\n")
    said = run("fit r.csv --origin born --exit left --event dead --age 5 --period 5 --study-end soon")[2]
    assert "--study-end takes a year or a date" in said


@pytest.mark.parametrize(
    ("line", "flags"),
    [
        ("fit late.csv --model trend --by sex --restrict age=85:", ["--no-pandemic", "--shock 2023:2024"]),
        ("fit late.csv --by sex --share sex --no-changes", ["--no-pandemic", "--shock 2023:2024"]),
        ("forecast late.csv --by sex --until 2026 --life-table life.csv", ["--no-blend", "--life-end 90"]),
    ],
)
def test_printed_notes_name_flags_and_no_python(run, line, flags):
    rows = pd.MultiIndex.from_product([["F", "M"], range(80, 90), range(2012, 2024)])
    rows = rows.to_frame(index=False, name=["sex", "age", "year"]).assign(population=1e4)
    rows["deaths"] = np.random.default_rng(0).poisson(500 * np.exp(0.1 * (rows["age"] - 80)))
    rows.to_csv("late.csv", index=False)
    status, text, _ = run(line)
    notes = " ".join(text.partition("Notes:")[2].split())
    assert status == 0
    assert all(flag in notes for flag in flags)
    assert not re.search(r"\w=|\(\)|apcreg\.|model\.", notes)
