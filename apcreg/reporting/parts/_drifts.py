"""Net and local drifts, and the age, period and cohort curves of the classical model."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg._typing import Floats
from apcreg.forecasting.future._history import ages_label, years_label
from apcreg.lexis._squares import longest_chain
from apcreg.lexis._table import LexisTable
from apcreg.models.classical._model import APCModel
from apcreg.reporting._groups import Group
from apcreg.reporting._section import DoesNotApply, Section, noting_warnings
from apcreg.reporting._sentences import gathered, headed, names_of
from apcreg.reporting._study import Study
from apcreg.reporting._words import capital, interval_name, percent, spans, yearly_change
from apcreg.reporting.charts._lines import LineChart, Trace, line_chart

# Five-year squares are the custom. The others serve short tables and those in wider groups.
_WIDTHS = (5.0, 1.0, 10.0, 2.0, 3.0, 4.0)
_LEAST_INTERVALS = 3
# Each age group has an equal say in the net drift, so those with fewer events a cell are left out.
_LEAST_EVENTS_A_CELL = 3.0
# The first cohorts to pass this age had almost nobody left, and their limits would swamp the pictures.
_OLDEST = 100
_CURVES = {
    "local_drift": ("the yearly change at each age", "Age (years)", "Percent a year"),
    "longitudinal_age": ("the rates of the middle cohort as it ages", "Age (years)", ""),
    "period_ratio": ("each period against the middle one", "Calendar year", "Ratio"),
    "cohort_ratio": ("each cohort against the middle one", "Year of birth", "Ratio"),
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
    views, gaps = {}, {}
    for group in study.groups:
        try:
            views[group] = _fit(study, section, group)
        except (DataError, DoesNotApply) as error:
            gaps[group] = [f"There are no drifts. {error}"]
    section.gaps += gathered({group: gaps.get(group, []) for group in study.groups})
    if not views:
        raise DoesNotApply(" ".join(section.gaps))
    section.lead = (
        "For the specialist: the classical model splits the rates into curves for age, period and cohort. "
        "The net drift is the yearly change over all ages, and a local drift that at one age. No data can "
        "tell whether a steady drift belongs to periods or to cohorts, so both curves hold it."
    )
    section.methods.append("drifts")
    for alike in study.together(group for group in study.leading if group in views):
        section.charts += [_chart(study, {x: views[x] for x in alike}, function) for function in _CURVES]

    def columns(frame: pd.DataFrame) -> tuple[dict[str, Any], dict[str, Any]]:
        numbers = {
            "Change a year": frame["estimate"].map(percent),
            "95% limits": spans(frame["ci_lower"], frame["ci_upper"], percent),
        }
        return {"Middle of the age group": frame["age"].map("{:g}".format)}, numbers

    drifts = {group: view["local_drift"].rename_axis("age").reset_index() for group, view in views.items()}
    study.tabulate(section, "Local drifts", "local_drifts", drifts, columns)
    curves = {group: view.to_frame() for group, view in views.items() if group in study.leading}
    study.tabulate(section, "These curves and the model's others", "age_period_cohort", curves)


def _fit(study: Study, section: Section, group: Group) -> Any:
    squares = _choose_squares(group.table)
    table = squares.of(group.table)
    model: Any = APCModel(table)
    # The page has no place for the warnings of a group that it does not describe.
    with noting_warnings(section.cautions if group in study.leading else []):
        fit = model.fit("APC")
        # Counts that vary less than Poisson ones do so by chance, which must not narrow the limits.
        scale = "X2" if fit.pearson_chi2 > fit.df_resid > 0 else None
        view = model.fit("APC", scale=scale).estimable_functions()
    section.code += study.code(
        [group],
        f"squares = {squares.code('<table>')}",
        f"print(apcreg.APCModel(squares).fit('APC', scale={scale!r}).estimable_functions().summary())",
    )
    if group in study.leading:
        drift = view["net_drift"].iloc[0]
        change = yearly_change(drift["estimate"], drift["ci_lower"], drift["ci_upper"])
        where = f"over {years_label(*squares.period)} and the ages {ages_label(*squares.age)}"
        sentence = f"{where}, the rate at a given age {change}: the net drift."
        section.sentences.append(
            f"{headed(group.label, sentence)} {_local_drifts(view, table.breaks['age'])}"
        )
        section.notes.append(
            f"The model is fitted on {squares.width:g}-year squares that end with the latest whole period, "
            f"shocks included. Ages from {_OLDEST} on, and those that do not fill a square or have under "
            f"{_LEAST_EVENTS_A_CELL:g} {study.noun} in one, are left out."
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


def _chart(study: Study, views: dict[Group, Any], function: str) -> LineChart:
    title, x_title, y_title = _CURVES[function]
    shared, names = names_of(list(views))
    unit = study.yardstick.per if function == "longitudinal_age" else 1.0
    curves = []
    for colour, (view, name) in enumerate(zip(views.values(), names, strict=True)):
        estimate, lower, upper = unit * view[function][["estimate", "ci_lower", "ci_upper"]].to_numpy().T
        curves.append(Trace("line", view[function].index, estimate, lower, upper, colour, name))
    base = {"local_drift": 0.0, "longitudinal_age": None}.get(function, 1.0)
    y_title = f"{y_title or capital(study.yardstick.cell_unit)}, with 95% limits"
    return line_chart(headed(shared, title), curves, y_title, x_title, is_log=base != 0, base=base)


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
