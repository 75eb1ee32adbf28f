"""What every fit to episodes offers, with or without strata."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from apcreg._errors import DataError, FitWarning, check_choice, check_positive, warn
from apcreg._typing import Floats, Ints
from apcreg.inference._notes import episode_notes
from apcreg.inference._prediction import normal_quantile
from apcreg.inference._rates import matching_columns, strata_of
from apcreg.inference._surface import Surface
from apcreg.lexis._episodes import AGE_AT_ORIGIN
from apcreg.lexis._grid import as_range, whole_if_possible
from apcreg.lexis._known_rates import KnownRates
from apcreg.lexis._people import LifeTablePlaces
from apcreg.measures.survival._curves import Quantity, SurvivalCurves, group_columns, read_horizons
from apcreg.measures.survival._means import Means, mean_risk, mean_survival, mean_years_lost
from apcreg.measures.survival._paths import HazardPaths, Mix, middles_of_years, patients_of
from apcreg.measures.survival._standards import AgeStandard, read_standard
from apcreg.output._noted import with_notes
from apcreg.output._strata import frames_of_strata, stacked

# Between the breaks a curve is all but straight, and each time costs a row of derivatives.
_STEPS_OF_A_CURVE = 10
_LONGEST_FOLLOW_UP = 115.0
_NO_HAZARD = (
    "The fit has no hazard for some of these times or patients, so there is no estimate (NaN). Regions cover "
    "only the cells with follow-up; a TrendModel predicts the others."
)
_NO_AGE = (
    "The formula has no age, so all ages have the same fitted hazard and standard= cannot adjust for age. "
    f"Add {AGE_AT_ORIGIN} to the formula."
)
_NO_TIME = "The fitted hazard is the same at all these times. To let it vary, add C(time) to the formula."
_PREDICTED = "A predicted estimate rests in part on times that no one of its year has reached."


class SurvivalMeasures(ABC):
    """Means over the patients of a fit to :class:`Episodes`. Their limits are by the delta method."""

    _by: tuple[Any, ...]

    @abstractmethod
    def _posteriors(self) -> Mapping[Any, Any]:
        """The ``Surface`` of each stratum."""

    def net_survival(
        self,
        at: ArrayLike | None = None,
        *,
        by: str | Sequence[str] | None = None,
        standard: Any = None,
        **covariates: Any,
    ) -> SurvivalCurves:
        """For a fit to episodes: survival under the fitted hazard alone, averaged over the patients.

        With a background or a ``cause`` that is net survival, and otherwise overall survival.

        Parameters
        ----------
        at : float or list of float, optional
            Years since the origin. The default is every whole year.
        by : str or list of str, optional
            A covariate gives the mean over the patients with each of its values. ``"year"`` gives that over
            all patients in every year, so that the years compare. ``"period"`` does so with each calendar
            period's hazards, as a period analysis does.
        standard : str, dict or list, optional
            As in :meth:`Records.survival`.
        **covariates
            Values, or lists of them, to give to every patient: ``age_at_origin=[50, 70]``, or ``year=2012``
            for the predicted survival of that year's patients.
        """
        first = self._first_surface()
        at, columns, ages = _horizons(first, at), self._groups_within(by), read_standard(standard)

        notes: list[str] = []

        def rows(key: Any, surface: Surface) -> pd.DataFrame:
            mix = Mix.of([surface.data], columns, ages, covariates)
            paths, times = HazardPaths(surface, mix, at[-1]), _curve_times(surface, at)
            if surface.grid.shape[0] > 1 and paths.is_constant:
                notes.append(_NO_TIME)
            return _rows(mix, paths, times, "survival", mean_survival(mix, paths, times))

        name = "Survival" if patients_of(first.data).is_whole_hazard else "Net survival"
        quantity = Quantity("survival", name, "fitted", first.grid.origin)
        return self._survival_curves(rows, at, quantity, ages, notes)

    def cumulative_incidence(
        self,
        *competing: Any,
        at: ArrayLike | None = None,
        by: str | Sequence[str] | None = None,
        standard: Any = None,
        **covariates: Any,
    ) -> SurvivalCurves:
        """For fits to episodes of one ``cause`` each: the risk of every cause while the others compete.

        Parameters
        ----------
        *competing : results
            The fits of all other causes, on the same records and breaks, with any model.
        at, by, standard, **covariates : optional
            As in :meth:`net_survival`.
        """
        first = self._first_surface()
        fits = _competing_fits(self, competing)
        at, columns, ages = _horizons(first, at), self._groups_within(by), read_standard(standard)

        def rows(key: Any, surface: Surface) -> pd.DataFrame:
            surfaces = [fit[key] for fit in fits]
            mix = Mix.of([own.data for own in surfaces], columns, ages, covariates)
            paths, times = [HazardPaths(own, mix, at[-1]) for own in surfaces], _curve_times(surface, at)
            frames = []
            for number, own in enumerate(surfaces):
                frame = _rows(mix, paths[0], times, "risk", mean_risk(mix, paths, number, times))
                codes = patients_of(own.data).cause or ()
                label = codes[0] if len(codes) == 1 else " or ".join(map(str, codes))
                frame.insert(mix.keys.shape[1] + 1, "cause", label)
                frames.append(frame)
            return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)

        return self._survival_curves(
            rows, at, Quantity("risk", "Cumulative incidence", "fitted", first.grid.origin), ages
        )

    def survival_gain(
        self,
        at: ArrayLike | None = None,
        *,
        years: tuple[float | None, float | None] | None = None,
        by: str | Sequence[str] | None = None,
        standard: Any = None,
        alpha: float = 0.05,
        **covariates: Any,
    ) -> pd.DataFrame:
        """For a fit to episodes: the mean yearly gain of :meth:`net_survival`, for a fixed mix of patients.

        Parameters
        ----------
        at, by, standard, **covariates : optional
            As in :meth:`net_survival`.
        years : (float, float), optional
            A half-open range of the fit's years, or of its periods. The default is all with follow-up.
        alpha : float

        Returns
        -------
        DataFrame
            ``time``, the ``first_year`` and the ``last_year``, and ``gain``, which is the difference of their
            survivals over the years between them, with ``se`` and limits. 0.01 is one percentage point.
        """
        first = self._first_surface()
        at, columns, ages = _horizons(first, at), self._groups_within(by), read_standard(standard)
        axis = "period" if "period" in first.grid.axes else "year"
        if axis in (*columns, *covariates):
            raise DataError(f"The gain is from one {axis} to another. Choose them with years=(first, end).")

        def rows(key: Any, surface: Surface) -> pd.DataFrame:
            ends, span = _end_years(surface, years)
            mix = Mix.of([surface.data], columns, ages, {**covariates, axis: ends})
            # The year is the last key, so its two groups are neighbours.
            contrast = np.kron(np.eye(len(mix.keys) // 2), [-1 / span, 1 / span])
            found = mean_survival(mix, HazardPaths(surface, mix, at[-1]), at, contrast)
            frame = _by_group_and_time(mix.keys.iloc[::2].drop(columns=axis), at)
            frame = frame.assign(first_year=ends[0], last_year=ends[1])
            return _with_limits(frame, "gain", found, alpha)

        return self._with_survival_notes(self._rows_of_strata(rows), "gain", ages)

    def life_years_lost(
        self,
        at: float | None = None,
        *,
        by: str | Sequence[str] | None = None,
        standard: Any = None,
        beyond: str = "cured",
        alpha: float = 0.05,
        **covariates: Any,
    ) -> pd.DataFrame:
        """For a fit of an excess hazard: the mean years of life that a patient loses to it.

        Parameters
        ----------
        at : float, optional
            Count only so many years from the origin. The default is the whole life.
        by, standard, **covariates : optional
            As in :meth:`net_survival`.
        beyond : {"cured", "constant"}
            Past the last break of time, the excess hazard is 0 or stays as it was. The truth usually lies
            between the two.
        alpha : float

        Returns
        -------
        DataFrame
            ``expected``, the years that the life table gives, and ``lost``, with ``se`` and limits.
        """
        check_choice("beyond", beyond, ("cured", "constant"))
        horizon = np.inf if at is None else check_positive("at", at)
        first, columns, ages = self._first_surface(), self._groups_within(by), read_standard(standard)
        if patients_of(first.data).rates is None:
            raise DataError(
                "Years lost need an excess hazard. Give Records background=, and split() no cause=."
            )
        start, last = first.grid.breaks["age"][[0, -1]]
        if start > 0 or ("period" in first.grid.axes and "period" in (*columns, *covariates)):
            raise DataError("Years lost count from the origin. Use time breaks from 0, and year for period.")

        def rows(key: Any, surface: Surface) -> pd.DataFrame:
            mix = Mix.of([surface.data], columns, ages, covariates, with_life_table=True)
            rates, age = patients_of(surface.data).rates, mix.frame[AGE_AT_ORIGIN].to_numpy(dtype=float)
            assert rates is not None
            places = LifeTablePlaces(rates, _life_tables(mix, rates), age, mix.middle_years(surface.data))
            paths = HazardPaths(surface, mix, min(horizon, last, _LONGEST_FOLLOW_UP))
            expected, found = mean_years_lost(mix, paths, places, horizon, beyond == "constant")
            return _with_limits(mix.keys.assign(expected=expected), "lost", found, alpha)

        notes = ["The life table's last year stands in for later ones."]
        if horizon > last:
            fate = "is taken as 0" if beyond == "cured" else "stays as it was"
            notes.insert(0, f"After {last:g} years the excess hazard {fate} (beyond={beyond!r}).")
        return self._with_survival_notes(self._rows_of_strata(rows), "lost", ages, notes)

    def _first_surface(self) -> Surface:
        surface: Surface = next(iter(self._posteriors().values()))
        patients_of(surface.data)
        return surface

    def _groups_within(self, by: Any) -> list[Any]:
        """Strata are groups in any case."""
        return [name for name in group_columns(by) if name not in self._by]

    def _rows_of_strata(self, rows: Callable[[Any, Surface], pd.DataFrame]) -> pd.DataFrame:
        surfaces = self._posteriors()
        if not self._by:
            return rows((), surfaces[()])
        return stacked(self._by, frames_of_strata(self._by, surfaces, lambda key: rows(key, surfaces[key])))

    def _survival_notes(self, frame: pd.DataFrame, column: str, standard: AgeStandard | None) -> list[str]:
        surfaces = list(self._posteriors().values())
        doubts = [_NO_HAZARD] * bool(frame[column].isna().any())
        if not all(surface.converged for surface in surfaces):
            doubts.append("The fit did not converge, so these figures may be wrong.")
        if standard is not None and not any(_has_age(surface) for surface in surfaces):
            doubts.append(_NO_AGE)
        for doubt in doubts:
            warn(doubt, FitWarning)
        notes = [*doubts, *(surface.caveat for surface in surfaces)]
        notes += [note for own in surfaces for note in episode_notes(own.data, own.rows().log_hazard)]
        if start := surfaces[0].grid.breaks["age"][0]:
            notes.append(
                f"The figures are of those who are alive at {start:g} year{'' if start == 1 else 's'}."
            )
        if standard is not None:
            notes.append(f"Standardized by age at {surfaces[0].grid.origin}, to {standard.name}.")
        return notes

    def _with_survival_notes(
        self, frame: pd.DataFrame, column: str, standard: AgeStandard | None, notes: Sequence[str] = ()
    ) -> pd.DataFrame:
        return with_notes(frame, *self._survival_notes(frame, column, standard), *notes)

    def _survival_curves(
        self,
        rows: Callable[..., pd.DataFrame],
        at: Floats,
        quantity: Quantity,
        standard: AgeStandard | None,
        of_rows: Sequence[str] = (),
    ) -> SurvivalCurves:
        frame = self._rows_of_strata(rows)
        by = list(frame.columns[: list(frame.columns).index("time")])
        notes = [*dict.fromkeys(of_rows), *self._survival_notes(frame, quantity.column, standard)]
        if frame["predicted"].any():
            notes.append(_PREDICTED)
        if "year" in by or ("period" in by and "period" in self._first_surface().grid.axes):
            notes.append("Every year has the same patients, so a change in their ages does not show.")
        return SurvivalCurves(frame, at, by, quantity, notes, are_independent=False)


def _has_age(surface: Surface) -> bool:
    return any(patients_of(surface.data).stands_for_age(name) for name in surface.data.variables)


def _horizons(surface: Surface, at: Any) -> Floats:
    breaks = surface.grid.breaks["age"]
    times = read_horizons(at, breaks[np.isfinite(breaks)][-1] or 1.0)
    return times[times > breaks[0]] if at is None and times[-1] > breaks[0] else times


def _curve_times(surface: Surface, at: Floats) -> Floats:
    breaks = surface.grid.breaks["age"]
    even = np.linspace(breaks[0], at[-1], _STEPS_OF_A_CURVE, endpoint=False).round(9)
    return np.union1d(np.append(even, breaks[breaks < at[-1]]), at)


def _by_group_and_time(keys: pd.DataFrame, times: Floats) -> pd.DataFrame:
    frame = keys.iloc[np.repeat(np.arange(len(keys)), len(times))].reset_index(drop=True)
    return frame.assign(time=np.tile(times, len(keys)))


def _rows(mix: Mix, paths: HazardPaths, times: Floats, column: str, found: Means) -> pd.DataFrame:
    frame = _by_group_and_time(mix.keys, times)
    frame[column] = np.clip(found.value, 0, 1).T.ravel()
    frame["se"] = np.where(np.isnan(found.value), np.nan, np.sqrt(found.variance)).T.ravel()
    frame["predicted"] = np.array([paths.is_predicted(time) for time in times]).T.ravel()
    return frame


def _with_limits(frame: pd.DataFrame, column: str, found: Means, alpha: float) -> pd.DataFrame:
    value = found.value.T.ravel()
    se = np.where(np.isnan(value), np.nan, np.sqrt(found.variance).T.ravel())
    margin = normal_quantile(alpha) * se
    limits = {f"{column}_ci_lower": value - margin, f"{column}_ci_upper": value + margin}
    return frame.assign(**{column: value, "se": se}, **limits)


def _end_years(surface: Surface, years: Any) -> tuple[list[Any], float]:
    """The lower edges of the first and the last year, and the time between their middles."""
    data, grid = surface.data, surface.grid
    if len(data.columns) > 1:
        edges = grid.breaks[grid.axes[1]]
        lower, middle = whole_if_possible(edges[:-1]), middles_of_years(data)
        is_chosen = data.table.exposure.reshape(grid.shape).any(axis=0)
    else:
        lower = middle = np.unique(patients_of(data).frame["year"])
        is_chosen = np.ones(len(lower), dtype=bool)
    if years is not None:
        low, high = as_range("years", years)
        is_chosen = (lower >= (-np.inf if low is None else low)) & (
            lower < (np.inf if high is None else high)
        )
    if is_chosen.sum() < 2:
        raise DataError(
            f"A gain needs two of the fit's years, which begin at {lower[0]:g} to {lower[-1]:g}. Widen "
            "years=, or split by year=."
        )
    ends = np.flatnonzero(is_chosen)[[0, -1]]
    return lower[ends].tolist(), float(np.ptp(middle[ends]))


def _life_tables(mix: Mix, rates: KnownRates) -> Ints:
    """Patients who are given another sex take its life table too."""
    matched = matching_columns(rates.by, [name for name in mix.frame.columns if isinstance(name, str)])
    own = rates.strata.iloc[mix.life_table].reset_index(drop=True)
    for name, column in matched.items():
        if column is not None:
            own[name] = mix.frame[column]
    return strata_of(rates, own, "background")


def _competing_fits(fit: SurvivalMeasures, others: Sequence[Any]) -> list[Mapping[Any, Surface]]:
    for other in others:
        if not isinstance(other, SurvivalMeasures):
            raise DataError(f"Pass the fits of the other causes, and times as at=; got {other!r}.")
    firsts = [own._first_surface() for own in (fit, *others)]
    patients = [patients_of(surface.data) for surface in firsts]
    covered = [code for own in patients for code in own.cause or [None]]
    if sorted(map(str, covered)) != sorted(map(str, patients[0].causes)):
        raise DataError(
            f"A risk needs one fit for each of the causes {list(patients[0].causes)!r}, but these are of "
            f"{covered!r}. Fit split(..., cause=) for each, and call first.cumulative_incidence(second, ...)."
        )
    fits = [own._posteriors() for own in (fit, *others)]
    for other in fits[1:]:
        if list(other) != list(fits[0]) or not all(_is_same_follow_up(other[k], fits[0][k]) for k in other):
            raise DataError(
                "The fits are not of the same follow-up. Use the same records, breaks and strata, and leave "
                "out beforehand those who lack a covariate."
            )
    return fits


def _is_same_follow_up(one: Surface, other: Surface) -> bool:
    return one.grid.same_cells(other.grid) and np.allclose(one.exposure, other.exposure)
