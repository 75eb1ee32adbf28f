"""The penalized model of a hazard surface."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from numpy.typing import ArrayLike
from scipy import sparse

from apcreg._typing import Seed
from apcreg.inference._data import ModelData
from apcreg.lexis._neighbours import first_differences
from apcreg.models.lexis._choice import fit_surface
from apcreg.models.lexis._estimators import estimator_for
from apcreg.models.lexis._fit import LexisFit
from apcreg.models.lexis._notes import cautions
from apcreg.models.lexis._results import LexisResults
from apcreg.models.lexis._settings import Settings, read_settings
from apcreg.models.strata._model import StratifiedModel
from apcreg.models.strata._results import StratifiedResults


class LexisModel(StratifiedModel):
    """A hazard for every cell of a Lexis diagram, with a penalty on differences between neighbours.

    The log hazard is ``X @ beta + eta[cell]``. Only the surface ``eta`` is penalized.

    Parameters
    ----------
    table : LexisTable
        If it has strata, each is fitted on its own.
    reference : KnownRates, LexisTable, results or Forecast, optional
        The hazard is the reference's times the surface, which is then a ratio. See :class:`TrendModel`.
    offset : array_like, optional
        A known term of the log hazard, for each row of ``table.to_frame()``.
    """

    _saved_as = "LexisModel"

    @property
    def D_w(self) -> sparse.csr_array:
        """Differences between neighbouring ages; on the period-cohort plane, between periods.

        The columns are the cells, in the order of ``table.to_frame()``.
        """
        return first_differences(self._data.grid, self._data.grid.axes[0])

    @property
    def D_v(self) -> sparse.csr_array:
        """Differences along the other axis. For triangles: those across periods, then across cohorts."""
        grid = self._data.grid
        return sparse.csr_array(sparse.vstack([first_differences(grid, axis) for axis in grid.axes[1:]]))

    def fit(
        self,
        penalty: str | float | None = "l0",
        *,
        kappa: float | ArrayLike | Mapping[str, float] | None = None,
        criterion: str | None = None,
        order: int = 1,
        weights: float | Mapping[str, ArrayLike] | None = None,
        sample_size: float | None = None,
        scale: str | float | None = None,
        rng: Seed = None,
        folds: int = 10,
        holdout: float | None = None,
        reweighting: str = "l2",
        maxiter: int = 5000,
        backend: str | None = None,
        n_jobs: int | None = None,
    ) -> LexisResults | StratifiedResults[LexisResults]:
        """Fit the surface. The model itself does not change.

        Parameters
        ----------
        penalty : {"l0", "l1", "l2"}, float or None
            ``"l0"`` cuts the surface into constant regions and refits them without penalty. ``"l2"``
            smooths it. A number is the power q of the differences: up to 1 (the fused lasso) it gives
            regions at their penalized levels, above 1 a smooth surface. None gives each cell its own rate.
        kappa : float, sequence or dict, optional
            The strength of the penalty, in ``l + kappa / 2 * sum(w * d**2)``. By default it is chosen from
            the data. A sequence is a path to choose from, and a number is that fit alone. A path carries
            each fit to the next kappa, so for q < 1 its members can differ from fits made alone. L2 also
            takes a dict by axis.
        criterion : str, optional
            How kappa is chosen, if it is not fixed.
            L0: ``"mdl"`` (the default, which also moves the borders), ``"ebic"``,
            ``"bic"``, ``"aic"``, ``"cv"``. L2: ``"reml"`` (the default, with a kappa for each axis),
            ``"cv"``, ``"aic"``, ``"bic"``. Other powers: ``"bic"`` (the default), ``"aic"``, ``"cv"``, and
            up to 1 ``"ebic"``.
        order : {1, 2}
            Whether first or second differences are penalized, for L2 and L0. With L0, second differences
            make the log hazard piecewise linear, and kappa is the cost of each df of its straight creases:
            see :attr:`LexisResults.creases`.
        weights : dict, optional
            Fixed weights by axis. Each is a number, one value for each step along that axis, or one for
            each difference, in the order of the rows of ``D_w`` or ``D_v``.
        sample_size : float, optional
            The n of BIC, EBIC and MDL. The default is people if the table came from records, else events.
        scale : "X2" or float, optional
            The variance of a count over its mean, for criteria and intervals. ``"X2"`` estimates it from
            contrasts of neighbouring cells, not from the fit's residuals, and is at least 1.
        rng : int or Generator, optional
            For the folds and the holdout. The default is the seed 0.
        folds : int
            The number of folds of ``criterion="cv"``.
        holdout : float, optional
            For L0, the share of the data that is kept out of the search for regions, such as 0.5. The
            result describes that part alone, and its intervals for the regions' mean rates are valid.
        reweighting : {"l2", "l1"}
            For powers under 1: the adaptive ridge, or a weighted fused lasso at each step.
        maxiter : int
            The most steps at one kappa.
        backend : {"cholmod", "scipy"}, optional
            The Cholesky routine. The default is CHOLMOD where it works.
        n_jobs : int, optional
            Workers for strata or folds, through joblib. They do not change the result.

        Returns
        -------
        LexisResults
            Or :class:`StratifiedResults`, if there are strata.
        """
        settings = read_settings(
            self._data.grid,
            penalty,
            kappa=kappa,
            criterion=criterion,
            order=order,
            weights=weights,
            sample_size=sample_size,
            scale=scale,
            rng=rng,
            folds=folds,
            holdout=holdout,
            reweighting=reweighting,
            maxiter=maxiter,
            backend=backend,
        )
        return self._fit_parts(partial(_fit_part, settings), n_jobs)

    def _results(self, fit: LexisFit) -> LexisResults:
        if fit.data.design is not self._data.design:
            # A worker's copy of the data has lost any local functions of the formula.
            fit = replace(fit, data=replace(fit.data, design=self._data.design))
        return LexisResults(self, fit)

    def _cautions(self, fit: LexisFit) -> list[tuple[str, type[Warning]]]:
        return cautions(fit)


def _fit_part(settings: Settings, data: ModelData, n_jobs: int | None = 1) -> LexisFit:
    return fit_surface(estimator_for(data, settings), data, n_jobs)
