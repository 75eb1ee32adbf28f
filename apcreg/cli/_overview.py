"""``apcreg overview``: every stratum in one ranked table and one forest plot."""

import argparse

import apcreg
from apcreg.cli._forecast import add_future_flags, future_exposure, inputs_with_future
from apcreg.cli._known import KNOWN_FLAGS, add_known_flags
from apcreg.cli._messages import naming, summary_in_shell_terms
from apcreg.cli._options import given
from apcreg.cli._output import add_plot_and_csv_flags, plot_and_csv_paths, write_plot_and_csv
from apcreg.cli._reading import describe, read
from apcreg.measures.standardized._standards import STANDARDS

HELP = "rank the strata of a file by their recent change"
DESCRIPTION = "Fit and forecast every stratum, print the ranked table, and write it and a forest plot."
EXAMPLES = """\
which cancers are rising, on all cores:
  apcreg overview cases.csv --by site --by sex --n-jobs -1

with numbers of cases in 2039, from one population projection by sex:
  apcreg overview cases.csv --by site --by sex --future-exposure projection.csv --until 2040
"""


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("overview").add_argument
    add("--standard", choices=tuple(STANDARDS), help="the standard population (default: world)")
    add(
        "--years",
        metavar="N",
        type=float,
        help="the last years that the change is averaged over (default: 10)",
    )
    add("--changes", action=argparse.BooleanOptionalAction, help="whether to search for changes")
    add("--n-jobs", metavar="N", type=int, help="workers for the strata; -1 for all cores")
    add_future_flags(parser)
    add_known_flags(parser)
    add_plot_and_csv_flags(parser, "overview", "a row for each stratum")


def run(options: argparse.Namespace) -> None:
    plot, rows = plot_and_csv_paths(options, inputs_with_future(options))
    table = read(options)
    choices = given(options, ("standard", "years", "until", "changes", "n_jobs", *KNOWN_FLAGS))
    exposure = future_exposure(options, table)
    with naming(exposure="--future-exposure"):
        overview = apcreg.overview(table, exposure=exposure, **choices)
    summary = summary_in_shell_terms(overview.summary(per=options.per), options, exposure="--future-exposure")
    write_plot_and_csv(overview, plot, rows, {})
    print(describe(table), summary, f"Wrote {plot} and {rows}.", sep="\n\n", flush=True)
