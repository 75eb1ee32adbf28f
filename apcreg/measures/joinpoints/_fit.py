"""``joinpoint``: where a series of rates changed its slope."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from apcreg._errors import DataError, DataWarning, check_choice, check_count, warn
from apcreg._parallel import one_thread
from apcreg._typing import Seed
from apcreg.measures.joinpoints._lines import CRITERIA, fit_lines
from apcreg.measures.joinpoints._results import Display, JoinpointResults
from apcreg.measures.joinpoints._search import exact_search, fewest_points, most_joinpoints
from apcreg.measures.joinpoints._series import RateSeries, Years, read_omit_and_jump
from apcreg.solver._folds import read_seed

N_RESAMPLES = 1_000
# NCI's default allows a joinpoint for every five points past the first two, and seven at most.
_POINTS_A_JOINPOINT = 5
_MOST_BY_DEFAULT = 7
_LONGEST_SERIES = 500


def joinpoint(
    time: ArrayLike,
    rate: ArrayLike,
    se: ArrayLike | None = None,
    *,
    omit: Years = None,
    jump: Years = None,
    n_joinpoints: int | None = None,
    max_joinpoints: int | None = None,
    criterion: str = "wbic",
    n_resamples: int = N_RESAMPLES,
    rng: Seed = None,
) -> JoinpointResults:
    """Fit a continuous broken line to log rates, as NCI's Joinpoint program does.

    For each number of joinpoints the line is the exact optimum of least squares with the weights
    ``(rate / se)**2``. Joinpoints lie on observed times, with at least two observations before the first,
    between two, and after the last.

    Parameters
    ----------
    time : array_like
        In years. They need not be evenly spaced or sorted.
    rate : array_like
        Positive.
    se : array_like, optional
        The rates' standard errors. Without them all log rates weigh the same.
    omit : float or list of float, optional
        Times to leave out of the fit, such as ``[2020, 2021]``. They are still listed and drawn.
    jump : float or list of float, optional
        The first year of each new level, as at a new coding. The line may jump there by any ratio, which
        ``jumps`` gives, and goes on at the same slope. Annual and average changes leave the jumps out.
    n_joinpoints : int, optional
        Fit exactly so many.
    max_joinpoints : int, optional
        Choose among 0 to so many. The default is one for every five times past the first two, up to 7.
    criterion : {"wbic", "bic", "bic3"}
        What chooses. BIC finds most joinpoints and BIC3 fewest. The weighted BIC lies between.
    n_resamples : int
        For the limits; 0 gives none.
    rng : int or Generator, optional
        The default is the seed 0.

    Returns
    -------
    JoinpointResults

    References
    ----------
    Kim HJ, Fay MP, Feuer EJ, Midthune DN (2000). Permutation tests for joinpoint regression with applications
    to cancer rates. *Statistics in Medicine* 19, 335-351.

    Chen HS, Zeichner S, Anderson RN, Espey DK, Kim HJ, Feuer EJ (2020). The Joinpoint-Jump and
    Joinpoint-Comparability Ratio Model for trend analysis with applications to coding changes in health
    statistics. *Journal of Official Statistics* 36, 49-62.
    """
    options = JoinpointOptions(n_joinpoints, max_joinpoints, criterion, n_resamples, rng)
    series = RateSeries.checked(time, rate, se, *read_omit_and_jump(omit, jump))
    for doubt in series.doubts:
        warn(doubt, DataWarning)
    return fit_joinpoints(series, Display(), options)


@dataclass(frozen=True)
class JoinpointOptions:
    """The arguments that are right or wrong whatever the series."""

    n_joinpoints: int | None
    max_joinpoints: int | None
    criterion: str
    n_resamples: int
    rng: Seed

    def __post_init__(self) -> None:
        check_choice("criterion", self.criterion, CRITERIA)
        check_count("n_resamples", self.n_resamples, 0)
        if self.n_joinpoints is not None and self.max_joinpoints is not None:
            raise DataError("Give n_joinpoints= or max_joinpoints=, and not both.")
        name, wanted = self.wanted
        if wanted is not None:
            check_count(name, wanted, 0)

    @property
    def wanted(self) -> tuple[str, int | None]:
        """The argument that limits the number of joinpoints, and its value."""
        if self.n_joinpoints is None:
            return "max_joinpoints", self.max_joinpoints
        return "n_joinpoints", self.n_joinpoints


def fit_joinpoints(series: RateSeries, display: Display, options: JoinpointOptions) -> JoinpointResults:
    most = _most_to_try(series, options)
    at, y = series.observations, series.log_rate
    with one_thread():
        lines = [fit_lines(at, y[None], knots[None]) for knots in exact_search(at, y, most)]
    chooser = options.criterion if options.n_joinpoints is None else None
    return JoinpointResults(series, lines, chooser, options.n_resamples, read_seed(options.rng), display)


def _most_to_try(series: RateSeries, options: JoinpointOptions) -> int:
    n_points, n_jumps = len(series.time), len(series.jumps)
    if n_points > _LONGEST_SERIES:
        raise DataError(
            f"The series has {n_points:,} times, and the limit is {_LONGEST_SERIES}. Join some of them."
        )
    # Each jump uses up a point.
    n_free = n_points - n_jumps
    name, wanted = options.wanted
    if wanted is None:
        return min((n_free - 2) // _POINTS_A_JOINPOINT, _MOST_BY_DEFAULT)
    if wanted > most_joinpoints(n_free):
        raise DataError(
            f"The series is too short for {name}={wanted}, which needs {fewest_points(wanted) + n_jumps} "
            f"times. With {n_points}, ask for at most {most_joinpoints(n_free)}."
        )
    return int(wanted)
