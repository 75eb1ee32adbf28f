"""Changes in words."""

import numpy as np

from apcreg._errors import plural
from apcreg.forecasting.future._history import ages_label, years_label
from apcreg.models.trend._changes import Event, profile_frame
from apcreg.models.trend._departures import KnownStep
from apcreg.models.trend._fit import TrendFit
from apcreg.models.trend._survival import is_by_year_of_origin

# From this ratio on, "3.1 times" reads better than "210% above".
_LARGE_RATIO = 2.0
# A profile's peak is worth a mention if its log ratio is this many times that of the whole change.
_NOTABLE_PEAK = 1.5
# Ages with less than this share of a change's events are too few to hold its peak.
_SHARE_OF_A_PEAK = 0.002
# With fewer periods, the table does not show how much the hazard usually moves from one to the next.
_PERIODS_TO_SHOW_A_CHANGE = 8


def finding(fit: TrendFit, event: Event, alpha: float) -> str:
    """One sentence that a reader could quote."""
    ratio = float(np.exp(event.log_ratio))
    lower, upper = event.ratio_limits(alpha)
    if ratio >= _LARGE_RATIO:
        size = f"{ratio:.1f} times its trend"
        limits = f"{lower:.1f} to {upper:.1f}"
    else:
        size = f"{_percent(ratio).lstrip('+-')} {'above' if ratio >= 1 else 'below'} its trend"
        limits = f"{_percent(lower)} to {_percent(upper)}"
    excess = f"{_rounded(abs(event.excess))} {'more' if event.excess >= 0 else 'fewer'} events"
    ages = _ages(fit, event)
    hazard = "hazard"
    if (patients := fit.data.patients) is not None:
        hazard = patients.hazard_name[0].lower() + patients.hazard_name[1:]
    if is_by_year_of_origin(fit.data):
        when = f"from {_times(event)} on" if event.kind == "step" else f"in {_times(event)}"
        is_ramp = isinstance(event.departure, KnownStep) and event.departure.ramp > 1
        subject = (
            f"With {fit.data.grid.origin} {when}, the {hazard} {ages} {'moves to' if is_ramp else 'was'}"
        )
    elif event.kind == "cohort":
        start = "born in" if fit.data.grid.origin == "birth" else f"with {fit.data.grid.origin} in"
        subject = f"Among those {start} {_times(event)}, the hazard {ages} was"
    elif isinstance(event.departure, KnownStep) and event.departure.ramp > 1:
        subject = f"Over {event.departure.ramp:g} years from {_times(event)}, the {hazard} {ages} moves to"
    elif event.kind == "step":
        subject = f"From {_times(event)} on, the {hazard} {ages} has been"
    else:
        subject = f"In {_times(event)} the {hazard} {ages} was"
    subject += f" {size} ({1 - alpha:.0%} limits {limits}){_peak(fit, event)}"
    remarks = [event.name] if event.name else []
    if event.evidence == "possible":
        remarks.append("possible, not clear")
    if event.evidence == "known" and lower < 1 < upper:
        remarks.append("no clear effect overall")
    return f"{subject}: about {excess}" + (f" ({'; '.join(remarks)})." if remarks else ".")


def doubt_few_periods(n_periods: int) -> str:
    """What to add where no change was found."""
    if n_periods >= _PERIODS_TO_SHOW_A_CHANGE:
        return ""
    return (
        f" That says little: with only {plural(n_periods, 'period')}, even a large jump can pass for the "
        "trend. Look at the observed rates."
    )


def short_label(fit: TrendFit, event: Event) -> str:
    """For a map."""
    ratio = float(np.exp(event.log_ratio))
    size = f"\N{MULTIPLICATION SIGN}{ratio:.1f}" if ratio >= _LARGE_RATIO else _percent(ratio)
    born = "born " if fit.data.grid.origin == "birth" else "cohort "
    lead = {"cohort": born, "step": "from ", "shock": ""}[event.kind]
    doubt = "?" if event.evidence == "possible" else ""
    return f"{event.name}{', ' * bool(event.name)}{lead}{_times(event)}: {size}{doubt}"


def describe(fit: TrendFit, event: Event) -> str:
    """Such as "the rise of 2020-2022 at all ages"."""
    direction = "rise" if event.log_ratio >= 0 else "fall"
    lead = {"cohort": "in the cohort of", "step": "from", "shock": "of"}[event.kind]
    name = f" ({event.name})" if event.name else ""
    return f"the {direction} {lead} {_times(event)} {_ages(fit, event)}{name}"


def _times(event: Event) -> str:
    start, end = event.ranges["cohort" if event.kind == "cohort" else "period"]
    if event.kind == "step":
        return f"{event.departure.start if isinstance(event.departure, KnownStep) else start:g}"
    return ages_label(start, end) if np.isinf(end) else years_label(start, end)


def _ages(fit: TrendFit, event: Event) -> str:
    start, end = event.ranges["age"]
    edges = fit.problem.change_grid.edges["age"]
    is_all = start <= edges[0] and end >= edges[-1] and len(edges) > 2
    return _at(fit, start, end, is_all)


def _at(fit: TrendFit, start: float, end: float, is_all: bool = False) -> str:
    origin = fit.data.grid.origin
    if origin != "birth":
        span = f"{start:g} or more" if np.isinf(end) else f"{start:g} to {end:g}"
        return f"at any time since {origin}" if is_all else f"at {span} years since {origin}"
    if is_all:
        return "at all ages" if start == 0 else f"at all ages from {start:g}"
    return f"at {'age' if end - start == 1 else 'ages'} {ages_label(start, end)}"


def _peak(fit: TrendFit, event: Event) -> str:
    if event.departure.shapes.shape[1] == 1:
        return ""
    profile = profile_frame(fit, event, 0.05)
    profile = profile[profile["expected"] * profile["ratio"] >= _SHARE_OF_A_PEAK * profile["events"].sum()]
    sizes = np.log(profile["ratio"]) * np.sign(event.log_ratio)
    if not len(sizes) or sizes.max() < _NOTABLE_PEAK * abs(event.log_ratio):
        return ""
    peak = profile.loc[sizes.idxmax()]
    size = f"{peak['ratio']:.1f} times" if peak["ratio"] >= _LARGE_RATIO else _percent(peak["ratio"])
    return f", most {_at(fit, peak['age_start'], peak['age_end'])} ({size})"


def _percent(ratio: float) -> str:
    percent = f"{100 * (ratio - 1):+.0f}%"
    return "0%" if percent[1:] == "0%" else percent


def _rounded(count: float) -> str:
    """To two significant digits, but no fractions."""
    digits = int(np.floor(np.log10(max(count, 1))))
    return f"{round(count, min(1 - digits, 0)):,.0f}"
