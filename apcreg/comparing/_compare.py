"""Fits of the same data, side by side."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, check_count
from apcreg._parallel import run_all
from apcreg._typing import Floats, Seed
from apcreg.base._results import PoissonResults, surface_of
from apcreg.comparing._common_rows import CommonRows, Link, common_rows
from apcreg.solver import _poisson
from apcreg.solver._folds import Sample, held_out_deviance, split_sample

_DEFAULT_FOLDS = 10


class _Comparison(pd.DataFrame):
    """A frame that prints the notes in its ``attrs``."""

    @property
    def _constructor(self) -> type[_Comparison]:
        return _Comparison

    def __repr__(self) -> str:
        notes = (textwrap.fill(note, 88, subsequent_indent="  ") for note in self.attrs.get("notes", ()))
        return "\n".join([self.to_string(float_format=_rounded), *notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.attrs.get("notes", ()))
        return self.to_html(float_format=_rounded) + notes


def _rounded(value: float) -> str:
    return f"{value:,.1f}" if abs(value) >= 1 or value == 0 else f"{value:.2g}"


def compare(
    results: Mapping[Any, PoissonResults],
    *,
    cv: bool | int = False,
    rng: Seed = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Set fits of the same data side by side.

    The fits must share their cells' events and exposure. They may differ in plane, in the order of their
    rows, and in how a cell is split into rows: all are scored on the same rows, with one scale and one
    sample size.

    Parameters
    ----------
    results : dict
        Results of :class:`LexisModel` and :class:`APCModel`, by name.
    cv : bool or int
        Also cross-validate, with this many folds, or ten for True. Every fit is redone on each training
        part, its choice of penalty, regions or knots included. Folds are people if the table came from
        records; register counts are thinned.
    rng : int or numpy.random.Generator, optional
        For the folds. The default is the seed 0.
    n_jobs : int, optional
        Workers for the refits; -1 for all cores. The numbers do not depend on it.

    Returns
    -------
    DataFrame
        A row a fit: ``llf``, ``df`` (parameters, or effective ones), ``deviance``, ``aic``, ``bic`` and, on
        request, ``cv_deviance``, the held-out deviance summed over the folds. For the last three, lower is
        better. ``attrs["notes"]`` holds the notes that are printed below it.
    """
    _check_results(results)
    folds = (
        (_DEFAULT_FOLDS * bool(cv))
        if cv is None or isinstance(cv, bool | np.bool_)
        else check_count("cv", cv, 2)
    )
    fits, rows = list(results.values()), common_rows(results)
    events, exposure = rows.sample.totals()
    means = [
        np.where(exposure > 0, surface_of(fit).rows().hazard[link.source], 0) * exposure
        for fit, link in zip(fits, rows.links, strict=True)
    ]
    scale, size, notes = _common_terms(fits)

    table = _Comparison(index=pd.Index(list(results), tupleize_cols=False))
    table["llf"] = [_poisson.log_likelihood(events, mean) for mean in means]
    table["df"] = [float(fit.edf) for fit in fits]
    table["deviance"] = [_poisson.deviance(events, mean) for mean in means]
    table["aic"] = -2 * table["llf"] / scale + 2 * table["df"]
    table["bic"] = -2 * table["llf"] / scale + np.log(size) * table["df"]
    if folds:
        table["cv_deviance"] = _cross_validate(fits, rows, folds, scale, rng, n_jobs)
        kind = "people" if rows.sample.by_person else "thinned counts"
        notes.append(f"cv_deviance: held out in {folds} folds of {kind}, each fit redone within them.")
    if rows.note:
        notes.append(rows.note)
    table.attrs["notes"] = _cautions(results, bool(folds)) + notes
    return table


def _check_results(results: Any) -> None:
    if not isinstance(results, Mapping) or not results:
        got = "an empty dict" if isinstance(results, Mapping) else f"a {type(results).__name__}"
        raise DataError(
            f"compare() takes a dict of results by name, as in compare({{'AC': fit}}); got {got}."
        )
    for name, fit in results.items():
        if not isinstance(fit, PoissonResults):
            raise DataError(
                f"{name!r} is of type {type(fit).__name__}, not the result of one fit. Pass what fit() "
                "returns; for a stratified fit, compare one stratum at a time."
            )


def _common_terms(fits: list[PoissonResults]) -> tuple[float, float, list[str]]:
    """One scale and one sample size, without which the criteria would not compare."""
    scales, sizes, notes = {fit.scale for fit in fits}, [fit.sample_size for fit in fits], []
    scale = 1.0 if 1.0 in scales else min(scales)
    if len(scales) > 1:
        notes.append(f"The fits' scales differ; AIC and BIC use {scale:.4g} for all.")
    elif scale != 1:
        notes.append(f"AIC and BIC divide the log-likelihood by the scale, {scale:.4g}.")
    if not np.allclose(sizes, sizes[0]):
        notes.append(
            f"The fits' sample sizes differ; BIC uses n = {sizes[0]:,.10g}, the first fit's, for all."
        )
    return scale, sizes[0], notes


def _cautions(results: Mapping[Any, PoissonResults], has_cv: bool) -> list[str]:
    searched = [str(name) for name, fit in results.items() if surface_of(fit).regions is not None]
    failed = [str(name) for name, fit in results.items() if not fit.converged]
    notes = [f"{', '.join(failed)}: NOT CONVERGED."] if failed else []
    if searched:
        remedy = "cv_deviance is the fair test" if has_cv else "cv=True gives a fair test"
        notes.append(
            f"{', '.join(searched)}: the df of a segmentation counts its regions and ignores the search for "
            f"them, so AIC and BIC flatter it; {remedy}."
        )
    return notes


def _cross_validate(
    fits: list[PoissonResults], rows: CommonRows, folds: int, scale: float, rng: Seed, n_jobs: int | None
) -> Floats:
    try:
        generator = np.random.default_rng(0 if rng is None else rng)
    except (TypeError, ValueError):
        raise DataError(f"rng must be a seed or a numpy Generator; got {rng!r}.") from None
    order = np.arange(rows.sample.events.shape[1])
    parts = split_sample(rows.sample, np.full(folds, 1 / folds), generator, order, scale)
    tasks = [(fit, link, *part) for fit, link in zip(fits, rows.links, strict=True) for part in parts]
    return np.reshape(run_all(_score_fold, tasks, n_jobs, "Cross-validation"), (len(fits), folds)).sum(axis=1)


def _score_fold(task: tuple[PoissonResults, Link, Sample, Sample]) -> float:
    fit, link, train, test = task
    return held_out_deviance(
        surface_of(fit).refit_rates(link.to_own(train))[link.source], train.totals(), test.totals()
    )
