"""Every path may start with ``~``."""

import pytest
from numpy.testing import assert_allclose

import apcreg
from apcreg.cli._main import main


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    rows = [
        f"{age},{year},{20 + age % 7 + year % 5},1000" for age in range(50, 54) for year in range(2000, 2006)
    ]
    (tmp_path / "in.csv").write_text("\n".join(["age,year,deaths,population", *rows]))
    return tmp_path


def test_a_fit_is_read_saved_and_opened_there(home):
    fit = apcreg.LexisModel(apcreg.read_table("~/in.csv")).fit()
    fit.save("~/fit.apcreg")
    assert (home / "fit.apcreg").is_file()
    assert_allclose(apcreg.LexisResults.load("~/fit.apcreg").fittedvalues, fit.fittedvalues)


def test_the_command_line_writes_there_and_still_spares_its_input(home, capsys):
    """A shell leaves the ``~`` of ``--csv=~/x`` as it is."""
    assert main(["fit", "~/in.csv", "--plot=~/out.png", "--csv=~/out.csv"]) == 0
    assert sorted(path.name for path in home.glob("out.*")) == ["out.csv", "out.png"]
    for arguments in (["fit", "~/in.csv", "--csv=~/in.csv"], ["report", "~/in.csv", "--output=~/in.csv"]):
        assert main(arguments) != 0
        assert "would overwrite the input" in capsys.readouterr().err
