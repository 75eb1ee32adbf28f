"""The changes of a shared trend: those of all populations, and those of one."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from apcreg._parallel import one_thread
from apcreg._typing import Floats
from apcreg.models.trend._changes import Event, events_of, ranges_of
from apcreg.models.trend._departures import FoundChange, KnownStep
from apcreg.models.trend._windows import PERIODS, kind_of
from apcreg.models.trend.shared._fit import SharedFit
from apcreg.models.trend.shared._layers import DeviationLayer

# One population's change is clear if its statistic pays its cost so many times over.
_CLEAR = 2.0


class OwnEvent(NamedTuple):
    layer: int
    labels: dict[Any, Any]  # the values that its populations have in common
    populations: list[int]
    event: Event
    log_ratio: Floats  # its one coefficient


class SharedChanges:
    def __init__(self, fit: SharedFit) -> None:
        self.fit = fit

    @cached_property
    def common(self) -> list[Event]:
        return events_of(self.fit.common)

    @cached_property
    def own(self) -> list[OwnEvent]:
        with one_thread():
            found = [self._own(layer, k) for layer in self.fit.layers for k in range(len(layer.changes))]
        return sorted(found, key=lambda own: (own.event.evidence == "possible", -abs(own.event.excess)))

    def of_population(self, population: int) -> list[Event]:
        """With its own numbers of events, and its own size of each known event."""
        fit = self.fit
        expected = fit.expected_events[population]
        events = []
        for event in self.common:
            coefficients, covariance = fit.common.theta[event.columns], event.covariance
            for layer in fit.layers if event.evidence == "known" else []:
                columns = fit.basis.known_columns[event.departure.block]
                coefficients = coefficients + layer.coefficients[layer.grouping.unit[population], columns]
                covariance = covariance + layer.covariance(population)[np.ix_(columns, columns)]
            if expected[event.cells].any():
                events.append(_among(replace(event, covariance=covariance), coefficients, expected))
        for own in self.own:
            if population in own.populations and expected[own.event.cells].any():
                events.append(_among(own.event, own.log_ratio, expected))
        return sorted(events, key=lambda event: (event.evidence == "possible", -abs(event.excess)))

    def _own(self, layer: DeviationLayer, number: int) -> OwnEvent:
        fit, layout = self.fit, self.fit.basis.location.layout
        unit, change = layer.changes[number]
        populations = np.flatnonzero(layer.grouping.unit == unit).tolist()
        column = len(layer.panel.component) + number
        family, member = layer.place(populations[0])
        variance = layer.families[family].own_covariance(member)[column, column]
        log_ratio = layer.coefficients[unit, [column]]
        cost = layout.cost(change) + 2 * np.log(len(layer.grouping.family))
        is_clear = bool(log_ratio[0] ** 2 / variance > _CLEAR * cost)

        expected = fit.expected_events[populations].sum(axis=0)
        cells = layout.rows(change) & (expected > 0)
        time = layout.timelines[PERIODS].time
        kind = kind_of(change.window)
        event = Event(
            departure=FoundChange(f"own change {number}", change, layout.shapes(change), is_clear),
            kind=kind,
            evidence="clear" if is_clear else "possible",
            columns=np.array([column]),
            design=sparse.csr_array(1.0 * layout.rows(change)[:, None]),
            cells=cells,
            ranges=ranges_of(fit.common, cells),
            log_ratio=float(log_ratio[0]),
            gradient=np.ones(1),
            covariance=np.array([[variance]]),
            by_cell=log_ratio * layout.rows(change),
            fitted=expected[cells],
            is_last=kind == "shock" and time[cells].max() == time[expected > 0].max(),
        )
        labels = fit.populations.labels[layer.grouping.columns].iloc[populations[:1]].to_dict("records")[0]
        return OwnEvent(fit.layers.index(layer), labels, populations, event, log_ratio)


def _among(event: Event, coefficients: Floats, expected: Floats) -> Event:
    """The event among people who expect so many events in each cell."""
    cells = event.cells & (expected > 0)
    by_cell = event.design @ coefficients
    fitted = expected[cells]
    without = fitted * np.exp(-by_cell[cells])
    event = replace(event, cells=cells, by_cell=by_cell, fitted=fitted)
    if isinstance(event.departure, KnownStep):
        return replace(event, log_ratio=float(coefficients[0]))
    gradient = without / without.sum() @ event.design[np.flatnonzero(cells)]
    return replace(event, log_ratio=float(np.log(fitted.sum() / without.sum())), gradient=gradient)
