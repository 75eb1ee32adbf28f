"""Net and local drifts, and the age, period and cohort curves of the classical model."""

from typing import Any, NamedTuple

import numpy as np

from apcreg._typing import Floats
from apcreg.forecasting.future._history import ages_label, years_label
from apcreg.lexis._squares import longest_chain
from apcreg.lexis._table import LexisTable
from apcreg.models.classical._model import APCModel
from apcreg.output._strata import stacked
from apcreg.reporting._section import DoesNotApply, Section
from apcreg.reporting._study import Study
from apcreg.reporting._words import interval_name, percent, spans, yearly_change

# Five-year squares are the custom. The others serve short tables and those in wider groups.
_WIDTHS = (5.0, 1.0, 10.0, 2.0, 3.0, 4.0)
_LEAST_INTERVALS = 3
# Each age group has an equal say in the net drift, so those with fewer events a cell are left out.
_LEAST_EVENTS_A_CELL = 3.0
# The first cohorts to pass this age had almost nobody left, and their limits would swamp the pictures.
_OLDEST = 100
_MARGIN = 3.0
_CURVES = {
    "local_drift": "The yearly change at each age, with the net drift.",
    "longitudinal_age": "The rates that the middle cohort has as it ages.",
    "period_ratio": "Each period against the middle one. The curve holds the net drift.",
    "cohort_ratio": "Each cohort against the middle one. This curve holds the net drift too.",
}


class _Squares(NamedTuple):
    """The part of a table that can be cut into squares of one width."""

    age: tuple[float, float]
    period: tuple[float, float]
    width: float

    def of(self, table: LexisTable) -> LexisTable:
        return table.restrict(age=self.age, period=self.period).coarsen(age=self.width, period=self.width)

    def code(self, table: str) -> str:
        cut = f"{table}.restrict(age={self.age!r}, period={self.period!r})"
        return f"{cut}.coarsen(age={self.width!r}, period={self.width!r})"


def write(study: Study, section: Section) -> None:
    if not study.counts_from_birth:
        raise DoesNotApply(f"The model is one of ages, and the table counts years since {study.grid.origin}.")
    study.periods(_LEAST_INTERVALS, "The age-period-cohort model")
    views = {}
    for key in study.parts:
        with section.optional(study.about(key, "There are no drifts.")):
            views[key] = _fit(study, section, key)
    if not views:
        reasons, section.gaps = section.gaps, []
        raise DoesNotApply(" ".join(reasons))
    section.lead = (
        "The classical model splits the rates into curves for age, period and cohort. The net drift is the "
        "yearly change over all ages, and a local drift that at one age. No data can tell whether a steady "
        "drift belongs to periods or to cohorts."
    )
    section.methods.append("drifts")
    if shown := {key: view for key, view in views.items() if key in study.shown}:
        for function, caption in _CURVES.items():
            section.draw(caption, _draw, study, shown, function)
    drifts = stacked(study.by, {key: view["local_drift"].reset_index() for key, view in views.items()})
    labels = study.stratum_labels(drifts) | {"Middle of the age group": drifts["time"].map("{:g}".format)}
    numbers = {
        "Change a year": drifts["estimate"].map(percent),
        "95% limits": spans(drifts["ci_lower"], drifts["ci_upper"], percent),
    }
    section.tabulate("Local drifts", "local_drifts", drifts.rename(columns={"time": "age"}), labels, numbers)
    curves = stacked(study.by, {key: view.to_frame() for key, view in views.items()})
    section.tabulate("All curves of the model", "age_period_cohort", curves)


def _fit(study: Study, section: Section, key: Any) -> Any:
    squares = _choose_squares(study.parts[key])
    table = squares.of(study.parts[key])
    model: Any = APCModel(table)
    fit = model.fit("APC")
    # Counts that vary less than Poisson ones do so by chance, which must not narrow the limits.
    scale = "X2" if fit.pearson_chi2 > fit.df_resid > 0 else None
    view = model.fit("APC", scale=scale).estimable_functions()
    section.code += [
        f"squares = {squares.code(f'table.split()[{key!r}]' if study.by else 'table')}",
        f"print(apcreg.APCModel(squares).fit('APC', scale={scale!r}).estimable_functions().summary())",
    ]

    drift = view["net_drift"].iloc[0]
    change = yearly_change(drift["estimate"], drift["ci_lower"], drift["ci_upper"])
    where = f"Over {years_label(*squares.period)} and the ages {ages_label(*squares.age)}"
    if key in study.shown:
        section.find(study.about(key, f"{where}, the rate at a given age {change}: the net drift."))
        section.find(study.about(key, _local_drifts(view, table.breaks["age"])))
    section.notes.append(
        f"The model is fitted on {squares.width:g}-year squares that end with the latest whole period. Ages "
        f"from {_OLDEST} on, and those that do not fill a square or have under {_LEAST_EVENTS_A_CELL:g} "
        f"events in one, are left out."
    )
    return view


def _local_drifts(view: Any, ages: Floats) -> str:
    if not view.tests.loc["all local drifts = net drift", "pvalue"] < 0.05:
        return "The drifts of the age groups do not clearly differ."
    drifts = view["local_drift"]["estimate"].dropna()
    lowest, highest = (
        f"{percent(drifts[age])} a year at ages {interval_name(ages, age)}"
        for age in (drifts.idxmin(), drifts.idxmax())
    )
    return f"The drift differs by age, from {lowest} to {highest}."


def _draw(study: Study, views: dict[Any, Any], function: str, ax: Any) -> None:
    for key, view in views.items():
        view.plot(function, per=study.per, label=study.name(key) or None, ax=ax)
    _fit_to_estimates(ax)
    if ax.get_legend():
        by_label = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
        ax.legend(by_label.values(), by_label, frameon=False, fontsize=9)


def _fit_to_estimates(ax: Any) -> None:
    """The limits of a cohort with few events must not flatten the whole curve."""
    if ax.get_yscale() == "log":
        estimates = np.concatenate([line.get_ydata() for line in ax.lines])
        low, high = ax.get_ylim()
        ax.set_ylim(max(low, np.nanmin(estimates) / _MARGIN), min(high, np.nanmax(estimates) * _MARGIN))


def _choose_squares(table: LexisTable) -> _Squares:
    for width in _WIDTHS:
        # Ages are counted from the youngest, and periods back from the latest.
        ages = longest_chain(table.breaks["age"], width)
        periods = -longest_chain(-table.breaks["period"][::-1], width)[::-1]
        if min(len(ages), len(periods)) <= _LEAST_INTERVALS:
            continue
        squares = _Squares(_ends(ages), _ends(periods), width)
        events = squares.of(table).events.reshape(len(ages) - 1, -1)
        is_filled = (events.mean(axis=1) >= _LEAST_EVENTS_A_CELL) & (ages[:-1] < _OLDEST)
        runs = np.flatnonzero(np.diff(np.concatenate([[0], is_filled, [0]]))).reshape(-1, 2)
        start, stop = max(runs, key=lambda run: run[1] - run[0], default=(0, 0))
        if stop - start >= _LEAST_INTERVALS:
            return squares._replace(age=_ends(ages[start : stop + 1]))
    raise DoesNotApply(
        f"The model needs {_LEAST_INTERVALS} age groups and {_LEAST_INTERVALS} periods of one width, with "
        f"{_LEAST_EVENTS_A_CELL:g} or more events a cell. The table is too short, too sparse or too uneven."
    )


def _ends(edges: Floats) -> tuple[float, float]:
    return float(edges[0]), float(edges[-1])
