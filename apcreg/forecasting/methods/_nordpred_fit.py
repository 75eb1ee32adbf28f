"""Nordpred's age-drift-period-cohort model, on a matrix of five-year ages by five-year periods."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from apcreg._typing import Floats

POWER = 5
# The p-values below which the program drops the oldest period, and takes the recent slope.
LACK_OF_FIT = 0.01
CURVATURE = 0.05
# R's glm() starts from counts + 0.1 and stops by this rule. Following it reproduces the program's digits.
_START_COUNT = 0.1
_TOLERANCE = 1e-8
_MOST_STEPS = 100
_MOST_HALVINGS = 40


class GlmFit(NamedTuple):
    coefficients: Floats
    deviance: float
    df_resid: int
    converged: bool


@dataclass(frozen=True, eq=False)
class DriftModel:
    """link(rate) = age[a] + drift * (p + 1) + period[p] + cohort[p - a + ages - 1].

    The first and last period effects are zero, and so are the oldest and youngest cohort's.
    """

    link: str
    age: Floats
    drift: float
    period: Floats
    cohort: Floats
    regression: GlmFit

    def project(self, cuts: Floats, recent: bool, youngest: int) -> Floats:
        """Rates as ages x future periods. Cohorts born after that of age ``youngest`` take its effect."""
        n_ages, n_periods = len(self.age), len(self.period)
        slope = self.drift - self.period[-2] if recent else self.drift
        ahead = np.arange(1, len(cuts) + 1)
        last_cohort = n_periods + n_ages - 2 - np.arange(n_ages)
        cohort = np.minimum(last_cohort[:, None] + ahead, last_cohort[youngest])
        trend = self.drift * n_periods + slope * np.cumsum(1 - cuts)
        return _rate(self.age[:, None] + trend + self.cohort[cohort], self.link)


def fit_drift_model(events: Floats, exposure: Floats, link: str) -> DriftModel:
    n_ages, n_periods = events.shape
    ages, drift, periods, cohorts = _columns(events.shape)
    regression = _regress(np.hstack([ages, drift, periods, cohorts]), events, exposure, link)
    age, slope, period, cohort = np.split(regression.coefficients, np.cumsum([n_ages, 1, n_periods - 2]))
    return DriftModel(link, age, slope[0], np.pad(period, 1), np.pad(cohort, 1), regression)


def choose_periods(events: Floats, exposure: Floats, candidates: Sequence[int]) -> int:
    """The longest base that the model fits, or else the shortest. The test always uses the power link."""
    for n_periods in sorted(candidates, reverse=True)[:-1]:
        fit = fit_drift_model(events[:, -n_periods:], exposure[:, -n_periods:], "power5").regression
        if fit.df_resid < 1 or special.chdtrc(fit.df_resid, fit.deviance) >= LACK_OF_FIT:
            return n_periods
    return min(candidates)


def curvature_p_value(events: Floats, exposure: Floats) -> float:
    """The likelihood-ratio test of a squared period term, added to age, drift and cohort on the log scale."""
    ages, drift, _, cohorts = _columns(events.shape)
    straight = _regress(np.hstack([ages, drift, cohorts]), events, exposure, "log")
    curved = _regress(np.hstack([ages, drift, drift**2, cohorts]), events, exposure, "log")
    return float(special.chdtrc(1, max(straight.deviance - curved.deviance, 0.0)))


def _columns(shape: tuple[int, ...]) -> tuple[Floats, Floats, Floats, Floats]:
    """The design's blocks for age, drift, period and cohort."""
    n_ages, n_periods = shape
    age, period = np.divmod(np.arange(n_ages * n_periods), n_periods)
    cohort = period - age + n_ages - 1
    return (
        np.eye(n_ages)[age],
        period[:, None] + 1.0,
        np.eye(n_periods)[period, 1:-1],
        np.eye(n_ages + n_periods - 1)[cohort, 1:-1],
    )


def _rate(predictor: Floats, link: str) -> Floats:
    if link == "log":
        with np.errstate(over="ignore"):
            return np.exp(predictor)
    # An odd power of a negative predictor would be a negative rate.
    return np.maximum(predictor, 0.0) ** POWER


def _predictor(rate: Floats, link: str) -> Floats:
    return np.log(rate) if link == "log" else rate ** (1 / POWER)


def _regress(design: Floats, events: Floats, exposure: Floats, link: str) -> GlmFit:
    """Poisson maximum likelihood by Fisher scoring. The design's first columns are those of the ages."""
    n_ages = len(events)
    # An age without events has the rate zero whatever the rest, and says nothing about the rest.
    is_used = ((exposure > 0) & events.any(axis=1, keepdims=True)).ravel()
    age_rates = (events.sum(axis=1) + _START_COUNT) / np.maximum(exposure.sum(axis=1), 1.0)
    design, counts, person_years = design[is_used], events.ravel()[is_used], exposure.ravel()[is_used]

    def deviance_at(predictor: Floats) -> float:
        return 2 * float(special.kl_div(counts, _rate(predictor, link) * person_years).sum())

    # A first step that fails is halved towards the model with age alone, which is always valid.
    coefficients = np.zeros(design.shape[1])
    coefficients[:n_ages] = _predictor(age_rates, link)
    predictor = _predictor((counts + _START_COUNT) / person_years, link)
    deviance = deviance_at(predictor)
    ceiling = deviance_at(design @ coefficients)
    converged = False
    for _ in range(_MOST_STEPS):
        mean = np.maximum(_rate(predictor, link) * person_years, np.finfo(float).tiny)
        # The derivative of the predictor with respect to the log mean.
        stretch = np.ones(len(mean)) if link == "log" else np.maximum(predictor, 1e-12) / POWER
        root_weight = np.sqrt(mean) / stretch
        working = predictor + stretch * (counts / mean - 1) - design @ coefficients
        step = np.linalg.lstsq(design * root_weight[:, None], working * root_weight, rcond=1e-11)[0]
        for _ in range(_MOST_HALVINGS):
            if deviance_at(design @ (coefficients + step)) <= ceiling + _TOLERANCE:
                coefficients = coefficients + step
                break
            step = step / 2
        predictor = design @ coefficients
        previous, deviance = deviance, deviance_at(predictor)
        ceiling = deviance
        if converged := abs(deviance - previous) < _TOLERANCE * (deviance + 0.1):
            break
    df_resid = len(counts) - int(np.linalg.matrix_rank(design))
    return GlmFit(coefficients, deviance, df_resid, converged)
