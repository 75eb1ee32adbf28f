"""Errors, warnings and the checks of plain arguments."""

import inspect
import numbers
import os
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from statsmodels.tools import sm_exceptions


class DataError(ValueError):
    """The data or an argument cannot be used as given."""


class DataWarning(UserWarning):
    """Some of the data was left out; the table's ``dropped`` says how much."""


class FitWarning(UserWarning):
    """A fit is usable but needs a second look."""


class ConvergenceWarning(FitWarning, sm_exceptions.ConvergenceWarning):
    """A fit stopped before it converged."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, however deep the call."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def errors_headed(label: str) -> Iterator[None]:
    """Begin the message of a DataError with a label, such as the name of a stratum."""
    try:
        yield
    except DataError as error:
        if not label:
            raise
        raise DataError(f"{label}: {error}") from error


@contextmanager
def headed(label: str) -> Iterator[None]:
    """Likewise for warnings too. It is not for workers, which may be threads."""
    with errors_headed(label), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    for warning in caught:
        warn(f"{label}: {warning.message}", warning.category)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 4) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise DataError(f"{name}={value!r} is not known. Use one of {', '.join(map(repr, choices))}.")


def check_flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise DataError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def check_positive(name: str, value: Any) -> float:
    if not is_number(value) or not 0 < value < float("inf"):
        raise DataError(f"{name} must be a positive, finite number; got {value!r}.")
    return float(value)


def check_count(name: str, value: Any, least: int) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise DataError(f"{name} must be a whole number, at least {least}; got {value!r}.")
    return int(value)


def check_fraction(name: str, value: Any) -> float:
    if not is_number(value) or not 0 < value < 1:
        raise DataError(f"{name} must lie strictly between 0 and 1; got {value!r}.")
    return float(value)
