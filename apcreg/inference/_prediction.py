"""Predicted hazards with their uncertainty."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from apcreg._errors import check_fraction
from apcreg._typing import Floats, Ints


def normal_quantile(alpha: float) -> float:
    return float(ndtri(1 - check_fraction("alpha", alpha) / 2))


def sample_limits(sample: Any, alpha: float) -> Floats:
    """Hazen's quantiles of each row, without its NaNs: the lower limits in one row, the upper in another.

    A sort is several times quicker than np.quantile.
    """
    tail = check_fraction("alpha", alpha) / 2
    ordered = np.sort(sample, axis=1)
    count = np.count_nonzero(~np.isnan(ordered), axis=1)[:, None]
    position = np.clip(np.array([tail, 1 - tail]) * count - 0.5, 0, np.maximum(count - 1, 0))
    below = np.take_along_axis(ordered, np.floor(position).astype(int), axis=1).astype(float)
    above = np.take_along_axis(ordered, np.ceil(position).astype(int), axis=1).astype(float)
    with np.errstate(invalid="ignore"):
        return np.where(above == below, below, below + (position % 1) * (above - below)).T


class Prediction:
    """Predicted hazards, as ``get_prediction`` returns them.

    Attributes
    ----------
    predicted_mean : ndarray
        Events per unit of exposure, or in the ``exposure=`` given; NaN where the fit says nothing.
    se_mean : ndarray
        Standard errors of the hazards, by the delta method.
    """

    def __init__(
        self,
        index: pd.Index,
        log_hazard: Floats,
        se: Floats,
        zero_limit: Callable[[float], Floats] | None = None,
        sample: Floats | None = None,
    ) -> None:
        self._index = index
        self._log_hazard = log_hazard
        self._se = se
        self._zero_limit = zero_limit
        self.predicted_mean = np.exp(log_hazard)
        self.se_mean = self.predicted_mean * np.where(np.isfinite(se), se, np.nan)
        self._sample = sample
        if sample is not None:
            self.se_mean = sample.std(axis=1, ddof=1, dtype=float)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Lower and upper limits as two columns: Wald limits on the log scale, exact for a hazard of 0."""
        if self._sample is not None:
            return sample_limits(self._sample, alpha).T
        margin = normal_quantile(alpha) * self._se
        is_zero = np.isneginf(self._log_hazard)
        with np.errstate(invalid="ignore", over="ignore"):
            limits = np.exp(np.column_stack([self._log_hazard - margin, self._log_hazard + margin]))
        limits[is_zero, 0] = 0.0
        limits[is_zero, 1] = np.nan
        if is_zero.any() and self._zero_limit is not None:
            limits[is_zero, 1] = self._zero_limit(alpha)[is_zero]
        return limits

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``, as in statsmodels."""
        lower, upper = self.conf_int(alpha).T
        columns = {
            "mean": self.predicted_mean,
            "mean_se": self.se_mean,
            "mean_ci_lower": lower,
            "mean_ci_upper": upper,
        }
        return pd.DataFrame(columns, index=self._index)

    def __repr__(self) -> str:
        return f"Prediction\n{self.summary_frame()}"


def scaled(prediction: Prediction, exposure: Floats) -> Prediction:
    """The expected events in this exposure."""

    def zero_limit(alpha: float) -> Floats:
        return prediction.conf_int(alpha)[:, 1] * exposure

    with np.errstate(divide="ignore"):
        log_mean = prediction._log_hazard + np.log(exposure)
    return Prediction(prediction._index, log_mean, prediction._se, zero_limit)


def widened(prediction: Prediction, variance: Floats) -> Prediction:
    """With this much more variance of each log hazard."""
    se = np.sqrt(prediction._se**2 + variance)
    return Prediction(prediction._index, prediction._log_hazard, se, prediction._zero_limit)


def interleaved(index: pd.Index, parts: Sequence[tuple[Ints, Prediction]]) -> Prediction:
    """One prediction from several, each with the positions of its rows. Other rows are NaN."""
    log_hazard, se = np.full((2, len(index)), np.nan)
    for rows, part in parts:
        log_hazard[rows] = part._log_hazard
        se[rows] = part._se

    def zero_limit(alpha: float) -> Floats:
        upper = np.full(len(index), np.nan)
        for rows, part in parts:
            upper[rows] = part.conf_int(alpha)[:, 1]
        return upper

    return Prediction(index, log_hazard, se, zero_limit)
