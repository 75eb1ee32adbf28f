"""``apcreg fit``: a hazard surface, with its summary, plot and cells."""

import argparse
from typing import Any

import apcreg
from apcreg._errors import DataError
from apcreg.cli._known import KNOWN_FLAGS, add_known_flags, add_share_flag
from apcreg.cli._messages import summary_in_shell_terms
from apcreg.cli._options import given
from apcreg.cli._output import add_plot_and_csv_flags, plot_and_csv_paths, write_plot_and_csv
from apcreg.cli._reading import describe, input_names, read
from apcreg.cli._reference import add_reference_flags, read_reference, reference_advice, reference_files
from apcreg.lexis._grid import PLANES

HELP = "fit a hazard surface to a file"
DESCRIPTION = "Fit a hazard surface, print its summary, and write its plot and the fitted cells."
EXAMPLES = """\
example, with data that come with the package:
  python -c "import apcreg; apcreg.datasets.load('bladder_it').to_csv('bladder.csv', index=False)"
  apcreg fit bladder.csv --events cases --exposure person_years --age age --period period

what changed, in a pair of files from the Human Mortality Database:
  apcreg fit Deaths_1x1.txt --exposure Exposures_1x1.txt --events Male --model trend

small areas that share a trend, with each one's ratio to it:
  apcreg fit deaths.csv --by area --share area

one row a person, on five-year cells:
  apcreg fit people.csv --origin birth --entry entry --exit exit --event dead --age 5 --period 5
"""

_FIT_FLAGS = {
    "lexis": ("penalty", "kappa", "criterion", "order", "scale", "holdout"),
    "trend": ("changes", "share", *KNOWN_FLAGS),
}
_OWN_MAPS = {"lexis": ("ratio",), "trend": ("trend", "changes")}
_PLOT_FLAGS = ("what", "plane", "per")


def add_flags(parser: argparse.ArgumentParser) -> None:
    _add_model_flags(parser)
    add_known_flags(parser)
    add_reference_flags(parser)
    _add_output_flags(parser)


def run(options: argparse.Namespace) -> None:
    plot, cells = plot_and_csv_paths(options, [*input_names(options), *reference_files(options)])
    options.model = options.model or ("trend" if options.share else "lexis")
    _check_flags(options)
    table = read(options)
    kind: Any = apcreg.TrendModel if options.model == "trend" else apcreg.LexisModel
    reference, about_reference = read_reference(options, table)
    with reference_advice():
        if options.formula is None:
            model = kind(table, reference=reference)
        else:
            model = kind.from_formula(options.formula, table, reference=reference, eval_env={})
    results = model.fit(**given(options, _FIT_FLAGS[options.model]))
    fitted = summary_in_shell_terms(results.summary(per=options.per), options)
    summary = "\n\n".join([describe(table), *about_reference, fitted])
    choices = given(options, _PLOT_FLAGS)
    draw = results.plot_ratios if options.share and not (options.what or options.plane) else None
    if options.model == "trend" and len(results.changes):
        choices.setdefault("what", "changes")
    if reference is not None:
        choices.setdefault("what", "ratio")
    write_plot_and_csv(results, plot, cells, choices, draw=draw)
    print(f"{summary}\n\nWrote {plot} and {cells}.", flush=True)


def _check_flags(options: argparse.Namespace) -> None:
    other = "lexis" if options.model == "trend" else "trend"
    for name in given(options, _FIT_FLAGS[other]):
        flag = "--shock or --step" if name == "known" else f"--{name}"
        raise DataError(f"{flag} belongs to --model {other}. Leave it out, or choose that model.")
    if options.what in _OWN_MAPS[other] and not (options.what == "ratio" and options.reference):
        raise DataError(
            f"--what {options.what} belongs to --model {other}. Choose that model or another map."
        )


def _add_model_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model").add_argument
    add(
        "--model",
        choices=tuple(_FIT_FLAGS),
        help="trend names what changed; lexis (default, unless --share is given) takes a --penalty",
    )
    add("--changes", action=argparse.BooleanOptionalAction, help="trend: whether to search for changes")
    add_share_flag(add)
    add("--penalty", choices=("l0", "l1", "l2"), help="l0 (default) finds regions, l2 a smooth surface")
    add("--kappa", metavar="NUMBER", type=float, help="the penalty's strength (default: from the data)")
    add("--criterion", metavar="NAME", help="what chooses kappa: mdl, ebic, reml, bic, aic or cv")
    add("--order", metavar="N", type=int, help="the order of the penalized differences")
    add("--scale", metavar="SCALE", type=_scale, help="X2 or a number, for overdispersed counts")
    add("--holdout", metavar="SHARE", type=float, help="the share kept for valid intervals, such as 0.5")
    add("--formula", help="unpenalized terms, as in 'events ~ C(age)'")


def _add_output_flags(parser: argparse.ArgumentParser) -> None:
    add = add_plot_and_csv_flags(parser, "fit", "the fitted cells")
    add(
        "--what",
        choices=("hazard", "change", "ratio", "trend", "changes"),
        help="the hazard, its yearly change, its ratio to --reference or --formula, or a trend's parts",
    )
    add("--plane", choices=PLANES, help="the axes of the plot")


def _scale(text: str) -> str | float:
    try:
        return "X2" if text.upper() == "X2" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give X2 or a number; got {text!r}") from None
