"""The overview, one future population for all sites, and small panels."""

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import apcreg
from apcreg._cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*where the table ends|.*led the trend to expect")
SLOPES = {"rising": 0.03, "flat": 0.0, "falling": -0.04}
STANDARD = pd.Series([5, 4, 3, 2, 1], [f"{age}-{age + 9}" for age in range(40, 90, 10)])


def sites(seed=0, slopes=SLOPES, first=2004, last=2019):
    rng = np.random.default_rng(seed)
    axes = {"site": list(slopes), "age": range(40, 90, 10), "period": range(first, last + 1)}
    rows = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    hazard = np.exp(-8 + 0.05 * (rows["age"] - 40) + rows["site"].map(slopes) * (rows["period"] - 2010))
    rows["exposure"] = 1e4 * (100 - rows["age"])
    return rows.assign(events=rng.poisson(hazard * rows["exposure"]))


def table_of(rows):
    return apcreg.LexisTable.from_frame(
        rows, events="events", exposure="exposure", age="age", period="period", by="site"
    )


def added(rows, name):
    return rows.groupby(["age", "period", "exposure"], as_index=False)["events"].sum().assign(site=name)


def people():
    rows = sites(slopes={"any": 0}, first=2020, last=2024)
    return rows[["age", "period", "exposure"]]


@pytest.fixture(scope="module")
def rows():
    rows = sites()
    rare = added(rows, "$rare$").assign(events=lambda own: 1 * (own.index < 3))
    return pd.concat([rows, rare, added(pd.concat([rows, rare]), "All cancers")])


@pytest.fixture(scope="module")
def overview(rows):
    return apcreg.overview(table_of(rows), standard=STANDARD, exposure=people())


def test_strata_are_ranked_with_totals_apart_and_thin_ones_explained(overview, rows):
    frame = overview.to_frame().set_index("site")
    assert frame.index.tolist() == ["All cancers", "rising", "flat", "falling", "$rare$"]
    assert frame["total"].tolist() == [True, False, False, False, False]
    assert frame["events"].to_dict() == rows.groupby("site")["events"].sum().to_dict()
    assert frame.loc[list(SLOPES), "average_change"].to_numpy() == pytest.approx([3.05, 0, -3.92], abs=0.4)
    assert frame.loc["rising", ["period_start", "period_end"]].tolist() == [2010, 2020]
    assert frame.loc["$rare$", "note"].startswith("Too few events to fit: 3")
    assert "Too few events" in str(overview) and "Totals" in overview._repr_html_()


def test_rates_and_forecasts_are_those_of_each_stratums_own_fit(overview, rows):
    fit = apcreg.TrendModel(table_of(rows).split()["falling"]).fit()
    row = overview.to_frame().set_index("site").loc["falling"]
    assert row["rate"] == pytest.approx(apcreg.standardize(fit, STANDARD).to_frame()["rate"].iloc[-1])
    future = fit.forecast(exposure=people())
    assert row["forecast_period"] == 2024
    assert row["forecast_events_upper"] == future.totals()["events_upper"].iloc[-1]
    assert row["forecast_rate"] == pytest.approx(
        apcreg.standardize(future, STANDARD).to_frame()["rate"].iloc[-1]
    )
    assert overview.fits["falling"].predict().tolist() == fit.predict().tolist()


def test_the_limits_of_the_change_cover_and_workers_do_not_matter():
    table = table_of(sites(slopes=dict.fromkeys(range(20), 0.01), first=2010))
    with joblib.parallel_config(backend="threading"):
        frame = apcreg.overview(table, standard=STANDARD, changes=False, until=2021, n_jobs=2).to_frame()
    assert (
        (frame["average_change_ci_lower"] < 1.005) & (frame["average_change_ci_upper"] > 1.005)
    ).sum() >= 17
    alone = apcreg.overview(table.split()[3], standard=STANDARD, changes=False, until=2021).to_frame()
    assert alone["average_change"].item() == frame.set_index("site").loc[3, "average_change"]
    assert not frame["total"].any()


def test_few_events_give_the_change_and_limits_of_a_poisson_regression():
    rows = sites(slopes=dict.fromkeys(range(12), 0.04), first=2010)
    rows["events"] = np.random.default_rng(1).binomial(rows["events"], 0.012)
    frame = apcreg.overview(table_of(rows), standard=STANDARD, changes=False, until=2021).to_frame()
    fits = [
        smf.poisson("events ~ age + period", own, exposure=own["exposure"]).fit(disp=0)
        for _, own in rows.assign(period=rows["period"] - 2015).groupby("site")
    ]
    slopes = np.log1p(frame.set_index("site").sort_index().filter(like="average_change") / 100)
    errors = (slopes["average_change_ci_upper"] - slopes["average_change"]) / 1.96
    assert slopes["average_change"].mean() == pytest.approx(
        np.mean([x.params["period"] for x in fits]), abs=0.004
    )
    assert np.median(errors / [x.bse["period"] for x in fits]) == pytest.approx(1, abs=0.15)


def test_a_step_counts_as_change_and_the_pandemics_dip_does_not():
    rows = sites(slopes={"step": 0, "dip": 0}, last=2020)
    rows.loc[(rows["site"] == "step") & (rows["period"] < 2016), "events"] //= 2
    rows.loc[(rows["site"] == "dip") & (rows["period"] == 2020), "events"] //= 2
    with pytest.warns(apcreg.FitWarning, match="site = dip: The last period"):
        frame = apcreg.overview(table_of(rows), standard=STANDARD).to_frame().set_index("site")
    line = np.polyfit(range(10), np.log(2) * (np.arange(10) >= 5), 1)[0]
    assert frame["average_change"].to_numpy() == pytest.approx([100 * np.expm1(line), 0], abs=0.6)
    assert frame[["change_kind", "change_start"]].to_numpy().tolist() == [["step", 2016], ["shock", 2020]]


def test_a_group_that_holds_another_and_more_is_a_total():
    def totals(seed):
        rows = sites(seed, dict.fromkeys(["cervix", "unlisted", "other", "and another"], 0.0), first=1980)
        uterus = added(rows[rows["site"].isin(["cervix", "unlisted"])], "uterus")
        large = added(rows[rows["site"].str.contains("other")], "large")
        table = table_of(pd.concat([rows[rows["site"] == "cervix"], uterus, large]))
        frame = apcreg.overview(table, standard=STANDARD, changes=False, until=2021).to_frame()
        return frame.loc[frame["total"], "site"].tolist()

    assert sum(totals(seed) == ["uterus"] for seed in range(3)) >= 2


def test_the_forest_plot_has_every_stratum(overview):
    ax = overview.plot()
    ax.figure.canvas.draw()
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels == ["Totals", "All cancers", "Parts", "rising", "flat", "falling", r"\$rare\$"]
    assert [text.get_text() for text in ax.texts] == ["Too few events to fit"]


def test_one_future_population_serves_only_strata_that_are_the_same_people():
    rows = sites()
    frame = apcreg.forecast(table_of(rows), "constant", exposure=people()).to_frame()
    assert frame.groupby("site")["exposure"].sum().tolist() == [people()["exposure"].sum()] * 3
    others = rows.assign(exposure=rows["exposure"] * (1 + (rows["site"] == "flat")))
    with pytest.raises(apcreg.DataError, match="no column 'site'"):
        apcreg.forecast(table_of(others), "constant", exposure=people())


def test_many_strata_get_small_panels_which_a_second_plot_finds_again():
    table = table_of(sites(slopes=dict.fromkeys("abcdefghij", 0.0), first=2012))
    rates, future = apcreg.standardize(table, STANDARD), apcreg.forecast(table, "constant")
    first = rates.plot()
    assert apcreg.standardize(future, STANDARD).plot(ax=first) is first
    assert [len(ax.lines) for ax in first.figure.axes] == [2] * 10
    for ax in (
        first,
        rates.joinpoint(n_joinpoints=0).plot(),
        future.plot(),
        apcreg.APCModel(table).plot_rates(),
    ):
        assert [panel.get_title() for panel in ax.figure.axes[:10]] == list("abcdefghij")
    assert len(apcreg.standardize(table_of(sites()), STANDARD).plot().figure.axes) == 1


@pytest.mark.parametrize(
    ("arguments", "words", "column"),
    [
        (["overview", "--future-exposure", "people.csv", "--years", "5"], "2015-2019", "forecast_events"),
        (["fit", "--share", "site"], "Ratios to the common trend", "hazard_ci_upper"),
        (["forecast", "--share", "site", "--future-exposure", "people.csv"], "common trend", "events_upper"),
    ],
)
def test_the_command_line(arguments, words, column, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sites(first=2010).to_csv("sites.csv", index=False)
    people().to_csv("people.csv", index=False)
    assert main([arguments[0], "sites.csv", "--by", "site", *arguments[1:]]) == 0
    assert words in " ".join(capsys.readouterr().out.split())
    assert pd.read_csv(f"sites_{arguments[0]}.csv")[column].notna().all()
    assert (tmp_path / f"sites_{arguments[0]}.png").stat().st_size > 0
