"""Whether the strata of a classical fit differ, by likelihood ratios between nested joint designs.

A joint design has every column of the named design for all strata together, and some again for each stratum:

    difference      each stratum's own without it    and with it
    level           nothing                          level
    age pattern     level, trend                     level, trend, age
    trend           level, age                       level, trend, age
    cohort pattern  level, trend, age                all

The trend is the period effect with the drift, so the cohort pattern is the cohort effect's curvature.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtrc

from apcreg._errors import ConvergenceWarning, DataError, warn
from apcreg.inference._points import find_points
from apcreg.models.classical._columns import ClassicalColumns
from apcreg.models.classical._designs import SEQUENTIAL
from apcreg.models.classical._fit import ClassicalFit
from apcreg.models.classical._levels import find_levels
from apcreg.models.classical._regression import fit_rates
from apcreg.models.classical._terms import Term, make_terms
from apcreg.output._noted import with_notes
from apcreg.solver._likelihood import Poisson

_LEVEL, _AGE, _TREND, _COHORT = "level", "age pattern", "trend", "cohort pattern"
_COVARIATES = "covariates"
_BESIDE = {
    _LEVEL: frozenset[str](),
    _AGE: frozenset({_LEVEL, _COVARIATES, _TREND}),
    _TREND: frozenset({_LEVEL, _COVARIATES, _AGE}),
    _COHORT: frozenset({_LEVEL, _COVARIATES, _TREND, _AGE}),
}


def difference_tests(fits: Sequence[ClassicalFit]) -> pd.DataFrame:
    spec, parts = fits[0].spec, [fit.data for fit in fits]
    if parts[0].patients is not None:
        raise DataError("`differences` is for tables of rates. For episodes, test terms of one formula.")
    if spec.design is None:
        raise DataError(
            "`differences` needs a named design, to know which columns are age, period and cohort. Keep only "
            "covariates in the formula, and call fit('APC')."
        )
    levels = find_levels(parts[0].grid)
    design = "ACP" if spec.design == SEQUENTIAL else spec.design
    terms = make_terms(design, spec.knots, levels, np.sum([data.table.events for data in parts], axis=0))
    columns: dict[str, list[sparse.csr_array]] = {}
    for aspect, own in _by_aspect(terms).items():
        by_cell = sparse.csr_array(sparse.hstack([term.by_cell(levels) for term in own]))
        columns[aspect] = [by_cell[data.cell] for data in parts]
    if parts[0].variables:
        of_formula = [ClassicalColumns(data, terms[:1]).rows(find_points(data, None, {})) for data in parts]
        columns[_COVARIATES] = [rows[:, :-1] for rows in of_formula]
    names = [None if data.design is None else data.design.names for data in parts]
    always_own = {_COVARIATES} if any(own != names[0] for own in names) else set()
    likelihoods = [Poisson(data.events, data.exposure) for data in parts]

    @cache
    def misfit(own: frozenset[str]) -> tuple[float, int]:
        """The deviance and rank if each stratum has its own columns of these aspects."""
        if own >= set(columns):
            each = [sparse.hstack(blocks) for blocks in zip(*columns.values(), strict=True)]
            deviances, ranks = zip(*map(_misfit, each, likelihoods), strict=True)
            return sum(deviances), sum(ranks)
        blocks = [
            (sparse.block_diag if name in own | always_own else sparse.vstack)(x)
            for name, x in columns.items()
        ]
        return _misfit(sparse.hstack(blocks), Poisson(*np.hstack(likelihoods)))

    weights = [
        max(int(data.observed.sum()) - fit.estimate.rank, 1) for data, fit in zip(parts, fits, strict=True)
    ]
    scale = float(np.average([fit.scale for fit in fits], weights=weights))
    rows = {}
    for aspect in (own for own in _BESIDE if own in columns):
        (smaller, fewer), (larger, rank) = misfit(_BESIDE[aspect]), misfit(_BESIDE[aspect] | {aspect})
        gain, df = max(smaller - larger, 0.0), rank - fewer
        size = np.sqrt(max(gain - scale * df, 0.0) / sum(data.events.sum() for data in parts))
        rows[aspect] = (size, gain / scale, df, chdtrc(df, gain / scale) if df else np.nan)
    frame = pd.DataFrame(
        list(rows.values()), pd.Index(list(rows), name="difference"), ["size", "statistic", "df", "pvalue"]
    )
    counts = (
        "Poisson; if they vary more, fit with scale='X2'" if scale == 1 else f"having the scale {scale:.3g}"
    )
    return with_notes(
        frame,
        "A size is the root mean square log ratio that the difference adds beyond chance: 0.05 is about 5%. "
        f"The tests are likelihood ratios, which take the counts as {counts}.",
    )


def _by_aspect(terms: list[Term]) -> dict[str, list[Term]]:
    aspects: dict[str, list[Term]] = {}
    for term in terms:
        is_curved_cohort = term.axis == "cohort" and term.kind != "line"
        aspect = _COHORT if is_curved_cohort else _AGE if term.axis == "age" else _TREND
        aspects.setdefault(_LEVEL if term.kind == "constant" else aspect, []).append(term)
    if _COHORT in aspects and _TREND not in aspects:
        # The cohort effect holds the drift.
        middle = np.mean(aspects[_COHORT][0].points, keepdims=True)
        aspects[_TREND] = [Term("line", "cohort", middle, ["drift"])]
    return aspects


def _misfit(design: sparse.sparray, likelihood: Poisson) -> tuple[float, int]:
    design = sparse.csr_array(design)
    estimate = fit_rates(design, likelihood, "ml")
    if not estimate.converged:
        warn(
            "A joint design did not converge, so its test may be wrong. Use splines (knots=).",
            ConvergenceWarning,
        )
    log_hazard = np.where(likelihood.exposure > 0, estimate.evaluate(design), -np.inf)
    return likelihood.deviance(log_hazard), estimate.rank
