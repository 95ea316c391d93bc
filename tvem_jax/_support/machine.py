"""How much memory this process may use."""

from __future__ import annotations

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

from .errors import InputError

_MEMBERSHIPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


def memory_limit() -> float:
    """In bytes: `TVEM_MEMORY_GB` if that is set, else what the machine, container or batch job has."""
    if not (setting := os.environ.get("TVEM_MEMORY_GB")):
        return machine_bytes()
    with contextlib.suppress(ValueError):
        if float(setting) > 0:
            return float(setting) * 1e9
    raise InputError(f"TVEM_MEMORY_GB must be a number of gigabytes above 0, got {setting!r}.")


@cache
def machine_bytes() -> float:
    """The machine's memory, or less in a container or a batch job."""
    limits = [_physical_bytes()]
    for path in _limit_files():
        with contextlib.suppress(ValueError, OSError):  # "max" means none
            limits.append(int(path.read_text()))
    return min(limits)


def _physical_bytes() -> float:
    if sys.platform == "win32":
        import psutil

        return psutil.virtual_memory().total
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (ValueError, OSError):
        return math.inf


def _limit_files() -> Iterator[Path]:
    """Of this process's control group and all above it: a job's limit is on a parent, and a container's on the root."""
    groups = {"": "/", "memory": "/"}  # by controller; version 2 names none
    with contextlib.suppress(ValueError, OSError):
        for line in _MEMBERSHIPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), path)
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = PurePosixPath(groups[controller].lstrip("/"))
        yield from (_GROUPS / controller / group / name for group in (own, *own.parents))
