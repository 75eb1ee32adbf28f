import numpy as np
import pandas as pd
import pytest

import apcreg
from apcreg.cli._main import main


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("sire", "popmort"):
        apcreg.datasets.load(name).to_csv(f"{name}.csv", index=False)
    return ["survival", "sire.csv", "--background", "popmort.csv"]


def test_the_table_holds_the_references(files, data_dir, capsys):
    assert main(files) == 0
    printed = capsys.readouterr()
    assert "both 1 and 2 as deaths" in printed.err
    assert "origin 'dg_date'" in printed.out
    table = pd.read_csv("sire_survival.csv").set_index(["analysis", "years", "ages", "time"])
    reference = pd.read_csv(data_dir / "survival" / "ref_sire.csv").query(
        "software == 'exact' and years <= 5"
    )
    reference = reference[reference["group"].str.contains(r"\d{4}") & (reference["estimator"] != "ederer2")]
    assert len(reference) == 50
    for row in reference.itertuples():
        analysis = "period" if row.analysis == "period" else "cohort"
        ours = table.loc[
            analysis, row.group[-9:], "standardized" if row.analysis == "icss1" else "all", row.years
        ]
        assert ours["observed" if row.estimator == "observed" else "survival"] == pytest.approx(
            row.estimate, abs=0.001
        )
    assert np.isnan(table.at[("cohort", "2008-2012", "all", 5), "survival"])


def test_errors_name_the_flags(files, capsys):
    apcreg.datasets.load("sire").rename(columns={"dg_date": "DOI"}).to_csv("sire.csv", index=False)
    assert main(files) == 1
    assert "--origin" in capsys.readouterr().err
    assert main([*files, "--csv", "popmort.csv"]) == 1
    assert "would overwrite the input" in capsys.readouterr().err


def test_the_advice_on_empty_age_groups_is_the_commands_own(files, capsys):
    frame = apcreg.datasets.load("sire").iloc[::10]
    frame[frame["dg_age"] > 46].to_csv("sire.csv", index=False)
    assert main([*files, "--at", "5"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "Wider --years" in printed
    assert "standard={" not in printed
