"""The arguments of a fit, checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from apcreg._errors import (
    DataError,
    FitWarning,
    check_choice,
    check_count,
    check_fraction,
    check_positive,
    is_number,
    warn,
)
from apcreg._typing import Floats
from apcreg.lexis._grid import Grid
from apcreg.solver._folds import read_seed
from apcreg.solver.linear._cholesky import choose_backend

_POWERS = {"l0": 0.0, "l1": 1.0, "l2": 2.0}


@dataclass(frozen=True)
class Settings:
    """``power`` is None for the MLE. ``criterion`` is None when kappa is fixed.

    ``kappas`` has a row a member of the path, and one column or a column an axis.
    """

    power: float | None
    kappas: Floats | None
    criterion: str | None
    order: int
    weights: dict[str, Floats]
    sample_size: float | None
    scale: float | str | None
    seed: int
    folds: int
    holdout: float | None
    reweighting: str
    maxiter: int
    backend: str

    @property
    def has_creases(self) -> bool:
        return self.power == 0 and self.order == 2

    @property
    def has_regions(self) -> bool:
        return self.power is None or (self.power <= 1 and not self.has_creases)

    def describe(self) -> str:
        if self.power is None:
            return "cell-wise MLE"
        if self.power == 2 or self.has_creases:
            return f"L{self.power:g}, order {self.order}"
        if self.power == 1:
            return "L1 (fused lasso)"
        if self.power > 1:
            return f"L{self.power:g}"
        scheme = "adaptive ridge" if self.reweighting == "l2" else "reweighted L1"
        return f"L{self.power:g} ({scheme})"


def read_settings(
    grid: Grid,
    penalty: Any,
    *,
    kappa: Any,
    criterion: Any,
    order: Any,
    weights: Any,
    sample_size: Any,
    scale: Any,
    rng: Any,
    folds: Any,
    holdout: Any,
    reweighting: Any,
    maxiter: Any,
    backend: Any,
) -> Settings:
    power = _power(penalty)
    check_choice("order", order.item() if isinstance(order, np.generic) else order, (1, 2))
    check_choice("reweighting", reweighting, ("l2", "l1"))
    if order == 2 and power not in (0, 2):
        raise DataError(f"order=2 needs penalty='l2' or 'l0'; got penalty={penalty!r}.")
    if order == 2 and power == 0:
        _check_creases(grid, holdout, reweighting, weights)
    if reweighting == "l1" and (power is None or power > 1):
        raise DataError(f"reweighting='l1' needs a power from 0 to 1; got penalty={penalty!r}.")
    if holdout is not None and power != 0:
        raise DataError(f"holdout= needs penalty='l0'; got penalty={penalty!r}.")
    if power is None and not (kappa is None and criterion is None and weights is None):
        raise DataError("penalty=None is the cell-wise MLE, which takes no kappa=, criterion= or weights=.")
    if sample_size is not None and check_positive("sample_size", sample_size) < 1:
        raise DataError(
            f"sample_size counts people or events, so it must be at least 1; got {sample_size!r}."
        )

    kappas = _kappas(kappa, power, grid)
    chosen_by = None if power is None else _criterion(criterion, power)
    if is_number(kappa) or isinstance(kappa, Mapping):
        chosen_by = None
        if criterion is not None:
            warn(
                f"criterion={criterion!r} has nothing to choose, as kappa is fixed. Leave kappa= out, or "
                "give several values.",
                FitWarning,
            )
    if kappas is not None and not kappas.any():
        power = chosen_by = holdout = None
    return Settings(
        power=power,
        kappas=np.zeros((1, 1)) if power is None else kappas,
        criterion=chosen_by,
        order=int(order),
        weights=_weights(weights, grid),
        sample_size=None if sample_size is None else float(sample_size),
        scale=_scale(scale),
        seed=read_seed(rng),
        folds=check_count("folds", folds, 2),
        holdout=None if holdout is None else check_fraction("holdout", holdout),
        reweighting=reweighting,
        maxiter=check_count("maxiter", maxiter, 1),
        backend=choose_backend(backend),
    )


def _check_creases(grid: Grid, holdout: Any, reweighting: str, weights: Any) -> None:
    if grid.is_triangular:
        raise DataError(
            "penalty='l0' with order=2 needs rectangles, not triangles. Fit "
            "table.reparametrize('age-period')."
        )
    if max(grid.shape) < 3:
        raise DataError(f"A crease needs three intervals on an axis, and the table is {grid.describe()}.")
    if holdout is not None or reweighting != "l2" or weights is not None:
        raise DataError("holdout=, reweighting= and weights= do not apply to creases. Leave them out.")


def _scale(scale: Any) -> float | str | None:
    if isinstance(scale, str):
        if scale.upper() != "X2":
            raise DataError(
                f"scale={scale!r} is not known. Use 'X2' to estimate the scale, or give a number."
            )
        return "X2"
    return None if scale is None else check_positive("scale", scale)


def _power(penalty: Any) -> float | None:
    if penalty is None:
        return None
    if isinstance(penalty, str) and penalty.lower() in _POWERS:
        return _POWERS[penalty.lower()]
    if is_number(penalty) and 0 <= penalty <= 2:
        return float(penalty)
    raise DataError(f"penalty={penalty!r} is not known. Use 'l0', 'l1', 'l2', a power from 0 to 2, or None.")


def _criterion(criterion: Any, power: float) -> str:
    """The first of those allowed is the default."""
    if power == 0:
        allowed = ["mdl", "ebic", "bic", "aic", "cv"]
    elif power == 2:
        allowed = ["reml", "cv", "aic", "bic"]
    elif power <= 1:
        allowed = ["bic", "aic", "cv", "ebic"]
    else:
        allowed = ["bic", "aic", "cv"]
    if criterion is None:
        return allowed[0]
    if not isinstance(criterion, str) or criterion.lower() not in allowed:
        raise DataError(
            f"criterion={criterion!r} does not go with an L{power:g} penalty. "
            f"Use one of {', '.join(map(repr, allowed))}."
        )
    return criterion.lower()


def _amounts(name: str, value: Any) -> Floats:
    try:
        values = np.array(list(value) if isinstance(value, range) else value)
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in "iufb" or not values.size:
        raise DataError(f"{name} takes numbers; got {value!r}.")
    bad = ~np.isfinite(values) | (values < 0)
    if bad.any():
        raise DataError(f"{name} must be finite and not negative; got {values[bad].flat[0]:g}.")
    return values.astype(float)


def _check_axes(name: str, by_axis: Mapping[Any, Any], grid: Grid) -> None:
    for axis in by_axis:
        if axis not in grid.axes:
            raise DataError(f"{name} names {axis!r}, but the axes of this table are {', '.join(grid.axes)}.")


def _kappas(kappa: Any, power: float | None, grid: Grid) -> Floats | None:
    if kappa is None or power is None:
        return None
    if isinstance(kappa, Mapping):
        if power != 2:
            raise DataError(
                "A kappa for each axis needs penalty='l2'. Give one number, and weights= by axis."
            )
        _check_axes("kappa", kappa, grid)
        for axis in grid.axes:
            if not is_number(kappa.get(axis)):
                raise DataError(
                    f"kappa needs a number for each of {', '.join(grid.axes)}; {axis!r} has none."
                )
        return _amounts("kappa", [[kappa[axis] for axis in grid.axes]])
    values = _amounts("kappa", kappa)
    if values.ndim > 1:
        raise DataError(f"kappa takes a number or a flat sequence; got the shape {values.shape}.")
    if power > 1 and values.any() and not values.all():
        raise DataError("A path of smooth fits needs positive kappas. For kappa 0, fit with penalty=None.")
    return np.unique(values)[:, None]


def _weights(weights: Any, grid: Grid) -> dict[str, Floats]:
    if weights is None:
        return {}
    if is_number(weights):
        weights = dict.fromkeys(grid.axes, weights)
    if not isinstance(weights, Mapping):
        raise DataError(
            f"weights takes a dict by axis, such as {{{grid.axes[0]!r}: 2}}; got a {type(weights).__name__}."
        )
    _check_axes("weights", weights, grid)
    return {axis: _amounts(f"weights[{axis!r}]", value) for axis, value in weights.items()}
