"""The measures that every fit, bootstrap and forecast offers, with or without strata."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, FitWarning, check_count, listed, warn
from apcreg._memory import require_memory
from apcreg._typing import Floats, Seed
from apcreg.inference._levels import by_levels
from apcreg.inference._posterior import Posterior
from apcreg.measures._annual_change import annual_change_frame
from apcreg.measures._life_tables import annuities, cumulative_rates, life_expectancies, life_tables
from apcreg.measures._lines import survival_along
from apcreg.output._strata import frames_of_strata, stacked, stratum_values
from apcreg.solver._folds import read_seed


class Measures(ABC):
    """Functions of the hazards. The frames of strata come one under the other; a keyword picks some."""

    _by: tuple[Any, ...] = ()

    @abstractmethod
    def _posteriors(self) -> Mapping[Any, Posterior]:
        """That of each stratum. Without strata the one key is ``()``."""

    def simulate(self, n: int, rng: Seed = None) -> Floats:
        """Joint draws of the hazards, from which anything else can be computed with its uncertainty.

        They agree with the limits of :meth:`to_frame`, and leave out the Poisson noise of counts. Draws of
        different fits, and so of strata that share no trend, are independent even under one ``rng``.

        Parameters
        ----------
        n : int
        rng : int or Generator, optional
            The default is the seed 0.

        Returns
        -------
        ndarray
            A row a draw, and a column for each row of :meth:`to_frame`.
        """
        n = check_count("n", n, 1)
        seed = read_seed(rng)
        strata = [posterior.shown() for posterior in self._posteriors().values()]
        edges = np.cumsum([0, *(len(hazards.log_hazard) for hazards in strata)])
        require_memory(
            8.0 * n * edges[-1],
            f"A simulation of {n:,} paths of {edges[-1]:,} hazards",
            "Ask for fewer at a time, each time with another rng=.",
        )
        paths = np.empty((n, edges[-1]))
        for hazards, columns in zip(strata, np.hsplit(paths, edges[1:-1]), strict=True):
            done = 0
            for block in hazards.draws(n, np.random.default_rng([seed, hazards.posterior.fingerprint])):
                columns[done : done + len(block)] = block
                done += len(block)
        return paths

    def survival(self, *, start: float | None = None, alpha: float = 0.05, **where: Any) -> pd.DataFrame:
        """Cumulative hazard and survival along a cohort or a period. Exposure must be in person-years.

        Parameters
        ----------
        start : float, optional
            The age from which to accumulate. The default is the first at which the line has a hazard.
        alpha : float
        **where
            ``cohort`` or ``period``, and a value for each covariate.
            ``by`` names covariates whose levels are each to get their rows.

        Returns
        -------
        DataFrame
            ``age``, then ``cumulative_hazard`` and ``survival`` with their limits.
        """
        return self._of_lives(
            lambda own, line: survival_along(own.with_past(), line, start, alpha), where, "cumulative_hazard"
        )

    def life_expectancy(
        self,
        age: Any = None,
        *,
        end: float | None = None,
        closure: str = "constant",
        alpha: float = 0.05,
        **where: Any,
    ) -> pd.DataFrame:
        """The mean years left to live, in a period or for a cohort. Exposure must be in person-years.

        The hazard is constant within each cell, and that of the oldest age goes on for ever: an open group
        adds its survivors over its hazard. A :class:`FitWarning` tells if the table has no open group and
        over 1% of the years lie past its end. A line that stops before then, such as a living cohort's,
        gets NaN and a warning from a fit, and from a forecast an error that gives the ``until`` needed.

        Where the rate falls steeply from birth, the ages 0, 1-4 or 0-4 follow the demographers' rule instead,
        under which deaths come early in the interval.

        Parameters
        ----------
        age : float or list of float, optional
            The age at which counting starts. The default is the table's first.
        end : float, optional
            Count only the years before this age: a temporary life expectancy, or restricted mean survival.
        closure : {"constant", "kannisto"}
            Past the table's ages the last hazard goes on for ever, or Kannisto's logistic curve continues the
            last 20 years of age up to 120. The curve takes the place of an open age group.
        alpha : float
        **where
            ``period`` or ``cohort``, as a number or a list, and a value for each covariate, or ``by``
            for covariates whose levels are each to get their rows. The default is
            every period of :meth:`to_frame`, or every cohort of an age-cohort table.

        Returns
        -------
        DataFrame
            ``period`` or ``cohort``, ``age``, ``life_expectancy``, ``life_expectancy_ci_lower`` and
            ``life_expectancy_ci_upper``.
        """
        return self._of_lives(
            lambda own, line: life_expectancies(own, line, age, end, closure, alpha), where, "life_expectancy"
        )

    def life_table(
        self,
        *,
        start: float | None = None,
        end: float | None = None,
        ages: Any = None,
        closure: str = "constant",
        radix: float = 100_000,
        alpha: float = 0.05,
        **where: Any,
    ) -> pd.DataFrame:
        """The life table of a period or a cohort, by the rules of :meth:`life_expectancy`.

        Its notes say how the youngest and the oldest ages were closed.

        Parameters
        ----------
        start : float, optional
            The first age. The default is the first at which the period or cohort has data.
        end : float, optional
            Stop at this age. ``ex`` then counts only the years before it.
        ages : {"single", "abridged"} or list of float, optional
            Rows of one year, the groups 0, 1-4, 5-9 and so on, or the ages at which rows start. The default
            is the table's own groups.
        closure : {"constant", "kannisto"}
            Past the table's ages the last hazard goes on for ever, or Kannisto's logistic curve continues the
            last 20 years of age up to 120. The curve takes the place of an open age group.
        radix : float
            ``lx`` at the first age.
        alpha : float
        **where
            ``period`` or ``cohort``, as a number or a list, and a value for each covariate.
            ``by`` names covariates whose levels are each to get their rows.

        Returns
        -------
        DataFrame
            ``age``; the death rate ``mx``; the risk ``qx`` of dying before the next row's age; the survivors
            ``lx``; and the life expectancy ``ex`` with ``ex_ci_lower`` and ``ex_ci_upper``. After a list of
            periods or cohorts, those come first.
        """
        return self._of_lives(
            lambda own, line: life_tables(own, line, start, end, ages, closure, radix, alpha), where, "mx"
        )

    def annuity(
        self,
        age: Any,
        *,
        interest: float,
        end: float | None = None,
        closure: str = "constant",
        alpha: float = 0.05,
        **where: Any,
    ) -> pd.DataFrame:
        """The present value of one a year, in advance for life, under the survival of :meth:`life_table`.

        Parameters
        ----------
        age : float or list of float
            The age at the first payment.
        interest : float
            The yearly rate, such as 0.03.
        end : float, optional
            Pay only before this age.
        closure : {"constant", "kannisto"}
            Past the table's ages the last hazard goes on for ever, or Kannisto's logistic curve continues the
            last 20 years of age up to 120. The curve takes the place of an open age group.
        alpha : float
            The limits are those of the value, not of one person's payments. With 0.01 the upper limit is the
            99.5% value.
        **where
            ``period`` or ``cohort``, as a number or a list, and a value for each covariate, or ``by``
            for covariates whose levels are each to get their rows. The default is
            as in :meth:`life_expectancy`.

        Returns
        -------
        DataFrame
            ``period`` or ``cohort``, ``age``, ``value``, ``value_ci_lower`` and ``value_ci_upper``.
        """
        return self._of_lives(
            lambda own, line: annuities(own, line, age, interest, end, closure, alpha), where, "value"
        )

    def cumulative_rate(
        self, *, ages: tuple[float | None, float | None] | None = None, alpha: float = 0.05, **where: Any
    ) -> pd.DataFrame:
        """The hazard summed over age. For births: a period's total fertility, or a cohort's completed one.

        Parameters
        ----------
        ages : (low, high), optional
            ``(15, 50)`` is for the ages 15 to 49. The default is all of the table's.
        alpha : float
        **where
            ``period`` or ``cohort``, as a number or a list, and a value for each covariate, or ``by``
            for covariates whose levels are each to get their rows. The default is
            as in :meth:`life_expectancy`.

        Returns
        -------
        DataFrame
            ``period`` or ``cohort``, ``cumulative_rate``, ``cumulative_rate_ci_lower`` and
            ``cumulative_rate_ci_upper``.
        """
        return self._of_lives(
            lambda own, line: cumulative_rates(own, line, ages, alpha), where, "cumulative_rate"
        )

    def annual_change(self, alpha: float = 0.05, **covariates: Any) -> pd.DataFrame:
        """The change of each cell's hazard since the period before, at the same age, in percent a year.

        It is NaN in the first period, and where either cell has no exposure or a hazard of 0. For a trend
        it is the trend's own: without the changes, and without what comes and goes in a year. A forecast
        gives it for the table's years too. An actuary's rate of improvement is its negative.

        Parameters
        ----------
        alpha : float
        **covariates
            Values at which to hold covariates. Without them the hazards are those of :meth:`to_frame`, which
            also change with the mix of the rows.

        Returns
        -------
        DataFrame
            A row a cell: its lower edges, ``annual_change``, ``ci_lower`` and ``ci_upper``.
        """
        return self._of_strata(
            lambda own, values: annual_change_frame(own.steady(), values, alpha), covariates, "annual_change"
        )

    def _of_lives(
        self,
        measure: Callable[[Posterior, dict[str, Any]], pd.DataFrame],
        where: Mapping[str, Any],
        first: str,
    ) -> pd.DataFrame:
        """A measure that needs the exposure in person-years."""
        for doubt in dict.fromkeys(own.doubt_of_exposure for own in self._posteriors().values()):
            if doubt:
                warn(doubt, FitWarning)
        return self._of_strata(measure, where, first)

    def _of_strata(
        self,
        measure: Callable[[Posterior, dict[str, Any]], pd.DataFrame],
        where: Mapping[str, Any],
        first: str,
    ) -> pd.DataFrame:
        """The columns of the strata come before ``first``, the measure's first column of estimates."""
        posteriors = self._posteriors()
        grid = next(iter(posteriors.values())).grid
        if grid.words and "at" in where:
            raise DataError("For a fit to episodes, at= belongs to net_survival(). Call that.")
        if first != "annual_change":
            where = grid.by_axis(where)
        by, levels = by_levels(self._by, posteriors, where.get("by"))
        others = {name: value for name, value in where.items() if name not in (*by, "by")}
        if not by:
            return grid.worded(measure(levels[()].posterior, others))
        frames = frames_of_strata(
            by,
            _chosen_strata(by, list(levels), where),
            lambda key: grid.worded(measure(levels[key].posterior, others | levels[key].values)),
        )
        return stacked(by, frames, before=first)


def _chosen_strata(by: tuple[Any, ...], keys: list[Any], where: Mapping[str, Any]) -> list[Any]:
    for name in by:
        if name not in where:
            continue
        wanted = list(where[name]) if pd.api.types.is_list_like(where[name]) else [where[name]]
        known = list(dict.fromkeys(stratum_values(by, key)[name] for key in keys))
        if not wanted or any(value not in known for value in wanted):
            raise DataError(
                f"{name}={where[name]!r} is not a stratum. Use {listed([repr(x) for x in known], 12)}."
            )
        keys = [key for key in keys if stratum_values(by, key)[name] in wanted]
    return keys
