"""The forecast that the last rates stay, which every other must beat."""

import numpy as np

from apcreg._errors import check_positive
from apcreg.forecasting.future._future import Future
from apcreg.forecasting.future._history import from_nearest_age, listed_ages, years_label
from apcreg.forecasting.future._projection import N_DRAWS, SEED, Projection


def constant_rates(future: Future, *, base_years: float = 5) -> Projection:
    """Each age keeps its rate of the last ``base_years``. The draws are from Jeffreys' gamma posterior."""
    base = future.history.last_years(check_positive("base_years", base_years))
    events, exposure = base.events.sum(axis=1), base.exposure.sum(axis=1)
    source = from_nearest_age(exposure > 0)[future.age_index]
    counts = np.random.default_rng(SEED).gamma(events + 0.5, size=(N_DRAWS, len(events)))
    notes = [
        f"Each age keeps its rate of {years_label(*base.period_breaks[[0, -1]])}. The limits allow for the "
        "chance error of those rates, but not for any trend."
    ]
    if not exposure.all():
        ages = listed_ages(base.age_breaks, exposure == 0)
        notes.append(f"Ages {ages} have no exposure in those years and take the rate of the nearest age.")
    draws = np.log(counts)[:, source] - np.log(exposure[source])
    return Projection(events[source] / exposure[source], draws, tuple(notes))
