"""The levels of a covariate, taken as strata of one posterior."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError, listed
from apcreg._typing import Ints
from apcreg.inference._posterior import Posterior
from apcreg.inference._sampled import SampledPosterior
from apcreg.inference._surface import Surface
from apcreg.lexis._counts import find_strata
from apcreg.lexis._grid import AXES

# A covariate with more values than this is a measurement, not a grouping.
_MOST_LEVELS = 1_000


class Level(NamedTuple):
    posterior: Posterior
    values: dict[Any, Any]  # of the covariates that were asked for
    rows: Ints | None  # of the posterior, that have these values; None for all


def covariates_of(posterior: Posterior) -> pd.DataFrame:
    """A row for each of the posterior's own."""
    if isinstance(posterior, SampledPosterior):
        return posterior.known.covariates
    assert isinstance(posterior, Surface)
    data = posterior.data
    if data.design is None:
        return pd.DataFrame()
    return data.design.frame.drop(columns=[*AXES, *data.columns.values()], errors="ignore")


def by_levels(
    strata: Sequence[Any], posteriors: Mapping[Any, Posterior], by: Any
) -> tuple[tuple[Any, ...], dict[Any, Level]]:
    """The columns of the strata followed by the covariates ``by``, and a level for each of their keys."""
    asked = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    names = [name for name in dict.fromkeys(asked) if name not in strata]
    if not names:
        return tuple(strata), {key: Level(posterior, {}, None) for key, posterior in posteriors.items()}
    levels = {}
    for key, posterior in posteriors.items():
        covariates = covariates_of(posterior)
        for name in names:
            if name not in covariates:
                known = listed([repr(own) for own in (*strata, *covariates)])
                remedy = (
                    f"Use {known}."
                    if known
                    else "It has none: name it in the formula, or in the table's by=."
                )
                raise DataError(f"by={name!r} is not a covariate or stratum of this result. {remedy}")
        patterns, pattern = find_strata(covariates[names])
        if len(patterns) > _MOST_LEVELS:
            raise DataError(
                f"by={by!r} has {len(patterns):,} different values. Choose a covariate of a few groups."
            )
        for number, values in enumerate(patterns.to_dict("records")):
            whole = (*([key] if len(strata) == 1 else key), *values.values())
            levels[whole if len(whole) > 1 else whole[0]] = Level(
                posterior, values, np.flatnonzero(pattern == number)
            )
    return (*strata, *names), levels
