"""A report on groups that share a population, outnumber the pictures, or have a name of ours."""

import numpy as np
import pandas as pd
import pytest

import apcreg
from apcreg.reporting import _study

NAMES = {name: name for name in ("events", "exposure", "age", "period")}
CELLS = pd.MultiIndex.from_product(
    [range(50, 70, 5), range(1990, 2015, 5)], names=["age", "period"]
).to_frame(index=False)


@pytest.fixture(scope="module")
def sites():
    events = np.random.default_rng(0).poisson(100, (3, len(CELLS)))
    groups = {"a": events[0], "b": events[1], "All sites": events.sum(axis=0)}
    return pd.concat([CELLS.assign(method=name, events=x, exposure=1e5) for name, x in groups.items()])


@pytest.fixture(scope="module")
def page(sites, tmp_path_factory, read_page):
    table = apcreg.LexisTable.from_frame(sites, by="method", **NAMES)
    future = sites.query("period == 2010").assign(period=2015)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_study, "MOST_STRATA_SHOWN", 2)
        return read_page(
            apcreg.report(table, tmp_path_factory.mktemp("sites") / "page.html", exposure=future)
        )


def test_the_overall_figures_count_once(page, sites):
    events = sites.query("method == 'All sites'")["events"].sum()
    text = "".join(page.text["data"].split())
    assert f"Events{events:,}Person-years2,000,000Cruderate{events / 20:.0f}per" in text


@pytest.mark.parametrize("name", ["joinpoints", "local_drifts", "forecast_events", "backtest"])
def test_the_tables_hold_all_groups(page, name):
    assert set(page.frame(f"{name}.csv")["method (group)"]) == {"a", "b", "All sites"}


def test_no_table_has_a_column_that_could_be_taken_for_the_groups(page):
    columns = {column for name in page.files if name.endswith(".csv") for column in page.frame(name)}
    # These make way for a user's column by themselves, or a table refuses them as its strata.
    safe = {"age", "period", "cohort", "events", "exposure", "region", "method (group)"}
    assert {column for column in columns - safe if not _study._is_ours(column)} == set()
