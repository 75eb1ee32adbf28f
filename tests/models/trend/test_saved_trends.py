"""Saved trends give what they gave. Each ``.npz`` holds the numbers from before its fit was saved."""

import functools
import json
import operator
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import apcreg
from apcreg.models.trend import _defaults, _fit
from apcreg.models.trend._specification import TrendSpecification
from apcreg.saving import _version2
from apcreg.solver.changes import _change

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


def constants(value, path=()):
    """The path to each number in a specification."""
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from constants(inner, (*path, key))
    elif isinstance(value, int | float) and not isinstance(value, bool):
        yield path


def altered(specification, paths):
    # Components share their processes, which a plain deep copy would keep shared.
    specification = json.loads(json.dumps(specification))
    for *outer, last in paths:
        holder = functools.reduce(operator.getitem, outer, specification)
        value = holder[last]
        holder[last] = value // 3 if isinstance(value, int) else value / 3
    return specification


def differs(name):
    expected = np.load(FOLDER / f"{name}.npz")
    try:
        for what, values in numbers(load(name)):
            is_redrawn = what.startswith("limits") and name == "infants_v2"
            if not is_redrawn and not np.allclose(values, expected[what], TOLERANCE, 0, equal_nan=True):
                return True
    except (ValueError, IndexError, RuntimeWarning):
        # The saved variances no longer fit the components, or a change lies outside the table.
        return True
    return False


# A table's size only decides which components it has, and the saved variances are counted against that.
CONSTANTS = [
    path
    for path in constants(_version2.TREND_SPECIFICATION)
    if not str(path[-1]).startswith(("fewest", "below"))
]


@pytest.mark.parametrize("path", CONSTANTS, ids=lambda path: "/".join(map(str, path)))
def test_every_constant_of_format_2_is_held_by_a_file(path, monkeypatch):
    monkeypatch.setattr(_version2, "TREND_SPECIFICATION", altered(_version2.TREND_SPECIFICATION, [path]))
    # The large grids are slow, and needed only for the limits on sizes.
    names = [name for name in FILES if name.endswith("v2")]
    is_a_limit = "most" in str(path)
    names.sort(key=lambda name: (name.startswith("many") != is_a_limit, name != "infants_v2"))
    assert any(differs(name) for name in names)


def test_the_smallest_shape_of_format_2_is_held_by_a_file(monkeypatch):
    monkeypatch.setattr(_version2, "SMALLEST_SHAPE", 3 * _version2.SMALLEST_SHAPE)
    assert differs("infants_v2")


def test_a_saved_trend_outlives_a_change_of_the_model_and_is_not_solved_again(tmp_path, monkeypatch):
    table = load("infants_v2").model.table
    today = _defaults.SPECIFICATION.to_state()
    sizes = [path for path in constants(today) if path[-1] in ("memory", "reach", "guess", "likely_noise")]
    with monkeypatch.context() as earlier:
        earlier.setattr(_defaults, "SPECIFICATION", TrendSpecification.from_state(altered(today, sizes)))
        earlier.setattr(_change, "_SMALLEST_SHAPE", 0.3)
        fit = apcreg.TrendModel(table).fit()
        expected = dict(numbers(fit))
        fit.save(tmp_path / "trend.apcreg")
    assert not np.allclose(expected["hazards"], next(numbers(apcreg.TrendModel(table).fit()))[1], 1e-3, 0)

    monkeypatch.setattr(_fit, "solve_at", None)
    for what, values in numbers(apcreg.TrendResults.load(tmp_path / "trend.apcreg")):
        assert_allclose(values, expected[what], rtol=1e-9, err_msg=what)


def test_changes_of_format_2_get_the_grades_of_a_new_fit():
    saved = load("step_and_cohort_v2")
    assert (
        list(saved.changes["evidence"]) == list(saved.model.fit().changes["evidence"]) == ["clear", "clear"]
    )
