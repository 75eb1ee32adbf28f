"""What every model says of its data, whatever the fit."""

import numpy as np

from apcreg._typing import Floats
from apcreg.inference._data import ModelData
from apcreg.lexis._doubts import doubt_empty_periods

# Over a whole table, events over expected events lie in this range, and hazards from birth are far lower.
_RATIOS = (0.4, 10.0)
# A table that ends sooner may count the years since a diagnosis, where such hazards are usual.
_YEARS_OF_FOLLOW_UP = 30
# An excess below this share of the background is there only by the likelihood's prior.
_NO_EXCESS = 0.005


def ratio_name(data: ModelData) -> str:
    """The column of the hazard over exp(offset)."""
    return "offset_ratio" if data.reference is None else "ratio"


def surface_ratio_name(data: ModelData) -> str:
    """The column of a surface's rate ratio without its covariates."""
    return "ratio" if data.reference is None else "surface_ratio"


def data_doubts(data: ModelData) -> list[str]:
    """Each is warned of when a model is fitted."""
    if data.patients is not None:
        return []
    return doubt_empty_periods(data.grid, data.table.events, data.table.exposure)


def data_notes(data: ModelData) -> list[str]:
    """For a summary."""
    notes = [_describe_episodes(data), *data_doubts(data), doubt_offset_as_exposure(data)]
    if data.reference is not None:
        events, expected = data.events.sum(), data.exposure.sum()
        notes += [
            *data.reference.doubts,
            f"Actual over expected is {events / expected:.3f}: {events:,.0f} events where the reference "
            f"expects {expected:,.1f}. See actual_over_expected().",
            "Hazards are the reference's times a fitted ratio, which to_frame() has as ratio. Coefficients, "
            "changes and regions are those of the ratio.",
            *data.reference.notes,
        ]
    elif data.hazard_offset is not None:
        notes.append(
            "Hazards and rates include the offset. The coefficients, the changes, the drifts and the ratios "
            "between regions are those of the hazard over exp(offset), which to_frame() has as "
            f"{ratio_name(data)}."
        )
    return [note for note in notes if note]


def episode_notes(data: ModelData, log_hazard: Floats) -> list[str]:
    """What needs a second look in a fit to episodes, given the log hazard of its rows."""
    excess = data.sample.excess
    if excess is None:
        return []
    if data.events.sum() < excess.expected.sum():
        return [
            f"There are fewer deaths ({data.events.sum():,.0f}) than the life table expects "
            f"({excess.expected.sum():,.1f}). An excess hazard cannot be negative, so it is held just above "
            "0, and its ratios and limits say little. Records.net_survival() shows how far survival passes "
            "100%."
        ]
    is_held = np.exp(log_hazard) * excess.exposure < _NO_EXCESS * excess.expected
    if not is_held.any():
        return []
    return [
        f"In {data.exposure[is_held].sum() / data.exposure.sum():.1%} of the person-time, no more die than "
        "the life table expects. The excess hazard is held just above 0 there, and its ratios and limits say "
        "little."
    ]


def _describe_episodes(data: ModelData) -> str:
    if data.patients is None:
        return ""
    said = f"This is the {data.patients.hazard_name.lower()} by years since {data.grid.origin} (time)"
    if data.columns.get("cohort"):
        said += f" and year of {data.grid.origin} (year)"
    if data.sample.excess is not None:
        expected = data.sample.excess.expected.sum()
        said += f". Of the {data.events.sum():,.0f} deaths, the life table expects {expected:,.1f}"
    return f"{said}. For survival, see net_survival()."


def doubt_part_of_hazard(data: ModelData) -> str:
    if data.patients is None or data.patients.is_whole_hazard:
        return ""
    return (
        f"This fit is of the {data.patients.hazard_name.lower()} alone, so these figures are of a world with "
        "no other deaths. See net_survival(), life_years_lost() and cumulative_incidence()."
    )


def doubt_offset_as_exposure(data: ModelData) -> str:
    """Empty, unless an offset that stands for the exposure seems to be the log of expected events."""
    if data.offset is None or not data.offset.is_exposure:
        return ""
    overall = data.events.sum() / data.exposure.sum()
    oldest = data.grid.coordinates()["age"].max()
    if not _RATIOS[0] < overall < _RATIOS[1] or oldest < _YEARS_OF_FOLLOW_UP:
        return ""
    return (
        f"exp(offset) is taken as the person-time, which gives an overall rate of {overall:.2g}. If it holds "
        "expected events, all hazards here are ratios to them, and survival means nothing. Then pass the "
        "person-time as exposure=, and only the log of the reference rate as offset=."
    )
