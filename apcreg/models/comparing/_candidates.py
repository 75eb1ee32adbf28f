"""One fit, or the separate fits of several strata, as one set of rows to be scored."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from apcreg._typing import Floats
from apcreg.inference._data import ModelData
from apcreg.models.common._model import parts_of
from apcreg.models.common._results import PoissonResults, surface_of
from apcreg.models.strata._results import StratifiedResults
from apcreg.solver._folds import Sample


class Candidate:
    """The rows of all strata are taken end to end. A stratum without events has no fit, and rates of 0."""

    def __init__(self, results: PoissonResults | StratifiedResults[Any]) -> None:
        self._results = results
        self._parts: list[tuple[ModelData, PoissonResults | None]]
        if isinstance(results, StratifiedResults):
            self._parts = [
                (surface_of(results[key]).data, results[key]) if key in results else (data, None)
                for key, data in parts_of(results.model).items()
            ]
        else:
            self._parts = [(surface_of(results).data, results)]
        fits = [fit for _, fit in self._parts if fit is not None]
        self.edf = float(sum(fit.edf for fit in fits))
        self.scale = min(fit.scale for fit in fits)
        self.sample_size = sum(fit.sample_size for fit in fits)
        self.converged = all(fit.converged for fit in fits)
        self.has_regions = any(surface_of(fit).regions is not None for fit in fits)

        strata = [data for data, _ in self._parts]
        cell = np.concatenate([data.cell for data in strata])
        events = np.hstack([data.sample.events for data in strata])
        # A reference is a part of the model, so fits with any or none compare on the person-years.
        self._reference = np.exp(np.concatenate([_log_reference(data) for data in strata]))
        exposure = np.hstack([data.sample.exposure for data in strata]) / self._reference
        # Of the table only the grid is used, which all strata share.
        self.data = ModelData(strata[0].table, cell, Sample(events, exposure), pd.RangeIndex(len(cell)))
        self.design = sparse.csr_array(sparse.block_diag([_design_of(data) for data in strata]))

    def rates(self) -> Floats:
        return self._reference * np.concatenate(
            [
                np.zeros(len(data.cell)) if fit is None else surface_of(fit).without_offset().rows().hazard
                for data, fit in self._parts
            ]
        )

    def refit_rates(self, sample: Sample) -> Floats:
        """The rates when every fit is redone on other counts."""
        sample = Sample(sample.events, sample.exposure * self._reference)
        if not isinstance(self._results, StratifiedResults):
            has_events = sample.totals()[0].any()
            return self._reference * (surface_of(self._results).refit_rates(sample) if has_events else 0.0)
        edges = np.cumsum([len(data.cell) for data, _ in self._parts])[:-1]
        by_stratum = map(Sample, np.hsplit(sample.events, edges), np.hsplit(sample.exposure, edges))
        samples = dict(zip(parts_of(self._results.model), by_stratum, strict=True))
        rates = self._results._refit_rates(samples)
        each = [rates.get(key, np.zeros(own.events.shape[1])) for key, own in samples.items()]
        return self._reference * np.concatenate(each)


def _log_reference(data: ModelData) -> Floats:
    return np.zeros(len(data.cell)) if data.offset is None or data.reference is None else data.offset.values


def _design_of(data: ModelData) -> Any:
    """Whatever gives the rows of one cell different rates."""
    own = sparse.csr_array(np.column_stack([np.ones(len(data.cell)), _log_reference(data)]))
    return own if data.design is None else sparse.hstack([own, data.design.matrix])
