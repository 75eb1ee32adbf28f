"""``joinpoint``: where a series of rates changed its slope."""

from __future__ import annotations

from numpy.typing import ArrayLike

from apcreg._errors import DataError, check_choice, check_count
from apcreg._parallel import one_thread
from apcreg._typing import Seed
from apcreg.measures.joinpoints._lines import CRITERIA, fit_lines
from apcreg.measures.joinpoints._results import Display, JoinpointResults
from apcreg.measures.joinpoints._search import exact_search, fewest_points, most_joinpoints
from apcreg.measures.joinpoints._series import RateSeries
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
    """
    series = RateSeries.checked(time, rate, se)
    return fit_joinpoints(series, Display(), n_joinpoints, max_joinpoints, criterion, n_resamples, rng)


def fit_joinpoints(
    series: RateSeries,
    display: Display,
    n_joinpoints: int | None,
    max_joinpoints: int | None,
    criterion: str,
    n_resamples: int,
    rng: Seed,
) -> JoinpointResults:
    check_choice("criterion", criterion, CRITERIA)
    check_count("n_resamples", n_resamples, 0)
    most = _most_to_try(len(series.time), n_joinpoints, max_joinpoints)
    x, y, weights = series.time, series.log_rate, series.weights
    with one_thread():
        lines = [fit_lines(x, y[None], weights, knots[None]) for knots in exact_search(x, y, weights, most)]
    chooser = criterion if n_joinpoints is None else None
    return JoinpointResults(series, lines, chooser, n_resamples, read_seed(rng), display)


def _most_to_try(n_points: int, n_joinpoints: int | None, max_joinpoints: int | None) -> int:
    if n_points > _LONGEST_SERIES:
        raise DataError(
            f"The series has {n_points:,} times, and the limit is {_LONGEST_SERIES}. Join some of them."
        )
    if n_joinpoints is not None and max_joinpoints is not None:
        raise DataError("Give n_joinpoints= or max_joinpoints=, and not both.")
    if n_joinpoints is None and max_joinpoints is None:
        return min((n_points - 2) // _POINTS_A_JOINPOINT, _MOST_BY_DEFAULT)
    name, wanted = (
        ("max_joinpoints", max_joinpoints) if n_joinpoints is None else ("n_joinpoints", n_joinpoints)
    )
    wanted = check_count(name, wanted, 0)
    if wanted > most_joinpoints(n_points):
        raise DataError(
            f"The series is too short for {name}={wanted}, which needs {fewest_points(wanted)} times. With "
            f"{n_points}, ask for at most {most_joinpoints(n_points)}."
        )
    return wanted
