"""The fields under which a fit is saved. Their names are the file format, whatever the classes call them."""

from collections.abc import Mapping
from typing import Any

from apcreg.inference._columns import Columns
from apcreg.inference._data import ModelData
from apcreg.models.lexis._estimators import estimator_for
from apcreg.models.lexis._fit import LexisFit
from apcreg.models.lexis._scores import Path
from apcreg.models.lexis._settings import Settings
from apcreg.solver._estimate import Directions, Estimate, Unidentified
from apcreg.solver._excess import ExcessHazard
from apcreg.solver._folds import Sample

_SETTINGS = (
    "power",
    "kappas",
    "criterion",
    "order",
    "weights",
    "sample_size",
    "scale",
    "seed",
    "folds",
    "holdout",
    "reweighting",
    "maxiter",
    "backend",
)


def fit_state(fit: LexisFit) -> dict[str, Any]:
    is_held_out = fit.settings.holdout is not None
    excess = fit.data.sample.excess
    return {
        "settings": {name: getattr(fit.settings, name) for name in _SETTINGS},
        "held_out": [fit.data.sample.events, fit.data.sample.exposure] if is_held_out else None,
        "held_out_excess": excess.to_state() if is_held_out and excess is not None else None,
        "columns": [fit.columns.positions, fit.columns.names, fit.columns.centre],
        "estimate": _estimate_state(fit.estimate),
        "kappa": fit.kappa,
        "scale": fit.scale,
        "unbracketed": fit.unbracketed,
        "path": None if fit.followed is None else _path_state(fit.followed),
    }


def fit_from_state(state: Mapping[str, Any], data: ModelData) -> LexisFit:
    settings = Settings(**{name: state["settings"][name] for name in _SETTINGS})
    events, exposure = state["held_out"] or data.sample
    excess = ExcessHazard.from_state(state.get("held_out_excess"))
    return LexisFit(
        estimator=estimator_for(data, settings, Columns(*state["columns"])),
        data=data if state["held_out"] is None else data.with_sample(Sample(events, exposure, excess)),
        estimate=_estimate(state["estimate"]),
        kappa=state["kappa"],
        scale=state["scale"],
        followed=None if state["path"] is None else _path(state["path"]),
        unbracketed=state["unbracketed"],
    )


def _path_state(path: Path) -> dict[str, Any]:
    """A fit that stays for several kappas is written once."""
    distinct = list(dict.fromkeys(path.members))
    return {
        "kappas": path.kappas,
        "scores": path.scores,
        "fits": [_estimate_state(member) for member in distinct],
        "members": [distinct.index(member) for member in path.members],
    }


def _path(state: Mapping[str, Any]) -> Path:
    fits = [_estimate(fit) for fit in state["fits"]]
    return Path(state["kappas"], [fits[k] for k in state["members"]], state["scores"])


def _estimate_state(estimate: Estimate) -> dict[str, Any]:
    left_open = estimate.unidentified
    return {
        "label": estimate.label,
        "eta": estimate.eta,
        "beta": estimate.beta,
        "kept": estimate.kept,
        "separating": None
        if left_open is None
        else [left_open.separating.surface, left_open.separating.columns],
        "aliased": None if left_open is None else [left_open.aliased.surface, left_open.aliased.columns],
        "edf": estimate.edf,
        "converged": estimate.converged,
        "bends": estimate.bends,
    }


def _estimate(state: Mapping[str, Any]) -> Estimate:
    unidentified = None
    if state["aliased"] is not None:
        unidentified = Unidentified(Directions(*state["separating"]), Directions(*state["aliased"]))
    return Estimate(
        label=state["label"],
        eta=state["eta"],
        beta=state["beta"],
        kept=state["kept"],
        unidentified=unidentified,
        edf=state["edf"],
        converged=state["converged"],
        bends=state["bends"],
    )
