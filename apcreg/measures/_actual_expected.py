"""The events against those that a reference expects, beside the fitted ratio."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import gammaincinv

from apcreg._errors import DataError, check_choice, check_fraction, check_positive
from apcreg.inference._surface import Surface
from apcreg.lexis._counts import find_strata
from apcreg.lexis._grid import AXES, TOLERANCE, whole_if_possible


def actual_expected_frame(surface: Surface, by: Any, width: Any, alpha: float) -> pd.DataFrame:
    data = surface.data
    if data.hazard_offset is None:
        raise DataError("This fit has nothing that expects events. Make the model with reference=.")
    names = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    names = list(dict.fromkeys(names))
    rows = np.flatnonzero(data.observed)
    keys = pd.DataFrame(index=range(len(rows)))
    for name in names:
        check_choice("by", name, dict.fromkeys([*AXES, *data.variables]))
        if name in AXES:
            edges = data.grid.coordinates()[name][data.cell[rows]]
            if width is not None:
                edges = np.floor(edges / check_positive("width", width) + TOLERANCE) * width
            keys[name] = whole_if_possible(edges)
        elif data.design is not None:
            keys[name] = data.design.frame[name].to_numpy()[rows]
    frame, group = find_strata(keys)

    events, expected = (np.bincount(group, values[rows]) for values in (data.events, data.exposure))
    tail = check_fraction("alpha", alpha) / 2
    shares = sparse.csr_array(
        (data.exposure[rows] / expected[group], (group, rows)), shape=(len(frame), len(data.cell))
    )
    fitted = surface.without_offset().rows().summed(shares).prediction()
    lower, upper = fitted.conf_int(alpha).T
    return frame.assign(
        events=events,
        expected=expected,
        observed_ratio=events / expected,
        observed_ratio_ci_lower=np.where(events > 0, gammaincinv(events, tail), 0.0) / expected,
        observed_ratio_ci_upper=gammaincinv(events + 1, 1 - tail) / expected,
        ratio=fitted.predicted_mean,
        ratio_ci_lower=lower,
        ratio_ci_upper=upper,
    )
