"""The hazard of each stratum over that of a reference."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from apcreg._errors import DataError, listed
from apcreg._typing import Floats
from apcreg.graphics._layers import Layer
from apcreg.inference._joint import log_ratio_variance
from apcreg.inference._levels import Level, by_levels, covariates_of
from apcreg.inference._posterior import Hazards, mean_by_group
from apcreg.inference._prediction import normal_quantile
from apcreg.inference._surface import Surface
from apcreg.measures._measures import Measures
from apcreg.measures.standardized._standardize import standardize
from apcreg.measures.standardized._sums import ModelledSums
from apcreg.output._noted import with_notes
from apcreg.output._strata import stacked, stratum_name, stratum_values


class RateRatio:
    """Ratios of hazards between strata, as :meth:`StratifiedResults.rate_ratio` returns them.

    Strata that were fitted apart have independent errors. Those that share a trend, and the levels of a
    covariate, have joint ones. Limits are pointwise: among many cells, some exclude 1 by chance.
    """

    def __init__(self, source: Measures, reference: Any, covariates: dict[str, Any], by: Any = None) -> None:
        self._source = source
        self._covariates = covariates
        self._levels_of = by
        self._by, levels = by_levels(source._by, source._posteriors(), by)
        self._reference_of = _pair_strata(self._by, list(levels), reference)
        self._surfaces = {key: cast(Surface, level.posterior) for key, level in levels.items()}
        self._hazards = {key: _hazards_by_cell(level, covariates) for key, level in levels.items()}
        self._predictions = {key: hazards.prediction() for key, hazards in self._hazards.items()}

    @property
    def _caveats(self) -> list[str]:
        return list(dict.fromkeys(surface.caveat for surface in self._surfaces.values()))

    def _by_cell(self, key: Any, alpha: float) -> pd.DataFrame:
        pair = key, self._reference_of[key]
        own, reference = (self._predictions[each].summary_frame(alpha).to_numpy() for each in pair)
        return _ratios(own, reference, log_ratio_variance(*(self._hazards[each] for each in pair)), alpha)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each cell of each stratum but the reference.

        Returns
        -------
        DataFrame
            The cell's lower edges, the strata, ``ratio``, ``ratio_ci_lower`` and ``ratio_ci_upper``.
        """
        frames = {
            key: self._surfaces[key].data.grid.frame().join(self._by_cell(key, alpha))
            for key in self._reference_of
        }
        return with_notes(stacked(self._by, frames, before="ratio"), *self._caveats)

    def standardized(
        self,
        standard: str | pd.Series = "world",
        *,
        ages: tuple[float | None, float | None] | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The ratio of the fits' age-standardized rates. See :func:`standardize` for the arguments.

        Returns
        -------
        DataFrame
            ``period``, the strata, ``ratio``, ``ratio_ci_lower`` and ``ratio_ci_upper``.
        """
        if self._covariates:
            raise DataError(
                "Standardized rates average over the covariates. Call rate_ratio() without "
                f"{listed([f'{name}=' for name in self._covariates])} for them."
            )
        rates = standardize(self._source, standard, ages=ages, by=self._levels_of)
        columns = ["rate", "se", "rate_ci_lower", "rate_ci_upper"]
        frames = {}
        for key, reference_key in self._reference_of.items():
            own, reference = rates[key].to_frame(alpha), rates[reference_key].to_frame(alpha)
            sums = [cast(ModelledSums, rates._sums[each]).hazards for each in (key, reference_key)]
            ratios = _ratios(
                own[columns].to_numpy(), reference[columns].to_numpy(), log_ratio_variance(*sums), alpha
            )
            frames[key] = pd.DataFrame({"period": own["period"]}).join(ratios)
        return with_notes(stacked(self._by, frames, before="ratio"), *self._caveats)

    def plot(
        self,
        *,
        alpha: float = 0.05,
        plane: str | None = None,
        vmin: float | None = None,
        vmax: float | None = None,
        cmap: Any = None,
        ax: Any = None,
    ) -> Any:
        """Map the ratio. Cells whose limits include 1 are hatched, so the clear ones differ from 1.

        Parameters
        ----------
        alpha : float
        plane, vmin, vmax, cmap : optional
            As in :meth:`LexisResults.plot`.
        ax : Axes or array of Axes, optional
            One for each ratio.

        Returns
        -------
        Axes or ndarray of Axes
            One Axes if there is one ratio.
        """
        from apcreg.graphics._maps import lexis_maps

        layers = {self._title(key): self._layer(key, alpha) for key in self._reference_of}
        axes = lexis_maps(layers, plane=plane, vmin=vmin, vmax=vmax, cmap=cmap, ax=ax)
        return axes[0] if len(axes) == 1 else axes

    def _layer(self, key: Any, alpha: float) -> Layer:
        own, reference = self._surfaces[key].data, self._surfaces[self._reference_of[key]].data
        ratio, lower, upper = self._by_cell(key, alpha).to_numpy().T
        observed = (own.table.exposure > 0) & (reference.table.exposure > 0)
        differs = (lower > 1) | (upper < 1)
        note = " ".join([f"Hatched: the {100 * (1 - alpha):g}% limits include 1.", *self._caveats])
        return Layer(
            own.grid, np.where(observed, ratio, np.nan), "Rate ratio", "ratio", faded=~differs, note=note
        )

    def _title(self, key: Any) -> str:
        own, reference = stratum_values(self._by, key), stratum_values(self._by, self._reference_of[key])
        others = ", ".join(str(value) for name, value in reference.items() if value != own[name])
        return f"{stratum_name(self._by, key)} over {others}"

    def __repr__(self) -> str:
        return f"<RateRatio: {'; '.join(map(self._title, self._reference_of))}>"


class RatiosOfLevels(Measures):
    """Gives a fit of one surface the ratios between the levels of its covariates."""

    def rate_ratio(self, reference: Any = None, *, by: Any = None, **covariates: Any) -> RateRatio:
        """The hazard of each level of a covariate over that of a reference, cell by cell.

        Parameters
        ----------
        reference : optional
            A level; by default the first. See :meth:`StratifiedResults.rate_ratio`.
        by : str or list of str, optional
            The covariate. It may be left out if there is only one.
        **covariates
            Values at which to hold the others. Without them each level's rows are averaged by exposure.
        """
        if by is None:
            others = [name for name in covariates_of(self._posteriors()[()]) if name not in covariates]
            if len(others) != 1:
                remedy = (
                    f"Choose among {listed(list(map(repr, others)))} with by=."
                    if others
                    else "Give the table by=, or name one in the formula."
                )
                raise DataError(f"A rate ratio needs strata or one covariate to compare. {remedy}")
            by = others[0]
        return RateRatio(self, reference, covariates, by)


def _hazards_by_cell(level: Level, covariates: dict[str, Any]) -> Hazards:
    surface = cast(Surface, level.posterior)
    if level.rows is None or covariates or len(level.values) == covariates_of(surface).shape[1]:
        return surface.cells(covariates | level.values)
    data = surface.data
    cell = np.full(len(data.cell), -1)
    cell[level.rows] = data.cell[level.rows]
    return surface.rows().summed(mean_by_group(cell, data.grid.n_cells, data.person_years))


def ratio_layer(ratio: RateRatio, key: Any) -> Layer:
    """The map of one stratum's ratio, at 95%."""
    return ratio._layer(key, 0.05)


def _pair_strata(by: Sequence[Any], keys: list[Any], reference: Any) -> dict[Any, Any]:
    """The reference of each stratum that has one other than itself."""
    if reference is None:
        reference = keys[0]
    if isinstance(reference, Mapping) and set(reference) <= set(by):
        values = [tuple((stratum_values(by, key) | dict(reference)).values()) for key in keys]
        references = [value if len(by) > 1 else value[0] for value in values]
    else:
        references = [tuple(reference) if isinstance(reference, list) else reference] * len(keys)
    for wanted in references:
        if wanted not in keys:
            raise DataError(
                f"The reference {wanted!r} is not a fitted stratum. Give one of "
                f"{listed([repr(key) for key in keys], 12)}, or a dict such as "
                f"{{{by[0]!r}: {stratum_values(by, keys[0])[by[0]]!r}}}."
            )
    pairs = {key: wanted for key, wanted in zip(keys, references, strict=True) if key != wanted}
    if not pairs:
        raise DataError("A rate ratio needs two fitted strata, and only the reference is there.")
    return pairs


def _ratios(own: Floats, reference: Floats, variance: Floats | None, alpha: float) -> pd.DataFrame:
    """Wald limits on the log scale, from two arrays of (rate, standard error, lower limit, upper limit).

    Without the ``variance`` of the log ratio, the two are independent.
    """
    rate, se, lower, upper = own.T
    reference_rate, reference_se, reference_lower, reference_upper = reference.T
    # A rate of 0 has no standard error. The ratio of the limits then errs on the wide side.
    has_zero = (rate == 0) | (reference_rate == 0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = rate / reference_rate
        error = np.hypot(se / rate, reference_se / reference_rate) if variance is None else np.sqrt(variance)
        spread = np.exp(normal_quantile(alpha) * error)
        columns = {
            "ratio": ratio,
            "ratio_ci_lower": np.where(has_zero, lower / reference_upper, ratio / spread),
            "ratio_ci_upper": np.where(has_zero, upper / reference_lower, ratio * spread),
        }
    return pd.DataFrame(columns)
