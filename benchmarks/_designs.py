"""True hazards for the simulation study, constant on the cells of a 20 x 20 age-cohort grid."""

import numpy as np

import apcreg
from apcreg.datasets import piecewise_hazard, smooth_hazard

AGE, COHORT = np.arange(0, 101, 5), np.arange(1900, 2001, 5)
_i, _k = np.mgrid[:20, :20]
_middles = (5 * _i + 2.5, 1902.5 + 5 * _k)
DISPERSION = 3.0

PAPER = {"smooth": smooth_hazard(*_middles), "piecewise": piecewise_hazard(*_middles)}
# The constants of MDL were settled on these.
TUNING = {
    "flat, low": np.full((20, 20), 0.006),
    "corner": np.where((_i >= 9) & (_k < 8), 0.03, 0.01),
    "two islands": 0.009
    + 0.02 * (np.hypot(_i - 5, _k - 5) < 3.6)
    + 0.03 * (np.hypot(_i - 12, _k - 14) < 2.6),
    "wedge": np.where(_i > 3 + 0.5 * _k, 0.028, 0.01),
    "cohort band": np.where(_k == 13, 0.03, 0.012),
    "slope": 0.005 * np.exp(0.1 * _i + 0.02 * _k),
    "diagonal band": np.where(abs(_i + _k - 16.5) < 1, 0.03, 0.011),
}
# No constant was fitted to these, though their spikes showed the need for the height cost.
REPORTED = PAPER | {
    "flat": np.full((20, 20), 0.014),
    "diagonal": np.where(_i + _k < 18, 0.022, 0.009),
    "disc": np.where(np.hypot(_i - 8, _k - 10) < 5, 0.03, 0.01),
    "band": np.where(_i == 7, 0.036, 0.012),
    "overdispersed": np.where((_i >= 7) & (_k >= 9), 0.034, 0.011),
}
TRUTHS = TUNING | REPORTED


def draw(design, n, rng):
    """The table of ``n`` people. The overdispersed design keeps their exposure and redraws the counts."""
    truth = TRUTHS[design]

    def hazard(age, cohort):
        return truth[np.clip(age // 5, 0, 19).astype(int), np.clip((cohort - 1900) // 5, 0, 19).astype(int)]

    people = apcreg.datasets.simulate(hazard, n, step=5, rng=rng)
    table = apcreg.LexisTable.from_records(
        people, origin="birth", exit="exit", event="event", age=AGE, cohort=COHORT
    )
    if design != "overdispersed":
        return table
    exposure = table.exposure.reshape(truth.shape)
    events = rng.poisson(rng.gamma(truth * exposure / (DISPERSION - 1), DISPERSION - 1))
    return apcreg.LexisTable.from_arrays(events, exposure, age=AGE, cohort=COHORT)
