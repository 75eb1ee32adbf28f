"""Fits of the same data, side by side."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, check_count
from apcreg._parallel import run_all
from apcreg._typing import Floats, Seed
from apcreg.inference._data import ModelData
from apcreg.inference._residuals import dispersion_of_cells
from apcreg.models.common._model import parts_of
from apcreg.models.common._results import PoissonResults, surface_of
from apcreg.models.comparing._candidates import Candidate
from apcreg.models.comparing._common_rows import CommonRows, Link, common_rows
from apcreg.models.strata._results import StratifiedResults
from apcreg.output._noted import NotedFrame
from apcreg.solver import _criteria, _poisson
from apcreg.solver._folds import Sample, generator, held_out_deviance, split_sample

_DEFAULT_FOLDS = 10


class _Comparison(NotedFrame):
    def _body_text(self) -> str:
        return self.to_string(float_format=_rounded)

    def _body_html(self) -> str:
        return self.to_html(float_format=_rounded)


def _rounded(value: float) -> str:
    return f"{value:,.1f}" if abs(value) >= 1 or value == 0 else f"{value:.2g}"


def compare(
    results: Mapping[Any, PoissonResults | StratifiedResults[Any]],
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
        Results of :class:`TrendModel`, :class:`LexisModel` and :class:`APCModel`, by name. The separate
        surfaces of strata count as one fit, so they can be set against a common one with a covariate.
    cv : bool or int
        Also cross-validate, with this many folds, or ten for True. Every fit is redone on each training
        part, its choice of penalty, regions or knots included. Folds are people if the table came from
        records; register counts are thinned, in clumps if they are overdispersed.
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
    if any(data.patients is not None for fit in results.values() for data in parts_of(fit.model).values()):
        return _compare_episodes(results, folds)
    candidates = {name: Candidate(fit) for name, fit in results.items()}
    fits = list(candidates.values())
    rows = common_rows(candidates)
    events, exposure = rows.sample.totals()
    means = [
        np.where(exposure > 0, fit.rates()[link.source], 0) * exposure
        for fit, link in zip(fits, rows.links, strict=True)
    ]
    scale, size, notes = _common_terms(fits)

    table = _Comparison(index=pd.Index(list(results), tupleize_cols=False))
    table["llf"] = [_poisson.log_likelihood(events, mean) for mean in means]
    table["df"] = [float(fit.edf) for fit in fits]
    table["deviance"] = [_poisson.deviance(events, mean) for mean in means]
    table["aic"] = [_criteria.aic(llf, df, scale) for llf, df in zip(table["llf"], table["df"], strict=True)]
    table["bic"] = [
        _criteria.bic(llf, df, scale, size) for llf, df in zip(table["llf"], table["df"], strict=True)
    ]
    if folds:
        clumping = 1.0 if rows.sample.by_person else max(scale, _overdispersion(fits[0].data))
        table["cv_deviance"] = _cross_validate(fits, rows, folds, clumping, rng, n_jobs)
        kind = "people" if rows.sample.by_person else "thinned counts"
        notes.append(f"cv_deviance: held out in {folds} folds of {kind}, each fit redone within them.")
        if clumping > 1:
            notes.append(
                f"The folds allow for overdispersion, a variance of {clumping:.3g} times the mean, so a fit "
                "gains nothing by following the noise of single cells."
            )
    if rows.note:
        notes.append(rows.note)
    table.attrs["notes"] = _cautions(candidates, bool(folds)) + notes
    return table


def _compare_episodes(results: Mapping[Any, Any], folds: int) -> pd.DataFrame:
    """The likelihood of survival times is the same however the follow-up was split and pooled."""
    if folds:
        raise DataError("Fits to episodes are compared by their likelihood. Leave out cv=.")
    strata = [list(fit.values()) if isinstance(fit, StratifiedResults) else [fit] for fit in results.values()]
    totals = []
    for fits in strata:
        parts = [surface_of(fit).data for fit in fits]
        amounts = [
            (data.events, data.exposure, data.background_events, data.patients is None) for data in parts
        ]
        totals.append(np.sum([[np.sum(values) for values in own] for own in amounts], axis=0))
    if not np.allclose(totals, totals[0]):
        raise DataError(
            "The fits differ in their events, person-time or background. Fit all to episodes of the same "
            "follow-up, and leave out beforehand those who lack a covariate."
        )
    candidates = {name: Candidate(fit) for name, fit in results.items()}
    scale, size, notes = _common_terms(list(candidates.values()))
    table = _Comparison(index=pd.Index(list(results), tupleize_cols=False))
    table["llf"] = [sum(fit.llf for fit in fits) for fits in strata]
    table["df"] = [fit.edf for fit in candidates.values()]
    table["aic"] = _criteria.aic(table["llf"], table["df"], scale)
    table["bic"] = _criteria.bic(table["llf"], table["df"], scale, size)
    table.attrs["notes"] = [
        note.partition("; cv")[0].rstrip(".") + "." for note in _cautions(candidates, False)
    ] + notes
    return table


def _check_results(results: Any) -> None:
    if not isinstance(results, Mapping) or isinstance(results, StratifiedResults) or not results:
        got = "an empty dict" if isinstance(results, dict) else f"a {type(results).__name__}"
        raise DataError(
            f"compare() takes a dict of results by name, as in compare({{'AC': fit}}); got {got}."
        )
    for name, fit in results.items():
        if not isinstance(fit, PoissonResults | StratifiedResults):
            raise DataError(
                f"{name!r} is of type {type(fit).__name__}, not the result of a fit. Pass what fit() returns."
            )


def _common_terms(fits: list[Candidate]) -> tuple[float, float, list[str]]:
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


def _cautions(results: Mapping[Any, Candidate], has_cv: bool) -> list[str]:
    searched = [str(name) for name, fit in results.items() if fit.has_regions]
    failed = [str(name) for name, fit in results.items() if not fit.converged]
    notes = [f"{', '.join(failed)}: NOT CONVERGED."] if failed else []
    if searched:
        remedy = "cv_deviance is the fair test" if has_cv else "cv=True gives a fair test"
        notes.append(
            f"{', '.join(searched)}: the df of a segmentation counts its regions and ignores the search for "
            f"them, so AIC and BIC flatter it; {remedy}."
        )
    return notes


def _overdispersion(data: ModelData) -> float:
    """Thinned Poisson counts are independent. Others share their cell's noise, which rewards overfitting."""
    dispersion = dispersion_of_cells(data.grid, data.by_cell(data.events), data.by_cell(data.exposure))
    return dispersion.scale if dispersion.is_clear else 1.0


def _cross_validate(
    fits: list[Candidate], rows: CommonRows, folds: int, scale: float, rng: Seed, n_jobs: int | None
) -> Floats:
    order = np.arange(rows.sample.events.shape[1])
    parts = split_sample(rows.sample, np.full(folds, 1 / folds), generator(rng), order, scale)
    tasks = [(fit, link, *part) for fit, link in zip(fits, rows.links, strict=True) for part in parts]
    return np.reshape(run_all(_score_fold, tasks, n_jobs, "Cross-validation"), (len(fits), folds)).sum(axis=1)


def _score_fold(task: tuple[Candidate, Link, Sample, Sample]) -> float:
    fit, link, train, test = task
    return held_out_deviance(fit.refit_rates(link.to_own(train))[link.source], train.totals(), test.totals())
