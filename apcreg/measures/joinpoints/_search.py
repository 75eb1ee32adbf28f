"""The best continuous broken line for each number of joinpoints, by dynamic programming.

The objective is the weighted sum of squares, sum w (y - line(x))^2, over lines that bend at observed times.

Given the joinpoints up to time t, the least cost of the points up to t is a quadratic in the line's height
at t. A further segment turns it into another quadratic. So the search carries quadratics forward in time,
and drops those that are the lowest for no height (Fearnhead, Maidstone and Letchford 2019, Detecting changes
in slope with an L0 penalty, Journal of Computational and Graphical Statistics 28, 265-275).

Heights include the jumps so far. A jump then concerns only the segment that holds it, whose cost is minimized
over its size and stays quadratic. So the search is exact with jumps too.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from apcreg._typing import Floats, Ints
from apcreg.measures.joinpoints._lines import Observations, fit_lines

# NCI's rule: two observations before the first joinpoint, between two, and after the last.
_END_MARGIN = 2
_SPACING = 3

# The quick search keeps the best start for a next segment of each of these numbers of observations.
_LOOK_AHEAD = (3, 7, 20)
# The exact search halves the range of heights to tell quadratics apart, until it has this many intervals for
# each observation: a longer series has more quadratics, and closer ones. Any number gives the same result.
_INTERVALS_A_POINT = 16
# It extends so many paths at a time, which bounds its memory.
_PATHS_AT_ONCE = 50_000
# Costs are scaled to a straight line's, and differences below this are rounding.
_TIE = 1e-14
# Of lines that fit this equally, as mirror images do, the one with the earliest joinpoints is taken.
_EQUALLY_GOOD = 1e-10


def most_joinpoints(n_points: int) -> int:
    """The number that the rule on spacing leaves room for."""
    return max((n_points - 1 - 2 * _END_MARGIN) // _SPACING + 1, 0)


def fewest_points(n_joinpoints: int) -> int:
    return 2 * _END_MARGIN + 1 + _SPACING * (n_joinpoints - 1)


class _Quadratics(NamedTuple):
    """The costs a h^2 - 2 b h + c of the height h, less the constant sum of w y^2."""

    a: Floats
    b: Floats
    c: Floats

    def minimum(self) -> Floats:
        return self.c - self.b**2 / self.a

    def at(self, height: Floats) -> Floats:
        return (self.a * height - 2 * self.b) * height + self.c

    def least_between(self, left: Floats, right: Floats) -> Floats:
        """The least value on an interval, whatever the sign of ``a``."""
        vertex = np.divide(self.b, self.a, out=np.zeros_like(self.b), where=self.a > 0)
        at_ends = np.minimum(self.at(left), self.at(right))
        return np.minimum(at_ends, self.at(np.clip(vertex, left, right)))

    def take(self, index: object) -> _Quadratics:
        return _Quadratics(*(part[index] for part in self))  # type: ignore[call-overload]


class _Segments(NamedTuple):
    """The cost of the points in (start, end] under a line from the height g to the height h.

    It is gg g^2 + 2 gh g h + hh h^2 - 2 gy g - 2 hy h - gain, where the gain is that of the jumps in it.
    Arrays are series x starts.
    """

    gg: Floats
    gh: Floats
    hh: Floats
    gy: Floats
    hy: Floats
    gain: Floats

    @classmethod
    def of(cls, at: Observations, weighted_y: Floats, starts: Ints, end: int) -> _Segments:
        x = at.x
        points = np.arange(starts.min() + 1, end + 1)[:, None]
        is_inside = points > starts
        on_end = is_inside * (x[points] - x[starts]) / (x[end] - x[starts])
        on_start = is_inside - on_end
        w = at.weights[None, points[:, 0]]
        wy = weighted_y[:, points[:, 0]]

        # A jump between given end heights adds a sawtooth. Minimizing over its size projects that out.
        teeth = [(starts < jump) * ((points >= jump) - on_end) for jump in at.jumps[at.jumps <= end]]
        gain = np.zeros((1, len(starts)))
        while teeth:
            tooth = teeth.pop()
            size = np.sqrt(w @ tooth**2)
            unit = tooth / np.where(size > 0, size, np.inf)
            gain = gain + (wy @ unit) ** 2
            on_start, on_end, *teeth = (z - unit * (w @ (unit * z)) for z in (on_start, on_end, *teeth))
        return cls(w @ on_start**2, w @ (on_start * on_end), w @ on_end**2, wy @ on_start, wy @ on_end, gain)

    def take(self, index: object) -> _Segments:
        return _Segments(*(part[index] for part in self))  # type: ignore[call-overload]

    def after(self, costs: _Quadratics) -> _Quadratics:
        """Add the costs up to the start, and minimize over the height there."""
        curvature = costs.a + self.gg
        pull = costs.b + self.gy
        slope = self.gh / curvature
        constant = costs.c - self.gain - pull**2 / curvature
        return _Quadratics(self.hh - slope * self.gh, self.hy - slope * pull, constant)

    def with_free_end(self) -> _Quadratics:
        """The cost of the height at the start, minimized over that at the end."""
        slope = self.gh / self.hh
        constant = -self.gain - self.hy**2 / self.hh
        return _Quadratics(self.gg - slope * self.gh, self.gy - slope * self.hy, constant)


def exact_search(at: Observations, y: Floats, most: int) -> list[Ints]:
    """The positions of the best 0, 1, ..., ``most`` joinpoints of one series."""
    n_points = len(y)
    at, y = _normalized(at, y[None])
    weighted_y = at.weights * y
    # No point of a best line is further from its observation than some line's whole cost allows.
    known_costs = [fit_lines(at, y, knots).sse[0] for knots in quick_search(at, y, most)]
    segments = _all_segments(at, weighted_y)
    inner_times = np.arange(_END_MARGIN, n_points - _END_MARGIN)

    # Each row of paths is a start, 0, and the joinpoints so far.
    paths = np.zeros((1, 1), dtype=np.intp)
    costs = _Quadratics(at.weights[:1], weighted_y[0, :1], np.zeros(1))
    best: list[Ints] = [paths[0, 1:]]
    for k in range(1, most + 1):
        earliest = paths[:, -1] + (_SPACING if k > 1 else _END_MARGIN)
        reach = np.sqrt((max(known_costs[k:]) + _TIE) / at.weights)
        times_at_once = max(_PATHS_AT_ONCE // len(paths), 1)
        new_paths, new_costs = [], []
        for times in np.split(inner_times, range(times_at_once, len(inner_times), times_at_once)):
            # 1. Extend every path to every time that may be its next joinpoint.
            path, column = np.nonzero(times >= earliest[:, None])
            end = times[column]
            extended = segments.take((paths[path, -1], end)).after(costs.take(path))
            # 2. Of the paths that end at one time, keep those that are the best for some height.
            kept = _lower_envelopes(extended, end, y[0], reach)
            new_paths.append(np.column_stack([paths[path[kept]], end[kept]]))
            new_costs.append(extended.take(kept))
        paths = np.vstack(new_paths)
        costs = _Quadratics(*np.hstack(new_costs))
        # 3. Close each path with a last segment.
        totals = segments.take((paths[:, -1], n_points - 1)).after(costs).minimum()
        equals = paths[totals <= totals.min() + _EQUALLY_GOOD, 1:]
        best.append(np.array(min(equals.tolist())))
    return best


def _all_segments(at: Observations, weighted_y: Floats) -> _Segments:
    """The segments of one series, as starts x ends."""
    n_points = len(at.x)
    segments = _Segments(*np.zeros((len(_Segments._fields), n_points, n_points)))
    for end in range(1, n_points):
        for matrix, part in zip(segments, _Segments.of(at, weighted_y, np.arange(end), end), strict=True):
            matrix[:end, end] = part[0]
    return segments


def _lower_envelopes(costs: _Quadratics, time: Ints, centre: Floats, reach: Floats) -> Ints:
    """Quadratics among which is, at each time, the lowest for every height within ``reach`` of ``centre``.

    On an interval of heights, the champion is the quadratic that is lowest in the middle. Another is dropped
    from the interval unless it dips below the champion there. Intervals with several left are then halved.
    """
    # An entry for each pair of an interval and a quadratic that is still in the running there.
    quadratic = np.arange(len(time))
    interval = time
    middle = centre[time]
    kept = []
    for halvings in range(round(np.log2(_INTERVALS_A_POINT * len(centre)))):
        own = costs.take(quadratic)
        radius = reach[time[quadratic]] / 2**halvings
        champion = _lowest_in_group(own.at(middle), interval)
        is_champion = champion == np.arange(len(champion))
        kept.append(quadratic[is_champion])

        excess = _Quadratics(*(part - part[champion] for part in own))
        dips = excess.least_between(middle - radius, middle + radius) < -_TIE
        is_contested = np.bincount(champion, dips)[champion] > 0
        stays = dips | (is_champion & is_contested)

        quadratic = np.tile(quadratic[stays], 2)
        interval = np.concatenate([2 * interval[stays], 2 * interval[stays] + 1])
        middle = np.concatenate([(middle - radius / 2)[stays], (middle + radius / 2)[stays]])
    return np.unique(np.concatenate([*kept, quadratic]))


def _lowest_in_group(values: Floats, group: Ints) -> Ints:
    """For each entry, the position of the lowest value in its group."""
    lowest = np.full(group.max(initial=0) + 1, np.inf)
    np.minimum.at(lowest, group, values)
    winners = np.flatnonzero(values == lowest[group])
    position = np.zeros(len(lowest), dtype=np.intp)
    position[group[winners]] = winners
    return position[group]


def quick_search(at: Observations, y: Floats, most: int) -> list[Ints]:
    """Nearly always the best 0, 1, ..., ``most`` joinpoints of each row of ``y``, as series x joinpoints.

    It is the same recursion with a fixed number of quadratics for each time, so that it runs on all the
    resamples of a bootstrap at once.
    """
    n_series, n_points = y.shape
    width = len(_LOOK_AHEAD)
    at, y = _normalized(at, y)
    weighted_y = at.weights * y
    series = np.arange(n_series)[:, None]

    # Entry [k, series, width * t + j] is the j-th way to have the k-th joinpoint at t.
    shape = (most + 1, n_series, width * n_points)
    costs = _Quadratics(np.ones(shape), np.zeros(shape), np.full(shape, np.inf))
    costs.a[0, :, 0] = at.weights[0]
    costs.b[0, :, 0] = weighted_y[:, 0]
    costs.c[0, :, 0] = 0.0
    previous = np.zeros(shape, dtype=np.intp)

    def ways_to(end: int, n_joinpoints: int, segments: _Segments, gap: int) -> tuple[_Quadratics, int]:
        """The costs at ``end`` after each way to have this many joinpoints, and the first way's entry."""
        if n_joinpoints == 0:
            ways = slice(0, 1)
        else:
            ways = slice(width * (_END_MARGIN + _SPACING * (n_joinpoints - 1)), width * (end - gap + 1))
        return segments.take(np.s_[:, ways]).after(costs.take(np.s_[n_joinpoints, :, ways])), ways.start

    def segments_to(end: int) -> _Segments:
        segments = _Segments.of(at, weighted_y, np.arange(end), end)
        return _Segments(*(np.repeat(part, width, axis=1) for part in segments))

    for end in range(_END_MARGIN, n_points - _END_MARGIN if most else 0):
        segments = segments_to(end)
        ahead = [
            _Segments.of(at, weighted_y, np.array([end]), min(end + length, n_points - 1)).with_free_end()
            for length in _LOOK_AHEAD
        ]
        slots = slice(width * end, width * (end + 1))
        for k in range(1, min(most, (end - _END_MARGIN) // _SPACING + 1) + 1):
            extended, first = ways_to(end, k - 1, segments, _SPACING)
            totals = (extended.c - (extended.b + after.b) ** 2 / (extended.a + after.a) for after in ahead)
            chosen = np.column_stack([total.argmin(axis=1) for total in totals])
            for stored, part in zip(costs, extended, strict=True):
                stored[k, :, slots] = part[series, chosen]
            previous[k, :, slots] = first + chosen

    best: list[Ints] = []
    segments = segments_to(n_points - 1)
    for n_joinpoints in range(most + 1):
        extended, first = ways_to(n_points - 1, n_joinpoints, segments, _END_MARGIN)
        entry = first + extended.minimum().argmin(axis=1)
        knots = np.empty((n_series, n_joinpoints), dtype=np.intp)
        for k in range(n_joinpoints, 0, -1):
            knots[:, k - 1] = entry // width
            entry = previous[k, series[:, 0], entry]
        best.append(knots)
    return best


def _normalized(at: Observations, y: Floats) -> tuple[Observations, Floats]:
    """The same problems with a straight line's cost scaled to 1, which keeps the sums of squares accurate."""
    at = at._replace(weights=at.weights / at.weights.mean())
    straight = fit_lines(at, y, np.zeros((len(y), 0), dtype=np.intp))
    size = np.sqrt(np.where(straight.sse > 0, straight.sse, 1.0))
    return at, (y - straight.fitted) / size[:, None]
