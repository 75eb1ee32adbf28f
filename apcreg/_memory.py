"""Refusing work that cannot fit in memory, before it starts."""

import os
from pathlib import Path

from apcreg._errors import DataError

# Any machine that can import pandas has this much to spare, so small work skips the look-up.
_ALWAYS_AVAILABLE = 100e6
# The limit of a container, in versions 2 and 1 of Linux's control groups.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(n_bytes: float, work: str, remedy: str) -> None:
    """Raise a DataError if ``work``, such as "A smooth fit of 2,000,000 cells", needs too many bytes."""
    if n_bytes <= _ALWAYS_AVAILABLE:
        return
    available = available_memory()
    if n_bytes > available:
        raise DataError(
            f"{work} needs about {n_bytes / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            f"are available. {remedy}"
        )


def available_memory() -> float:
    """The bytes that this process may still take; infinite where the system does not say."""
    try:
        import resource

        page = os.sysconf("SC_PAGE_SIZE")
        physical = page * os.sysconf("SC_PHYS_PAGES")
    except (ImportError, ValueError, OSError):
        return float("inf")
    mapped, resident = (page * pages for pages in _numbers_in("/proc/self/statm")[:2] or (0, 0))
    room = [physical - resident]
    for path in _CONTAINER_LIMITS:
        room += [limit - resident for limit in _numbers_in(path)]
    address_limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_limit != resource.RLIM_INFINITY:
        room.append(address_limit - mapped)
    return max(min(room), 0)


def _numbers_in(path: str) -> list[int]:
    try:
        return [int(word) for word in Path(path).read_text().split() if word.isdigit()]
    except OSError:
        return []
