"""Limits that allow for the search, by a parametric bootstrap.

New series are drawn around a fitted line, with a variance that is itself drawn from what the residuals leave
likely, and each is searched anew. That is done in two ways, and a segment's limits are the wider of:

1. The quantiles of the slope at its middle, with the number of joinpoints held fixed. NCI's empirical
   quantile method (Kim, Luo, Chen, Green, Buckman, Byrne and Feuer 2017, Statistics in Medicine 36,
   3059-3074) takes the segment of the same number instead, which in a new series may lie in other years.
2. The quantiles of the mean slope over its years, with the number chosen anew. These series are drawn around
   the best line of every number, in proportion to exp(-n criterion / 4), as a joinpoint may have been missed.

Every new series has the same years and jumps. A jump's limits are likewise the wider of its two quantiles.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from apcreg._parallel import with_progress
from apcreg._typing import Floats
from apcreg.measures.joinpoints._lines import BrokenLines, Observations, fit_lines, score
from apcreg.measures.joinpoints._search import quick_search
from apcreg.measures.joinpoints._series import RateSeries

# So many series at once keep the search's arrays in the cache.
_BATCH = 250
# Long series come in smaller batches, of at most so many series x times x numbers of joinpoints.
_ENTRIES_A_BATCH = 200_000
# BIC's own weights, exp(-n criterion / 2), are too sure of the chosen number for limits to cover.
_TEMPERING = 4


class Resamples(NamedTuple):
    """A row a resample. The first two have the number of joinpoints held, the others have it chosen anew."""

    slopes: Floats  # a column a segment
    held_jumps: Floats
    trend: Floats  # a column a time: the log rates of the line, without its jumps
    jumps: Floats

    def mean_slopes(self, time: Floats, start: float, end: float) -> Floats:
        places = [np.interp(moment, time, np.arange(len(time))) for moment in (start, end)]
        first, last = (_at(self.trend, place) for place in places)
        return (last - first) / (end - start)


def _at(fitted: Floats, place: float) -> Floats:
    before = min(int(place), fitted.shape[1] - 2)
    return fitted[:, before] + (place - before) * (fitted[:, before + 1] - fitted[:, before])


def resample(
    series: RateSeries,
    lines: Sequence[BrokenLines],
    chosen: int,
    criterion: str | None,
    count: int,
    rng: np.random.Generator,
) -> Resamples:
    """``lines`` are the best with 0, 1, ... joinpoints. Without a criterion, the number was the user's."""
    at = series.observations
    x = at.x
    if criterion is not None:
        scores = np.array([score(criterion, at, series.log_rate[None], line)[0] for line in lines])
        chances = np.exp(-len(x) * (scores - scores.min()) / _TEMPERING)
    corners = x[[0, *lines[chosen].knots[0], -1]]
    middles = (corners[:-1] + corners[1:]) / 2
    batch = int(np.clip(_ENTRIES_A_BATCH // (len(x) * len(lines)), 1, _BATCH))
    parts = []
    for start in with_progress(range(0, count, batch), "Bootstrap"):
        size = min(batch, count - start)
        # 1.
        y = _drawn(at, [lines[chosen]] * size, rng)
        refits = fit_lines(at, y, quick_search(at, y, chosen)[chosen])
        trend, jumps = refits.trend, refits.jumps
        if criterion is not None:
            # 2.
            y = _drawn(at, [lines[k] for k in rng.choice(len(lines), size, p=chances / chances.sum())], rng)
            rivals = [fit_lines(at, y, knots) for knots in quick_search(at, y, len(lines) - 1)]
            best = np.argmin([score(criterion, at, y, rival) for rival in rivals], axis=0), np.arange(size)
            trend = np.array([rival.trend for rival in rivals])[best]
            jumps = np.array([rival.jumps for rival in rivals])[best]
        parts.append(Resamples(_slopes_at(x, refits, middles), refits.jumps, trend, jumps))
    return Resamples(*map(np.vstack, zip(*parts, strict=True)))


def _slopes_at(x: Floats, lines: BrokenLines, times: Floats) -> Floats:
    """Lines x times."""
    segment = (x[lines.knots][:, :, None] < times).sum(axis=1)
    return np.take_along_axis(lines.slopes, segment, axis=1)


def _drawn(at: Observations, around: Sequence[BrokenLines], rng: np.random.Generator) -> Floats:
    """A series for each of the lines. A joinpoint takes two df: its place and its slope."""
    n_points = len(at.x)
    df = np.array([max(n_points - 2 * line.knots.shape[1] - 2 - len(at.jumps), 1) for line in around])
    variance = np.concatenate([line.sse for line in around]) / rng.chisquare(df)
    errors = rng.standard_normal((len(around), n_points)) * np.sqrt(variance[:, None] / at.weights)
    return np.vstack([line.fitted for line in around]) + errors
