"""The changes of a fitted trend as events: where each lies, how large it is, and its profile by age."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._typing import Floats, Ints, Mask
from apcreg.inference._prediction import normal_quantile
from apcreg.lexis._grid import AXES, whole_if_possible
from apcreg.models.trend._estimate import FoundChange
from apcreg.models.trend._fit import TrendFit
from apcreg.models.trend._windows import kind_of

_RANGES = [f"{axis}_{side}" for axis in AXES for side in ("start", "end")]


class Event(NamedTuple):
    """One change. Its ratio is its events over those that its cells would have had without it."""

    found: FoundChange
    kind: str
    columns: Ints  # of the fit's coefficients
    cells: Mask  # those with exposure
    ranges: dict[str, tuple[float, float]]
    log_ratio: float
    gradient: Floats  # of the log ratio, by the change's coefficients
    covariance: Floats  # of those
    excess: float
    by_cell: Floats  # the log ratio in each cell
    is_last: bool  # a shock that the table ends in, which may yet prove a step

    def ratio_limits(self, alpha: float) -> Floats:
        margin = normal_quantile(alpha) * np.sqrt(self.gradient @ self.covariance @ self.gradient)
        return np.exp(self.log_ratio + margin * np.array([-1, 1]))


def events_of(fit: TrendFit) -> list[Event]:
    """The largest absolute excess first."""
    problem = fit.problem
    layout = problem.layout(np.arange(fit.data.grid.n_cells))
    exposed = fit.expected_events > 0
    last_time = layout.timelines[0].time[exposed].max()
    events = []
    for found, by_cell in zip(fit.changes, fit.log_ratios, strict=True):
        change, columns = found.change, fit.terms.blocks[found.block]
        cells = layout.rows(change) & exposed
        fitted = fit.expected_events[cells]
        without = fitted * np.exp(-by_cell[cells])
        units = np.zeros((len(columns), len(fit.theta)))
        units[:, columns] = np.eye(len(units))
        white = fit.information.whiten(units)
        kind = kind_of(change.window)
        event = Event(
            found=found,
            kind=kind,
            columns=columns,
            cells=cells,
            ranges=_ranges(fit, cells),
            log_ratio=float(np.log(fitted.sum() / without.sum())),
            gradient=without / without.sum() @ found.shapes[layout.age[cells]],
            covariance=white @ white.T,
            excess=float(fitted.sum() - without.sum()),
            by_cell=by_cell,
            is_last=kind == "shock" and change.window.stop > last_time,
        )
        events.append(event)
    return sorted(events, key=lambda event: -abs(event.excess))


def _ranges(fit: TrendFit, cells: Mask) -> dict[str, tuple[float, float]]:
    intervals = fit.problem.change_grid
    ranges = {}
    for axis, lower_edges in fit.data.grid.coordinates().items():
        index = intervals.locate(axis, lower_edges[cells])
        ranges[axis] = (intervals.edges[axis][index.min()], intervals.edges[axis][index.max() + 1])
    return ranges


def change_frame(events: list[Event], alpha: float) -> pd.DataFrame:
    columns: dict[str, Any] = {"kind": pd.Series([event.kind for event in events], dtype=str)}
    edges = np.reshape([[event.ranges[axis] for axis in AXES] for event in events], (-1, len(_RANGES)))
    columns |= {name: whole_if_possible(values) for name, values in zip(_RANGES, edges.T, strict=True)}
    columns["ratio"] = np.exp([event.log_ratio for event in events])
    limits = np.reshape([event.ratio_limits(alpha) for event in events], (-1, 2))
    columns["ratio_ci_lower"], columns["ratio_ci_upper"] = limits.T
    columns["excess_events"] = np.array([event.excess for event in events])
    return pd.DataFrame(columns).rename_axis("change")


def profile_frame(fit: TrendFit, event: Event, alpha: float) -> pd.DataFrame:
    """A row an age, with a ratio of 1 at the ages that the change leaves alone."""
    layout = fit.problem.layout(np.arange(fit.data.grid.n_cells))
    cells = layout.in_window(event.found.change.window) & (fit.expected_events > 0)
    age = layout.age[cells]
    ages = np.unique(age)
    is_inside = (ages >= event.found.change.low) & (ages < event.found.change.high)
    shapes = event.found.shapes[ages] * is_inside[:, None]
    log_ratio = shapes @ fit.theta[event.columns]
    margin = normal_quantile(alpha) * np.sqrt(((shapes @ event.covariance) * shapes).sum(axis=1))
    without = (fit.expected_without_noise * np.exp(-event.by_cell))[cells]
    edges = fit.problem.change_grid.edges["age"]
    return pd.DataFrame(
        {
            "age_start": whole_if_possible(edges[ages]),
            "age_end": whole_if_possible(edges[ages + 1]),
            "events": np.bincount(age, fit.data.table.events[cells])[ages],
            "expected": np.bincount(age, without)[ages],
            "ratio": np.exp(log_ratio),
            "ratio_ci_lower": np.exp(log_ratio - margin),
            "ratio_ci_upper": np.exp(log_ratio + margin),
        }
    )
