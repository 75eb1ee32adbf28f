"""The vectorized splitting against one person at a time, in exact fractions."""

from bisect import bisect_right
from collections import defaultdict
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from apcreg import LexisTable

GRIDS = {
    "age-period": {"age": [0, 1, 5, 12, 20], "period": [1995, 2000, 2002, 2011]},
    "age-cohort": {"age": [2, 5, 12, np.inf], "cohort": [1985, 1990, 1997, 2003]},
    "period-cohort": {"period": [1995, 2000, 2002, 2011], "cohort": [1985, 1990, 1997, np.inf]},
    "open": {"age": [3, 6, np.inf], "period": [1995, 2000, np.inf]},
    "triangles": {
        "age": [2, 6, 10, 14],
        "period": [1995, 1999, 2003, 2007],
        "cohort": [1985, 1989, 1993, 1997],
    },
    "age-period widths": {"age": 2.5, "period": 4},
    "age-cohort widths": {"age": 3, "cohort": 5},
    "period-cohort widths": {"period": 3, "cohort": 5},
    "triangle widths": {"age": 5, "period": 5, "cohort": 5},
    "mixed": {"age": 2, "period": [1995, 2000, 2002]},
}


def draw_people(seed, per_year):
    """Coarse times put many entries and exits on borders and corners, and many exits at entry."""
    rng = np.random.default_rng(seed)
    steps = rng.integers([1980 * per_year, 0, 0], np.array([2005, 10, 15]) * per_year, size=(120, 3))
    steps[:, 1:] *= rng.random((120, 2)) > 0.15
    times = [[Fraction(int(step), per_year) for step in row] for row in steps.cumsum(axis=1)]
    return [(*row, int(dead)) for row, dead in zip(times, rng.random(120) < 0.7, strict=True)]


def split_one_by_one(people, breaks):
    cells = defaultdict(lambda: [0, 0])
    finite = {name: [Fraction(x) for x in edges if np.isfinite(x)] for name, edges in breaks.items()}
    for birth, entry, end, dead in people:
        lines = [birth + age for age in finite.get("age", [])] + finite.get("period", [])
        times = [entry, *sorted({time for time in lines if entry < time < end}), end]
        for start, stop in pairwise(times):
            middle = (start + stop) / 2
            point = {"age": middle - birth, "period": middle, "cohort": birth}
            if all(edges[0] <= point[name] < edges[-1] for name, edges in breaks.items()):
                cell = tuple(
                    float(edges[bisect_right(edges, point[name]) - 1]) for name, edges in finite.items()
                )
                cells[cell][0] += dead and stop == end
                cells[cell][1] += stop - start
    rows = [(*cell, events, float(time)) for cell, (events, time) in cells.items()]
    return pd.DataFrame(rows, columns=[*breaks, "events", "exposure"])


@pytest.mark.filterwarnings("ignore:Left out. events in a cell without exposure")
@pytest.mark.parametrize("per_year", [1, 12, 10, 10_000])
@pytest.mark.parametrize("grid", GRIDS)
def test_every_cell_matches_and_nothing_is_lost(grid, per_year, assert_same_cells):
    people = draw_people([list(GRIDS).index(grid), per_year], per_year)
    data = pd.DataFrame(people, columns=["birth", "entry", "exit", "dead"]).astype(float)
    table = LexisTable.from_records(
        data, origin="birth", entry="entry", exit="exit", event="dead", **GRIDS[grid]
    )

    # Where a width was given, the loop gets far wider breaks, so a range cut too short would show.
    breaks = {
        name: edges if np.ndim(edges) else (edges * np.arange(-2, 25) + (name != "age") * 1980).tolist()
        for name, edges in GRIDS[grid].items()
    }
    assert_same_cells(table, split_one_by_one(people, breaks), atol=1e-9)
    assert table.events.sum() + table.dropped["events"].sum() == data["dead"].sum()
    followed = (data["exit"] - data["entry"]).sum()
    assert table.exposure.sum() + table.dropped["exposure"].sum() == pytest.approx(followed, abs=1e-8)
