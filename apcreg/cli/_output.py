"""Where the commands write, and how."""

import argparse
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from apcreg._errors import DataError
from apcreg._files import written_whole
from apcreg.output._csv import csv_bytes

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def default_name(options: argparse.Namespace, suffix: str) -> str:
    """The input's name and the command's, in the current folder: ``deaths_fit.png``."""
    stem = Path(Path(options.file).name.removesuffix(".gz")).stem
    return f"{stem}_{options.command}{suffix}"


def add_plot_and_csv_flags(parser: argparse.ArgumentParser, command: str, rows: str) -> Any:
    """Returns the function that adds further flags to their group."""
    add = parser.add_argument_group("output").add_argument
    add("--plot", metavar="PATH", help=f"a .png, .pdf or .svg (default: FILE's name + _{command}.png, here)")
    add("--csv", metavar="PATH", help=f"{rows} (default: FILE's name + _{command}.csv, here)")
    add("--per", metavar="NUMBER", type=float, help="the unit of person-years shown, such as 100000")
    return add


def plot_and_csv_paths(options: argparse.Namespace, inputs: Iterable[str]) -> tuple[Path, Path]:
    """Checked before the fit, which can take a while."""
    plot = Path(options.plot or default_name(options, ".png")).expanduser()
    cells = Path(options.csv or default_name(options, ".csv")).expanduser()
    if plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise DataError(f"--plot takes a name that ends in {', '.join(_PLOT_SUFFIXES)}; got {str(plot)!r}.")
    if plot.resolve() == cells.resolve():
        raise DataError("--plot and --csv name the same file. Give each its own.")
    check_outputs({"--plot": plot, "--csv": cells}, inputs)
    return plot, cells


def check_outputs(outputs: Mapping[str, Path], inputs: Iterable[str]) -> None:
    """Refuse a path, named by its flag, that cannot be written or that is an input."""
    sources = [Path(name).expanduser() for name in inputs]
    for flag, path in outputs.items():
        if path.exists() and any(source.exists() and source.samefile(path) for source in sources):
            raise DataError(f"{flag} would overwrite the input {str(path)!r}. Choose another name.")
        if path.exists() and not path.is_file():
            raise DataError(f"{flag} needs the name of a regular file, which {str(path)!r} is not.")
        if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise DataError(f"The folder {str(path.parent)!r} is missing or read-only. Change {flag}.")


def write_plot_and_csv(
    results: Any,
    plot: Path,
    cells: Path,
    plot_choices: dict[str, Any],
    others: Mapping[Path, Any] | None = None,
    draw: Callable[[], Any] | None = None,
) -> None:
    """``others`` are further frames, by path, and ``draw`` makes another plot than the results' usual one.

    All files are complete before any replaces an earlier one.
    """
    with ExitStack() as files:
        _write_plot(draw or partial(results.plot, **plot_choices), files.enter_context(written_whole(plot)))
        for path, frame in {cells: results.to_frame(), **(others or {})}.items():
            files.enter_context(written_whole(path)).write_bytes(csv_bytes(frame))


def _write_plot(draw: Callable[[], Any], path: Path) -> None:
    import matplotlib

    matplotlib.use("Agg")
    import matplotlib.pyplot as plt

    axes = draw()
    figure = getattr(axes, "flat", [axes])[0].figure
    try:
        figure.savefig(path, dpi=150, bbox_inches="tight")
    finally:
        plt.close(figure)
