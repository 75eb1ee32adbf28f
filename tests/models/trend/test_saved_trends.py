"""Saved trends give what they gave. Each ``.npz`` holds the numbers from before its fit was saved."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import apcreg

FOLDER = Path(__file__).parents[2] / "data" / "saved" / "trends"
FILES = sorted(path.stem for path in FOLDER.glob("*.apcreg"))
HAZARDS = ["hazard", "hazard_ci_lower", "hazard_ci_upper"]
CHANGES = [
    *("age_start", "age_end", "period_start", "period_end", "cohort_start", "cohort_end"),
    *("ratio", "ratio_ci_lower", "ratio_ci_upper", "excess_events"),
]
TOLERANCE = 1e-5


def load(name):
    kind = apcreg.StratifiedResults if name.startswith("strata") else apcreg.TrendResults
    return kind.load(FOLDER / f"{name}.apcreg")


def numbers(result):
    """Pairs of a name and an array, the cheapest first."""
    is_stratified = isinstance(result, apcreg.StratifiedResults)
    fits = list(result.values()) if is_stratified else [result]
    yield "hazards", result.to_frame()[[*HAZARDS, "trend"]].to_numpy()[::5]
    yield "changes", result.changes[CHANGES].to_numpy(float)
    yield "params", np.concatenate([[*fit.params, *fit.bse, fit.edf, fit.aic] for fit in fits])
    if "period" not in fits[0].model.table.breaks:
        return
    yield "annual_change", 100 + result.annual_change()[["annual_change", "ci_upper"]].to_numpy()[::5]
    for reading in ("shock", "step"):
        future = result.forecast(last_change=reading).to_frame()
        yield f"forecast_{reading}", future["hazard"].to_numpy()[::3]
        yield f"limits_{reading}", future[HAZARDS[1:]].to_numpy()[::3]


@pytest.mark.parametrize("name", FILES)
def test_a_saved_trend_gives_what_it_gave(name):
    expected = np.load(FOLDER / f"{name}.npz")
    found = dict(numbers(load(name)))
    assert list(found) == list(expected)
    for what, values in found.items():
        # Format 2 leaves the signs of a profile's shapes to LAPACK, and the draws follow them.
        is_redrawn = what.startswith("limits") and name == "infants_v2"
        assert_allclose(values, expected[what], rtol=0.03 if is_redrawn else TOLERANCE, err_msg=what)
