"""Real tables, as CSV files with the columns ``age``, ``period``, ``events`` and ``exposure``."""

import warnings

import numpy as np
from scipy import special

import apcreg

COLUMNS = ("events", "exposure", "age", "period")
# A forecast of no events would have an infinite deviance.
LEAST_FORECAST = 0.1


def table_of(frame):
    return apcreg.LexisTable.from_frame(frame, **{name: name for name in COLUMNS})


def deviance(events, forecast):
    return 2 * special.kl_div(np.asarray(events), np.maximum(np.asarray(forecast), LEAST_FORECAST)).sum()


def with_warning(call, *arguments, **keywords):
    """The result, and whether it came with a warning about the end of the table."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", apcreg.FitWarning)
        result = call(*arguments, **keywords)
    messages = [str(each.message) for each in caught]
    return result, any(message.startswith(("The rates of", "The last period")) for message in messages)


def forecast(past, later, **arguments):
    """For the rows of ``later``, and whether the end of ``past`` drew a warning."""
    exposure = later[["age", "period", "exposure"]]
    return with_warning(apcreg.forecast, table_of(past), exposure=exposure, **arguments)


def thinned(events, share, rng):
    """Each event is kept with this probability."""
    return rng.binomial(np.round(events).astype(int), share)
