"""The saved fields of a table."""

from typing import Any

from apcreg.lexis._counts import Counts, no_strata
from apcreg.lexis._dropped import Dropped
from apcreg.lexis._grid import Grid
from apcreg.lexis._known_rates import KnownRates
from apcreg.lexis._table import LexisTable, counts_of
from apcreg.saving._kinds import State


def grid_state(grid: Grid) -> dict[str, Any]:
    return {"breaks": grid.breaks, "index": grid.index, "origin": grid.origin, "words": grid.words}


def grid_from_state(state: State) -> Grid:
    return Grid(state["breaks"], state["index"], state["origin"], state.get("words", {}))


def table_state(table: LexisTable) -> dict[str, Any]:
    counts = counts_of(table)
    return {
        "grid": counts.grid,
        "events": counts.events,
        "exposure": counts.exposure,
        "people": counts.people,
        "dropped": [list(entry) for entry in counts.dropped],
        "growing_axes": counts.growing_axes,
        "notes": counts.notes,
        "is_modelled": counts.is_modelled,
        "strata": counts.strata if table.by else None,
    }


def table_from_state(state: State) -> LexisTable:
    counts = Counts(
        state["grid"],
        state["events"],
        state["exposure"],
        no_strata() if state.get("strata") is None else state["strata"],
        dropped=tuple(Dropped(*entry) for entry in state["dropped"]),
        people=state["people"],
        growing_axes=tuple(state["growing_axes"]),
        # Format version 1 has neither of these.
        notes=tuple(state.get("notes", ())),
        is_modelled=state.get("is_modelled", False),
    )
    return LexisTable(counts)


def rates_state(rates: KnownRates) -> dict[str, Any]:
    return {
        "ages": rates.age_breaks,
        "periods": rates.period_breaks,
        "strata": rates.strata,
        "hazard": rates.hazard,
        "notes": rates.notes,
    }


def rates_from_state(state: State) -> KnownRates:
    return KnownRates(state["ages"], state["periods"], state["strata"], state["hazard"], state["notes"])
