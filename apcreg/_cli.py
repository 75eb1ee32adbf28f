"""The ``apcreg`` command."""

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import apcreg
from apcreg._errors import DataError
from apcreg._files import written_whole
from apcreg._flags import FIT_FLAGS, RECORD_FLAGS, TABLE_FLAGS, build_parser
from apcreg.base._summary import spreadsheet_text
from apcreg.lexis._grid import AXES
from apcreg.lexis._table import LexisTable

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    options = build_parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")

    def report(kind: str, message: Any) -> None:
        print(f"apcreg: {kind}: {_in_shell_terms(str(message), options)}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: report("warning", message)
        try:
            _fit(options)
        except DataError as error:
            report("error", error)
        except BrokenPipeError:
            # The reader has left, so Python must not try to flush to it at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except OSError as error:
            report("error", f"{error.filename}: {error.strerror}." if error.filename else error)
        except MemoryError:
            report("error", "There is not enough memory. Use wider intervals or fewer strata.")
        except KeyboardInterrupt:
            report("error", "Interrupted.")
            return 130
        else:
            return 0
    return 1


def _fit(options: argparse.Namespace) -> None:
    plot, cells = _output_paths(options)
    table = _read(options)
    if options.formula is None:
        model = apcreg.LexisModel(table)
    else:
        model = apcreg.LexisModel.from_formula(options.formula, table, eval_env={})
    results = model.fit(**_given(options, FIT_FLAGS))
    summary = f"{table}\n\n{_dropped_text(table)}{results.summary()}"
    # Both files are complete before either replaces an earlier one.
    with written_whole(plot) as plot_scratch, written_whole(cells) as cells_scratch:
        _write_plot(results, plot_scratch, _given(options, ("what", "plane", "per")))
        _write_cells(results.to_frame(), cells_scratch)
    print(f"{summary}\n\nWrote {plot} and {cells}.", flush=True)


def _read(options: argparse.Namespace) -> LexisTable:
    where: dict[str, list[str]] = {}
    for column, value in options.where or ():
        where.setdefault(column, []).append(value)
    shared: dict[str, Any] = {"where": where, **_given(options, ("by", "decimal", "encoding", "sheet"))}
    axes = _given(options, AXES)
    for_tables, for_records = _given(options, TABLE_FLAGS), _given(options, RECORD_FLAGS)
    if not for_records:
        return apcreg.read_table(options.file, **axes, **for_tables, **shared)
    if for_tables:
        raise DataError(
            f"{next(iter(for_tables))}= is for a table and {next(iter(for_records))}= for a file of records. "
            "Use the options of one kind."
        )
    if options.origin is None or options.event is None:
        raise DataError("A file of records needs origin= and event=, with exit= or duration=.")
    intervals = {name: _width_or_breaks(name, text) for name, text in axes.items()}
    return apcreg.read_records(options.file, **intervals, **for_records, **shared)


def _width_or_breaks(name: str, text: str) -> Any:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        raise DataError(
            f"For records, {name}= takes a width in years, such as 5, or breaks, such as 0,50,70,inf; got "
            f"{text!r}."
        ) from None
    return values[0] if len(values) == 1 else values


def _given(options: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _output_paths(options: argparse.Namespace) -> tuple[Path, Path]:
    """Checked before the fit, which can take a while."""
    stem = Path(Path(options.file).name.removesuffix(".gz")).stem
    plot, cells = Path(options.plot or f"{stem}_fit.png"), Path(options.csv or f"{stem}_fit.csv")
    if plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise DataError(f"--plot takes a name that ends in {', '.join(_PLOT_SUFFIXES)}; got {str(plot)!r}.")
    if plot.resolve() == cells.resolve():
        raise DataError("--plot and --csv name the same file. Give each its own.")
    inputs = [Path(name).expanduser() for name in (options.file, options.exposure) if name]
    for flag, path in (("--plot", plot), ("--csv", cells)):
        if path.exists() and any(source.exists() and source.samefile(path) for source in inputs):
            raise DataError(f"{flag} would overwrite the input {str(path)!r}. Choose another name.")
        if path.exists() and not path.is_file():
            raise DataError(f"{flag} needs the name of a regular file, which {str(path)!r} is not.")
        if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise DataError(f"The folder {str(path.parent)!r} is missing or read-only. Change {flag}.")
    return plot, cells


def _dropped_text(table: LexisTable) -> str:
    if table.dropped.empty:
        return ""
    return f"Left out:\n{table.dropped.to_string(index=False, float_format='{:,.10g}'.format)}\n\n"


def _write_plot(results: Any, path: Path, choices: dict[str, Any]) -> None:
    import matplotlib

    matplotlib.use("Agg")
    import matplotlib.pyplot as plt

    axes = results.plot(**choices)
    figure = getattr(axes, "flat", [axes])[0].figure
    try:
        figure.savefig(path, dpi=150, bbox_inches="tight")
    finally:
        plt.close(figure)


def _write_cells(frame: pd.DataFrame, path: Path) -> None:
    def safe(value: Any) -> Any:
        return spreadsheet_text(value) if isinstance(value, str) else value

    text = {name: frame[name].astype(object).map(safe) for name in frame if frame[name].dtype.kind == "O"}
    frame = frame.assign(**text).rename(columns=safe)
    # Excel reads UTF-8 only after a byte-order mark, which other programs are spared if it is not needed.
    content = frame.to_csv(index=False, lineterminator="\n")
    path.write_bytes(content.encode("ascii" if content.isascii() else "utf-8-sig"))


def _in_shell_terms(message: str, options: argparse.Namespace) -> str:
    """Rewrite the Python arguments that a message names as flags."""

    def flag(match: re.Match[str]) -> str:
        if match[1] not in vars(options):
            return match[0]
        return "--" + match[1].replace("_", "-") + (" " if match[2] else "")

    message = re.sub(r"where=\{'([^']*)': \[?'([^']*)'\]?\}", r"--where '\1=\2'", message)
    message = re.sub(
        r"dayfirst=(True|False)", lambda m: "--dayfirst" if m[1] == "True" else "--no-dayfirst", message
    )
    message = message.replace(" The table's `dropped` lists them.", "")
    return re.sub(r"(?<![\w'(-])([a-z_]+)=(?=([\w'\"\[{-])?)", flag, message)
