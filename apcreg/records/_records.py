"""One row a person, and the survival that follows from it."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from apcreg._errors import DataError, DataWarning, check_choice, plural, warn
from apcreg.inference._rates import rates_of
from apcreg.io._names import find_column
from apcreg.io._people import read_people_file
from apcreg.lexis._columns import as_frame, get_column
from apcreg.lexis._dropped import Dropped, dropped_frame
from apcreg.lexis._episodes import Episodes, split_people
from apcreg.lexis._follow_up import RecordColumns
from apcreg.lexis._grid import as_range
from apcreg.lexis._people import CENSORED, People
from apcreg.lexis._records import origin_from_name
from apcreg.measures.survival._curves import Quantity, SurvivalCurves, group_columns
from apcreg.measures.survival._standards import read_standard
from apcreg.records import _estimators
from apcreg.records._groups import Method, estimate_curves
from apcreg.records._mistakes import doubt_censored_causes
from apcreg.records._reading import read_people
from apcreg.records._summary import left_out_notes, matched_notes, summarize

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

_NET_METHODS = {
    "pohar-perme": (_estimators.pohar_perme, "Pohar Perme"),
    "ederer2": (_estimators.ederer2, "Ederer II"),
}
_By = str | Sequence[str] | None
_Standard = str | Mapping[float, float] | Sequence[float] | None
_Window = tuple[float | None, float | None] | None


class Records:
    """People followed from an origin, such as a diagnosis, and perhaps the life table of their population.

    Follow-up of no length is left out, as registries leave out cases that are first seen at death.

    Parameters
    ----------
    source : DataFrame, str or path-like
        One row a person. A file is read as by :func:`read_records`, with all its columns.
    origin : str
        The column of calendar times from which survival counts: decimal years or dates.
    event : str
        The column that tells events from censoring: 0/1, booleans, or see ``event_value``.
    exit, duration : str
        One of the two: the calendar time at which follow-up ends, or its length from entry.
    entry : str, optional
        The calendar time of a late entry. The default is the origin.
    event_value : scalar or list, optional
        The codes that mark an event, each of which is a cause. Every other code is censoring.
    birth, age_at_origin : str, optional
        One of the two, for a background or a standard: the date of birth, or the age in exact years.
    background : KnownRates, LexisTable, fit or Forecast, optional
        The population's hazard of death, as from :func:`read_rates`. It is matched on its ``by`` columns, the
        attained age and the calendar year. Ages past its end take the last.
    origin_name, study_end, duration_unit, entry_age, exit_age : optional
        As in :meth:`LexisTable.from_records`. The last two count years since the origin.
    **reading
        For a file: ``where``, ``dayfirst``, ``day_zero``, ``decimal``, ``encoding`` and ``sheet``, as in
        :func:`read_records`.

    Raises
    ------
    DataError
        For ages, years or rates that cannot be right, and for groups that the background lacks.
    """

    def __init__(
        self,
        source: pd.DataFrame | str | os.PathLike[str],
        *,
        origin: str,
        event: str,
        exit: str | None = None,
        duration: str | None = None,
        entry: str | None = None,
        event_value: Any = None,
        birth: str | None = None,
        age_at_origin: str | None = None,
        background: Any = None,
        origin_name: str | None = None,
        study_end: Any = None,
        duration_unit: str | None = None,
        entry_age: str | None = None,
        exit_age: str | None = None,
        **reading: Any,
    ) -> None:
        ages = _given(birth=birth, age_at_origin=age_at_origin)
        if len(ages) > 1:
            raise DataError("Give either birth= (a calendar time) or age_at_origin= (years), and not both.")
        if background is not None and not ages:
            raise DataError("background= needs each person's age. Give birth= or age_at_origin=.")
        rates = None if background is None else rates_of(background, "background")
        times = _given(origin=origin, entry=entry, exit=exit, birth=birth)
        lengths = _given(
            duration=duration, entry_age=entry_age, exit_age=exit_age, age_at_origin=age_at_origin
        )
        unread: list[Dropped] = []
        if isinstance(source, str | os.PathLike):
            frame, unread = read_people_file(source, times, lengths, event, event_value, **reading)
        elif reading:
            raise DataError(
                f"{next(iter(reading))}= is not an argument of Records for a frame. Leave it out."
            )
        else:
            frame = as_frame(source).copy()
        columns = RecordColumns(
            origin,
            entry,
            exit,
            duration,
            event,
            event_value,
            [],
            entry_age,
            exit_age,
            duration_unit,
            study_end,
        )
        self._frame = frame
        self._event = event
        self._dates = tuple(times.values())
        self._outcomes = tuple(_given(event=event, duration=duration, exit_age=exit_age).values())
        self._origin = origin_name or origin_word(origin)
        found = read_people(frame, columns, ages, rates)
        self._reading = replace(found, dropped=(*unread, *found.dropped))

    def __len__(self) -> int:
        return len(self._reading.people)

    @property
    def dropped(self) -> pd.DataFrame:
        """What was left out: ``reason``, ``rows``, ``events`` and ``exposure``."""
        return dropped_frame(self._reading.dropped)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was decided or doubted in reading the records."""
        return self._reading.notes

    def summary(self) -> Summary:
        """The follow-up and, for each life table that was matched, the observed and expected deaths."""
        return summarize(self._reading, self._origin)

    def survival(
        self,
        at: ArrayLike | None = None,
        *,
        by: _By = None,
        standard: _Standard = None,
        window: _Window = None,
    ) -> SurvivalCurves:
        """Observed survival, by Kaplan and Meier's estimator with Greenwood's variance.

        Parameters
        ----------
        at : float or list of float, optional
            Years since the origin. The default is every whole year.
        by : str or list of str, optional
            Columns that define groups. ``"year"`` is the year of origin, unless a column has that name.
        standard : {"icss1", "icss2", "icss3"}, dict or list, optional
            Standardize by age at the origin: to one of the International Cancer Survival Standards, to a
            weight for each lower age, as in ``{15: 0.42, 65: 0.58}``, or to five weights for their groups.
        window : (float, float), optional
            A period analysis: only the follow-up from the first calendar time up to the second counts.
        """
        quantity = Quantity("survival", "Survival", "Kaplan-Meier", self._origin)
        notes = self._doubt_causes(is_net=False)
        return self._curves(Method(_estimators.kaplan_meier, quantity), at, by, standard, window, notes)

    def net_survival(
        self,
        at: ArrayLike | None = None,
        *,
        by: _By = None,
        standard: _Standard = None,
        window: _Window = None,
        method: str = "pohar-perme",
    ) -> SurvivalCurves:
        """Survival if the excess over the background were the only hazard. Deaths of every cause count.

        Parameters
        ----------
        at, by, standard, window : optional
            As in :meth:`survival`. In a window, Pohar Perme's weights still count from the origin.
        method : {"pohar-perme", "ederer2"}
            The first is unbiased, and noisy among the very old. The second is the older relative survival,
            which is near it within age groups.
        """
        check_choice("method", method, _NET_METHODS)
        estimator, name = _NET_METHODS[method]
        quantity = Quantity("survival", "Net survival", name, self._origin, is_bounded=False)
        notes = self._background_notes("Net survival")
        return self._curves(Method(estimator, quantity), at, by, standard, window, notes)

    def cumulative_incidence(
        self,
        at: ArrayLike | None = None,
        *,
        by: _By = None,
        standard: _Standard = None,
        window: _Window = None,
    ) -> SurvivalCurves:
        """The risk of each code of ``event_value`` while the others compete, by Aalen and Johansen.

        Parameters
        ----------
        at, by, standard, window : optional
            As in :meth:`survival`.
        """
        quantity = Quantity("risk", "Cumulative incidence", "Aalen-Johansen", self._origin)
        method = Method(_estimators.aalen_johansen, quantity, self._reading.people.causes)
        return self._curves(method, at, by, standard, window, self._doubt_causes(is_net=False))

    def crude_probability(
        self,
        at: ArrayLike | None = None,
        *,
        by: _By = None,
        standard: _Standard = None,
        window: _Window = None,
    ) -> SurvivalCurves:
        """The risks of dying of the ``"excess"`` and of the ``"background"``, without causes of death.

        Parameters
        ----------
        at, by, standard, window : optional
            As in :meth:`survival`.
        """
        quantity = Quantity(
            "risk", "Crude probability of death", "life table", self._origin, is_bounded=False
        )
        method = Method(_estimators.crude_probabilities, quantity, ("excess", "background"))
        return self._curves(method, at, by, standard, window, self._background_notes("A crude probability"))

    def split(
        self,
        time: ArrayLike,
        *,
        year: ArrayLike | None = None,
        period: ArrayLike | None = None,
        cause: Any = None,
    ) -> Episodes:
        """Cut the follow-up into episodes, which every model's ``from_formula`` takes as its data.

        With a background the model is one of the excess hazard. An event on a border belongs to the interval
        that it ends, and follow-up outside the breaks is listed in ``dropped``.

        Parameters
        ----------
        time : array_like or float
            Years since the origin, as breaks or as a width. The hazard is constant within an interval.
        year, period : array_like or float, optional
            At most one of the two, likewise: the year of origin, or calendar time. A trend predicts the
            years of breaks that go on past the data.
        cause : scalar or list, optional
            Model the hazard of these codes of ``event_value``, without a background. The others censor.
        """
        people, causes = self._reading.people, None
        if cause is not None:
            causes = tuple(cause) if pd.api.types.is_list_like(cause) else (cause,)
            if not causes or not all(code in people.causes for code in causes):
                raise DataError(
                    f"cause= takes codes of event_value=, {list(people.causes)!r}; got {cause!r}."
                )
            counts = np.isin(people.cause, [people.causes.index(code) for code in causes])
            people = replace(people, cause=np.where(counts, people.cause, CENSORED), background=None)
        elif people.background is not None:
            self._doubt_causes(is_net=True)
        people, grid, axes, arrays, outside = split_people(people, time, year, period, self._origin)
        person, cell, start, end = arrays
        dropped = (*self._reading.dropped, *outside)
        return Episodes(
            self._frame,
            people,
            grid,
            axes,
            person,
            cell,
            start,
            end,
            causes,
            self._dates,
            self._outcomes,
            dropped,
        )

    def _doubt_causes(self, is_net: bool) -> list[str]:
        people = self._reading.people
        doubt = doubt_censored_causes(self._frame[self._event].iloc[people.row], people.causes, is_net)
        if doubt:
            warn(doubt, DataWarning)
        return [doubt]

    def _background_notes(self, wanted: str) -> list[str]:
        if self._reading.people.background is None:
            raise DataError(
                f"{wanted} needs a life table. Give Records background=, from apcreg.read_rates()."
            )
        return [*self._doubt_causes(is_net=True), *matched_notes(self._reading)]

    def _curves(
        self, method: Method, at: Any, by: Any, standard: Any, window: Any, notes: list[str]
    ) -> SurvivalCurves:
        people = self._reading.people
        notes = [*notes, *self.notes, *left_out_notes(self._reading)]
        if window is not None:
            first, last = as_range("window", window)
            people = people.in_years(-np.inf if first is None else first, np.inf if last is None else last)
            if not len(people):
                raise DataError(
                    f"No follow-up lies in window={window!r}. Give calendar years: (2008, 2013) is 2008 to "
                    "2012."
                )
            span = [
                f"{word} {edge:g}" for word, edge in (("from", first), ("before", last)) if edge is not None
            ]
            notes.append(f"A period analysis of the follow-up {' and '.join(span) or 'in all years'}.")
        keys = self._keys(people, group_columns(by))
        is_complete = keys.notna().all(axis=1).to_numpy()
        if not is_complete.all():
            name = keys.columns[keys.isna().any()][0]
            if not is_complete.any():
                raise DataError(f"Column {name!r} has no value for any of these records. Fill it in.")
            lacking = plural(int(np.sum(~is_complete)), "record")
            notes.append(f"Left out: {lacking} without a value of {name!r}. To keep them, give them a code.")
            warn(notes[-1], DataWarning)
        return estimate_curves(
            method, people.take(is_complete), keys[is_complete], at, read_standard(standard), notes
        )

    def _keys(self, people: People, by: list[Any]) -> pd.DataFrame:
        keys = {}
        for name in by:
            if name == "year" and name not in self._frame:
                keys[name] = np.floor(people.origin).astype(np.int64)
            else:
                found = name if name in self._frame else find_column(self._frame.rename(columns=str), name)
                keys[name] = get_column(self._frame, found or name, "by").array.take(people.row)
        return pd.DataFrame(keys, index=pd.RangeIndex(len(people)))

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _given(**columns: Any) -> dict[str, Any]:
    return {role: name for role, name in columns.items() if name is not None}


def origin_word(column: Any) -> str:
    """A column's own name, such as "year", would not do in "years since ..."."""
    name = "diagnosis" if re.search(r"(?<![a-z])dg", str(column).lower()) else origin_from_name(column)
    if name in ("birth", "diagnosis") and str(column).lower() not in ("origin", "cohort"):
        return name
    return "origin"
