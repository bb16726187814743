"""The memory at hand, for refusing an instance before it is allocated."""

import contextlib
from pathlib import Path

import psutil

from agileopt.errors import InputError

_ALWAYS_AVAILABLE = 1 << 24  # bytes; asking the system about less would take longer than a small solve
_CONTAINER_FILES = (("memory.max", "memory.stat"), ("memory/memory.limit_in_bytes", "memory/memory.stat"))


def available_bytes() -> int:
    """Return the free memory, within a container's limit and the process's own, if there are any."""
    limits = [psutil.virtual_memory().available]
    for limit, statistics in _CONTAINER_FILES:
        with contextlib.suppress(OSError, ValueError):
            ceiling = int(Path("/sys/fs/cgroup", limit).read_text())
            usage = dict(map(str.split, Path("/sys/fs/cgroup", statistics).read_text().splitlines()))
            limits.append(ceiling - int(usage.get("anon", usage.get("total_rss", 0))))
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (address_space := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            limits.append(address_space - process.memory_info().vms)
    return max(0, min(limits))


def is_small(size: float) -> bool:
    return size <= _ALWAYS_AVAILABLE


def require_memory(size: float, what: str) -> None:
    if not is_small(size) and size > (free := available_bytes()):
        raise InputError(f"{what} needs about {size / 1e9:.2f} GB of memory, and {free / 1e9:.2f} GB is free")
