"""A posterior that is known at certain rows only, by a sample: that of a forecast or a bootstrap."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, listed
from apcreg._typing import Floats, Ints
from apcreg.inference._points import Points, cells_of, new_frame, refuse_other_keywords
from apcreg.inference._posterior import Hazards, Posterior, block_sizes, mean_by_group
from apcreg.lexis._grid import AXES, Grid


@dataclass(frozen=True, eq=False)
class KnownRows:
    """Rows that differ in their cell or their covariates."""

    grid: Grid
    cell: Ints
    covariates: pd.DataFrame
    person_years: Floats
    hazard: Floats
    columns: Mapping[str, Any] = field(default_factory=dict)  # the user's name for each axis

    def matching(self, cell: Ints, given: pd.DataFrame) -> Ints:
        """The row with each cell and the given covariates, or -1. Those must tell a cell's rows apart."""
        for name, values in given.items():
            known = self.covariates[name].drop_duplicates()
            is_strange = values.notna() & ~values.isin(known)
            if is_strange.any():
                raise DataError(
                    f"{name}={values[is_strange].tolist()[0]!r} was not forecast, only "
                    f"{listed([repr(value) for value in known.tolist()])}. For another value, make the "
                    "forecast with rows for it in exposure=."
                )
        keys = pd.MultiIndex.from_arrays([self.cell, *(self.covariates[name] for name in given)])
        if not keys.is_unique:
            missing = listed([f"{name}=" for name in self.covariates if name not in given])
            raise DataError(f"The hazard depends on the covariates. Give a value for {missing}.")
        return keys.get_indexer(pd.MultiIndex.from_arrays([cell, *(given[name] for name in given)]))


class SampledPosterior(Posterior):
    """Its points are its rows, and any other point has no hazard."""

    known: KnownRows

    @abstractmethod
    def log_sample(self, rows: Ints) -> Floats | None:
        """The log hazards behind the limits, as rows x draws; None if there are no limits."""

    @property
    def grid(self) -> Grid:
        return self.known.grid

    @property
    def exposure(self) -> Floats:
        return np.bincount(self.known.cell, self.known.person_years, self.grid.n_cells).astype(float)

    def points(self, exog: Any, values: Mapping[str, Any]) -> Points:
        known = self.known
        if exog is None and not values:
            return Points(pd.RangeIndex(len(known.cell)), known.cell, None, row=np.arange(len(known.cell)))
        refuse_other_keywords(values, [*AXES, *known.columns.values(), *known.covariates])
        frame = new_frame(exog, values)
        cell = cells_of(known.grid, frame, known.columns)
        row = known.matching(cell, frame[[name for name in known.covariates if name in frame]])
        return Points(frame.index, cell, None, row=row)

    def mean(self, points: Points) -> Floats:
        row = rows_of(points)
        with np.errstate(divide="ignore"):
            return np.where(row >= 0, np.log(self.known.hazard[row]), np.nan)

    def sample(self, points: Points) -> Floats | None:
        row = rows_of(points)
        logs = self.log_sample(row[row >= 0])
        if logs is None or (row >= 0).all():
            return None if logs is None else np.exp(logs)
        hazards = np.full((len(row), logs.shape[1]), np.nan, dtype=logs.dtype)
        hazards[row >= 0] = np.exp(logs)
        return hazards

    def draws(self, points: Points, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """The sample in a random order."""
        sample = self.sample(points)
        if sample is None or count > sample.shape[1]:
            raise DataError(self.lack_of_draws(count, 0 if sample is None else sample.shape[1]))
        chosen = rng.permutation(sample.shape[1])[:count]
        for part in np.split(chosen, np.cumsum(block_sizes(count, len(sample)))[:-1]):
            with np.errstate(divide="ignore"):
                logs = np.log(sample[:, part].T, dtype=float)
            yield logs

    @abstractmethod
    def lack_of_draws(self, count: int, available: int) -> str:
        """Why so many draws cannot be had, and the remedy."""

    def cells(self, covariates: Mapping[str, Any] | None = None) -> Hazards:
        known = self.known
        refuse_other_keywords(covariates or {}, list(known.covariates))
        if len(known.covariates.columns) and not covariates:
            return self.rows().summed(mean_by_group(known.cell, known.grid.n_cells, known.person_years))
        centres = known.grid.centroids()
        for name, value in (covariates or {}).items():
            if np.ndim(value):
                raise DataError(f"{name}={value!r} cannot be used here. Give one value for each covariate.")
        return self.at(
            self.points(None, {**{axis: centres[axis] for axis in self.grid.axes}, **(covariates or {})})
        )


def rows_of(points: Points) -> Ints:
    assert points.row is not None
    return points.row
