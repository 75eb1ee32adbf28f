"""Repeated work: workers through joblib, a progress bar, and BLAS threads."""

import numbers
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from apcreg._errors import DataError

_Result = TypeVar("_Result")

# Quick work shows no bar.
_PROGRESS_DELAY = 2
_step_counter: ContextVar[Any] = ContextVar("step_counter", default=None)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def with_progress(items: Iterable[Any], label: str, total: int | None = None) -> Iterable[Any]:
    """Show a bar once the work has taken two seconds, in a terminal or a notebook only."""
    if not _is_watched():
        return items
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, delay=_PROGRESS_DELAY, leave=False)


@contextmanager
def progress(label: str) -> Iterator[None]:
    """Likewise for work of unknown length: count each ``tick()`` within, however deep the call."""
    if _step_counter.get() is not None or not _is_watched():
        yield
        return
    from tqdm import tqdm

    # Steps differ widely in length, so the clock is read at each.
    with tqdm(desc=label, unit=" steps", delay=_PROGRESS_DELAY, leave=False, miniters=1) as counter:
        token = _step_counter.set(counter)
        try:
            yield
        finally:
            _step_counter.reset(token)


def tick() -> None:
    if (counter := _step_counter.get()) is not None:
        counter.update()


@cache
def _thread_pools(_n_modules: int) -> Any:
    """Finding the loaded libraries is slow, so it is redone only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Our dense blocks are too small to gain from BLAS threads, and one thread rounds the same everywhere."""
    with _thread_pools(len(sys.modules)).limit(limits=1):
        yield


def _on_one_thread(task: Callable[[Any], _Result], item: Any) -> _Result:
    with one_thread():
        return task(item)


def check_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise DataError(f"n_jobs must be a number of workers, or -1 for all cores; got {n_jobs!r}.")


def run_all(
    task: Callable[[Any], _Result], items: Sequence[Any], n_jobs: int | None, label: str
) -> list[_Result]:
    """``task`` of each item, in order. Items carry their own seeds, so the workers do not matter."""
    check_jobs(n_jobs)
    if n_jobs == 1 or (n_jobs is None and "joblib" not in sys.modules):
        return [task(item) for item in with_progress(items, label)]
    import joblib

    if joblib.effective_n_jobs(n_jobs) == 1:
        return run_all(task, items, 1, label)
    streams = getattr(joblib.parallel.get_active_backend()[0], "supports_return_generator", False)
    workers = joblib.Parallel(n_jobs, return_as="generator" if streams else "list")
    return list(
        with_progress(
            workers(joblib.delayed(_on_one_thread)(task, item) for item in items), label, len(items)
        )
    )
