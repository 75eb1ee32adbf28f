"""``apcreg forecast``: future rates and events, with a fan chart and, on request, a back-test."""

import argparse
import re
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import apcreg
from apcreg._errors import DataError
from apcreg.cli._known import KNOWN_FLAGS, add_known_flags, add_share_flag
from apcreg.cli._life_tables import add_life_table_flags, life_table_frame, life_table_notes, life_table_path
from apcreg.cli._messages import naming, summary_in_shell_terms
from apcreg.cli._options import given, number_list
from apcreg.cli._output import add_plot_and_csv_flags, plot_and_csv_paths, write_plot_and_csv
from apcreg.cli._reading import conditions, describe, input_names, read
from apcreg.cli._reference import add_reference_flags, read_reference, reference_advice, reference_files
from apcreg.forecasting._methods import METHODS, check_method
from apcreg.forecasting.future._exposure import for_all_strata
from apcreg.io._population import read_population
from apcreg.lexis._table import LexisTable, counts_of

HELP = "forecast the rates and the events of a file"
DESCRIPTION = "Forecast a table, print the totals, and write a fan chart and the future cells."
EXAMPLES = """\
rates for the next ten years, with the record of each method on the last ten:
  apcreg forecast cases.csv --backtest 10

numbers of cases up to and including 2039, from a population projection:
  apcreg forecast cases.csv --future-exposure projection.csv --until 2040

the life tables of two cohorts from age 65, continued to 120:
  apcreg forecast deaths.csv --until 2070 --life-table life.csv --life-cohort 1960,1970 \\
      --life-start 65 --closure kannisto

Lee-Carter on the last 30 years of a pair of files from the Human Mortality Database:
  apcreg forecast Deaths_1x1.txt --exposure Exposures_1x1.txt --events Male \\
      --method lee-carter --base-years 30
"""

_PLOTS = ("hazard", "events", "map", "change")
_METHOD_FLAGS = (
    "last_change",
    "blend",
    *KNOWN_FLAGS,
    "base_years",
    "jump_off",
    "uncertain_drift",
    "link",
    "n_periods",
    "recent",
    "cut_trend",
    "youngest_fitted",
    "youngest_forecast",
)


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = add_future_flags(parser)
    add("--method", choices=tuple(METHODS), default="trend", help="default: trend")
    add("--backtest", metavar="YEARS", type=float, help="also score all methods on so many held-out years")
    add("--long-term-rate", metavar="SHARE", type=float, help="the yearly fall in the long run, as 0.015")
    add("--convergence", metavar="YEARS", type=float, help="the years until that rate holds (default: 20)")
    add("--taper", metavar="AGES", type=number_list, help="where that rate fades to 0 (default: 85,110)")
    _add_method_flags(parser)
    add_known_flags(parser)
    add_reference_flags(parser)

    add = add_plot_and_csv_flags(parser, "forecast", "the future cells")
    add(
        "--what",
        choices=_PLOTS,
        help="a fan chart of rates or events, or a map of the rates or of their change",
    )
    add("--plot-age", metavar="AGES", type=number_list, help="a fan for each age, such as 50,65,80")
    add_life_table_flags(parser)


def add_future_flags(parser: argparse.ArgumentParser) -> Any:
    add = parser.add_argument_group("forecast").add_argument
    add("--until", metavar="YEAR", type=float, help="where the last period ends (default: ten years on)")
    add("--future-exposure", metavar="FILE", help="future person-years by age, period and --by columns")
    return add


def _add_method_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("options of the methods").add_argument
    add("--last-change", choices=("either", "shock", "step"), help="trend: whether a recent change lasts")
    add("--blend", action=argparse.BooleanOptionalAction, help="trend: whether plainer models have a say")
    add_share_flag(add)
    add("--base-years", metavar="N", type=float, help="lee-carter, constant: use only the last N years")
    add("--jump-off", choices=("fitted", "observed"), help="lee-carter: the rates to start from")
    add(
        "--uncertain-drift", action="store_true", default=None, help="lee-carter: allow for the drift's error"
    )
    add("--link", choices=("power5", "log"), help="nordpred: the link")
    add("--n-periods", metavar="N", type=int, help="nordpred: the five-year periods fitted")
    add("--recent", action=argparse.BooleanOptionalAction, help="nordpred: take the last ten years' slope")
    add("--cut-trend", metavar="SHARES", type=number_list, help="nordpred: such as 0,0.25,0.5,0.75")
    add("--youngest-fitted", metavar="AGE", type=float, help="nordpred: the youngest age in the fit")
    add("--youngest-forecast", metavar="AGE", type=float, help="nordpred: the youngest age that it forecasts")


def run(options: argparse.Namespace) -> None:
    inputs = [*inputs_with_future(options), *reference_files(options)]
    plot, cells = plot_and_csv_paths(options, inputs)
    life_tables = life_table_path(options, inputs, (plot, cells))
    choices = given(options, _METHOD_FLAGS)
    check_method(options.method, choices)
    if options.share and options.backtest is not None:
        raise DataError(
            "--backtest scores each group's own forecast, not a shared one. Leave out it or --share."
        )
    if options.what == "events" and options.future_exposure is None:
        raise DataError("--what events needs future person-years. Give --future-exposure.")
    if options.what in ("map", "change") and options.plot_age is not None:
        raise DataError(f"A map shows all ages. Leave out --plot-age or --what {options.what}.")
    if options.reference is not None and options.backtest is not None:
        raise DataError("--backtest scores the methods without a reference. Leave out one of the two.")

    table = read(options)
    reference, about_reference = read_reference(options, table)
    exposure = future_exposure(options, table)
    with reference_advice(), naming(exposure="--future-exposure"):
        arguments = given(options, ("until", "share", "long_term_rate", "convergence", "taper")) | choices
        future = apcreg.forecast(table, options.method, exposure=exposure, reference=reference, **arguments)
    summary = summary_in_shell_terms(future.summary(per=options.per), options, exposure="--future-exposure")
    parts = [describe(table), *about_reference, summary]
    if options.backtest is not None:
        parts.append(_backtest(table, options, choices))
    others = {}
    if life_tables is not None:
        others[life_tables] = life_table_frame(future, options)
        parts += life_table_notes(others[life_tables], options)
    plot_choices = {"age": options.plot_age, **given(options, ("what", "per"))}
    with naming(age="--plot-age"):
        write_plot_and_csv(future, plot, cells, plot_choices, others)
    *first, last = map(str, [plot, cells, *others])
    print(*parts, f"Wrote {', '.join(first)} and {last}.", sep="\n\n", flush=True)


def inputs_with_future(options: argparse.Namespace) -> list[str]:
    return [*input_names(options), *filter(None, [options.future_exposure])]


def future_exposure(options: argparse.Namespace, table: LexisTable) -> pd.DataFrame | None:
    if options.future_exposure is None:
        return None
    counts = counts_of(table)
    try:
        read_by = partial(read_population, options.future_exposure, where=conditions(options.where))
        return for_all_strata(lambda by: read_by(by=by), counts.strata, counts.totals()[1])
    except DataError as error:
        # The flags that name columns and formats are those of FILE, so advice to give one would not help.
        if not re.search(r"\b(?:age|period|exposure|sheet|decimal|encoding|century)=", str(error)):
            raise
        raise DataError(
            f"--future-exposure {Path(options.future_exposure).name!r} cannot be read as it is, and the "
            "flags for reading do not apply to it. Save it as a plain CSV file in UTF-8 with the columns "
            f"{', '.join(map(str, ['age', 'period', *table.by]))} and population."
        ) from error


def _backtest(table: LexisTable, options: argparse.Namespace, choices: dict[str, Any]) -> str:
    methods = {name: choices if name == options.method else {} for name in METHODS}
    with naming(years="--backtest"):
        scores = apcreg.backtest(table, options.backtest, methods=methods)
    # The first column counts the origins, and the last holds the notes.
    shown = scores[scores.iloc[:, 0] > 0].iloc[:, :-1].to_string(float_format="{:,.2f}".format, na_rep="-")
    return f"Back-test, {options.backtest:g} years ahead (errors of the total in percent):\n{shown}"
