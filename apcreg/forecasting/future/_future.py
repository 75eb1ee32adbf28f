"""The cells to forecast, from ``until=`` and ``exposure=``."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from apcreg._errors import DataError
from apcreg._typing import Floats, Ints
from apcreg.forecasting.future import _covariates, _offsets
from apcreg.forecasting.future._doubts import doubt_history, doubt_population
from apcreg.forecasting.future._exposure import exposure_frame
from apcreg.forecasting.future._history import History
from apcreg.forecasting.future._paths import OffsetPaths
from apcreg.forecasting.future._periods import check_until, default_end, regular_breaks
from apcreg.forecasting.future._placing import place_exposure, refuse_missing_cells
from apcreg.inference._data import ModelData
from apcreg.inference._notes import doubt_offset_as_exposure
from apcreg.lexis._grid import Grid
from apcreg.saving._kinds import State, Stored

# The draws of this many rows take 800 MB.
_MOST_ROWS = 100_000


@dataclass(frozen=True, eq=False)
class Future(Stored):
    """A row for each future cell and covariate pattern, sorted by cell.

    Attributes
    ----------
    history : History
    grid : Grid
        Every age of the history by every future period. The first starts where the history's grid ends.
    cell : ndarray
        The cell of each row.
    covariates : DataFrame
        The covariates of each row; it has no columns if there are none.
    design : sparse array or None
        The formula's design for each row, with the columns of the fitted design.
    person_years : ndarray
        Those given, or else those of the last observed population, which then serve only as weights.
    has_exposure : bool
        Whether they were given.
    notes, doubts : tuple of str
        What was assumed, and what the user must be warned of.
    offset : ndarray or None
        The known term of each row's log hazard. A method leaves it out of its projection.
    columns : dict
        The user's name for each axis.
    reference : OffsetPaths or None
        If the offset is the log of a reference, which may itself be a forecast.
    """

    _saved_as = "Future"

    history: History
    grid: Grid
    cell: Ints
    covariates: pd.DataFrame
    design: sparse.csr_array | None
    person_years: Floats
    has_exposure: bool
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    offset: Floats | None = None
    columns: Mapping[str, Any] = field(default_factory=dict)
    reference: OffsetPaths | None = None

    @classmethod
    def known(cls, history: History, later: History) -> "Future":
        """The cells and person-years of years that have in fact been observed, for a back-test."""
        grid = history.future_grid(later.period_breaks)
        no_covariates = pd.DataFrame(index=range(grid.n_cells))
        return cls(history, grid, np.arange(grid.n_cells), no_covariates, None, later.exposure.ravel(), True)

    @property
    def age_index(self) -> Ints:
        return self.grid.index["age"][self.cell]

    @property
    def period_index(self) -> Ints:
        return self.grid.index["period"][self.cell]

    def by_cell(self, values: Floats) -> Floats:
        """Sums over the rows of each cell, as ages x periods."""
        return np.bincount(self.cell, values, self.grid.n_cells).astype(float).reshape(self.grid.shape)

    def _to_state(self) -> dict[str, Any]:
        """The notes and doubts are saved with the projection's."""
        return {
            "history": asdict(self.history),
            "periods": self.grid.breaks["period"],
            "cell": self.cell,
            "covariates": self.covariates,
            "person_years": self.person_years,
            "has_exposure": self.has_exposure,
            "design": self.design,
            "offset": self.offset,
            "columns": self.columns,
            "reference": self.reference,
        }

    @classmethod
    def _from_state(cls, state: State, namespace: Mapping[str, Any]) -> "Future":
        """Format 2 has no design, offset, columns or reference."""
        history = History(**state["history"])
        return cls(
            history=history,
            grid=history.future_grid(state["periods"]),
            cell=state["cell"],
            covariates=state["covariates"],
            design=state.get("design"),
            person_years=state["person_years"],
            has_exposure=state["has_exposure"],
            offset=state.get("offset"),
            columns=state.get("columns", {}),
            reference=state.get("reference"),
        )


def future_of(data: ModelData, until: Any = None, exposure: Any = None) -> Future:
    """The future of one stratum, with the errors and doubts that every method shares."""
    history = History.of(data.at_risk)
    until = None if until is None else check_until(history, until)
    known = _covariates.own_covariates(data)
    doubts = []
    frame = None

    if exposure is None:
        grid = history.future_grid(regular_breaks(history, default_end(history) if until is None else until))
        cell, covariates, person_years = _covariates.last_population(data, grid)
        notes = ["The covariates stay as in the last observed period."] if len(known.columns) else []
    else:
        if "exposure" in known:
            raise DataError(
                "The formula has a covariate named 'exposure', which is the future's column of person-years. "
                "Rename the covariate, and fit again."
            )
        frame = _covariates.like_the_history(exposure_frame(exposure, list(known.columns)), known)
        grid, cell, covariates, person_years, notes = place_exposure(frame, history, until, list(known))
        if len(known.columns):
            is_short = np.bincount(cell) < _covariates.patterns_a_cell(data)
            refuse_missing_cells(grid, is_short, f" for a value of {', '.join(map(repr, known))}")
        by_cell = np.bincount(cell, person_years).astype(float).reshape(grid.shape)
        doubts += doubt_population(history, grid.breaks["period"], by_cell)
    doubts += _covariates.doubt_shared_people(covariates, cell, person_years)
    if len(cell) > _MOST_ROWS:
        raise DataError(
            f"The future has {len(cell):,} rows, and the limit is {_MOST_ROWS:,}. Forecast fewer years, "
            "wider intervals or fewer covariate values."
        )

    offset = None
    # The future of a reference is for the model to say.
    if data.hazard_offset is not None and data.reference is None:
        column = _offsets.offset_column(data.hazard_offset, frame)
        if frame is not None and column is not None:
            offset = _offsets.given_offsets(
                frame, column, lambda rows: place_exposure(rows, history, until, list(known)).exposure
            )
        else:
            offset = _offsets.last_offsets(data, history, grid.index["age"][cell], covariates)
            doubts += _offsets.doubt_held_offsets(data.hazard_offset)
    elif doubt := doubt_offset_as_exposure(data):
        doubts.append(doubt)
    follows = data.reference is not None and data.reference.has_trend
    return Future(
        history=history,
        grid=grid,
        cell=cell,
        covariates=covariates,
        design=_covariates.design_rows(data, grid, cell, covariates),
        person_years=person_years,
        has_exposure=exposure is not None,
        notes=tuple(notes),
        doubts=(*doubts, *doubt_history(history, grid.breaks["period"][-1], follows=follows)),
        offset=offset,
        columns=data.columns,
    )
