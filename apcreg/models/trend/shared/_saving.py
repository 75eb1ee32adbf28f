"""The fields of a saved shared trend. It holds its own shapes, so no default can move it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from apcreg.models.trend._departures import FoundChange
from apcreg.models.trend._saving import fit_from_state, fit_state
from apcreg.models.trend.shared._estimate import Populations, SharedEstimate
from apcreg.models.trend.shared._layers import DeviationBasis, DeviationLayer, Grouping
from apcreg.models.trend.shared._shapes import PartShapes
from apcreg.solver.changes._change import Change, Window
from apcreg.solver.mixed._reml import Guess
from apcreg.solver.shared._reml import DeviationFit
from apcreg.solver.shared._search import UnitChange, with_changes


def estimate_state(estimate: SharedEstimate) -> dict[str, Any]:
    populations = estimate.populations
    return {
        "labels": populations.labels,
        "events": populations.events,
        "exposure": populations.exposure,
        "pooled": estimate.common.data,
        "common": fit_state(estimate.common),
        "parts": [part.to_state() for part in estimate.basis.parts],
        "guesses": estimate.basis.guesses,
        "layers": [_layer_state(layer) for layer in estimate.layers],
    }


def estimate_from_state(state: Mapping[str, Any]) -> SharedEstimate:
    common = fit_from_state(state["pooled"], state["common"])
    populations = Populations(common.data.grid, state["labels"], state["events"], state["exposure"])
    parts = [PartShapes.from_state(own) for own in state["parts"]]
    known = [own for own in common.departures if not isinstance(own, FoundChange)]
    basis = DeviationBasis(parts, known, common.problem, state["guesses"])
    layers = [_layer(own, basis, populations) for own in state["layers"]]
    return SharedEstimate(populations, common, basis, layers)


def _layer_state(layer: DeviationLayer) -> dict[str, Any]:
    return {
        "grouping": layer.grouping._asdict(),
        "expected": layer.panel.expected,
        "guess_weight": layer.panel.guess.weight,
        "tail_df": layer.panel.tail_df,
        "fit": asdict(layer.fit),
        "changes": [[unit, *change.window, change.low, change.high] for unit, change in layer.changes],
    }


def _layer(state: Mapping[str, Any], basis: DeviationBasis, populations: Populations) -> DeviationLayer:
    grouping = Grouping(**state["grouping"])
    changes = [UnitChange(own[0], Change(Window(*own[1:4]), *own[4:])) for own in state["changes"]]
    panel = basis.panel(grouping, grouping.summed(populations.events), state["expected"], 0.0)
    panel = replace(
        panel, guess=Guess(panel.guess.variances, state["guess_weight"]), tail_df=state["tail_df"]
    )
    panel = with_changes(panel, basis.location.layout, changes)
    return DeviationLayer(grouping, panel, DeviationFit(**state["fit"]), changes)
