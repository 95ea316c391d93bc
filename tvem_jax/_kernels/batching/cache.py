"""Compiled kernels on disk.

JAX's own cache is one per process and belongs to the user, and a hit there still pays for tracing. This
one stores whole executables under the kernel's signature.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import pickle
import platform
import stat
import sys
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import scipy
from jax.experimental import serialize_executable

from tvem_jax._support.files import replacing
from tvem_jax._version import __version__

from .settings import settings_in_force

_MAX_BYTES = 2**30
_PACKAGE = Path(__file__).parents[2]


def folder() -> Path | None:
    """`TVEM_CACHE_DIR`, or the user's cache folder; None if `TVEM_CACHE` is 0."""
    if os.environ.get("TVEM_CACHE", "").lower() in ("0", "off", "false", "no"):
        return None
    if chosen := os.environ.get("TVEM_CACHE_DIR"):
        return Path(chosen)
    import platformdirs

    return platformdirs.user_cache_path("tvem-jax", appauthor=False)


def entry_for(signature: str, device: Any) -> Path | None:
    """Where such a kernel is kept, if there is a cache. Call it under the settings that the kernel is traced with."""
    if (home := _private_folder()) is None:
        return None
    hardware = f"{device.client.platform_version} {device.device_kind} {device.id}"
    name = f"{_environment()} {settings_in_force()} {hardware} {signature}"
    return home / f"{hashlib.sha256(name.encode()).hexdigest()}.kernel"


def load(entry: Path, device: Any) -> Any | None:
    """The executable, if the entry exists and is sound. A cache that fails only costs time."""
    try:
        content = entry.read_bytes()
    except OSError:
        return None
    if hashlib.sha256(content[32:]).digest() == content[:32]:
        with contextlib.suppress(Exception):
            _link_lapack(device)
            code, inputs, outputs = pickle.loads(content[32:])
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, backend=device.client, execution_devices=[device]
            )
    discard(entry)
    return None


def store(entry: Path, executable: Any) -> None:
    """Only for an executable that was just compiled: XLA leaves the machine code out of one that was loaded."""
    with contextlib.suppress(Exception):
        content = pickle.dumps(serialize_executable.serialize(executable))
        with replacing(entry) as draft:
            draft.write_bytes(hashlib.sha256(content).digest() + content)
        _trim(entry.parent)


def discard(entry: Path) -> None:
    with contextlib.suppress(OSError):
        entry.unlink()


def _private_folder() -> Path | None:
    """Entries are code, so only a folder that nobody else can write to will do."""
    if (home := folder()) is None:
        return None
    try:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = home.stat()
    except OSError:
        return None
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)):
        return None
    return home


@cache
def _environment() -> str:
    """All that machine code depends on. Nodes with different processors may share a home folder."""
    processor = platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    versions = (__version__, sys.version, jax.__version__, jaxlib.__version__, np.__version__, scipy.__version__)
    return f"{_source_digest()} {versions} {platform.machine()} {processor} {os.environ.get('XLA_FLAGS')}"


def _source_digest() -> str:
    """Of the whole package: a kernel compiles in whatever it imports, and a list of such files would go stale."""
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(_PACKAGE).as_posix() for path in _PACKAGE.rglob("*.py")):
        with contextlib.suppress(OSError):  # such as an editor's lock, which is a link to nothing
            digest.update(name.encode() + b"\0" + (_PACKAGE / name).read_bytes())
    return digest.hexdigest()


@cache
def _link_lapack(device: Any) -> None:
    """JAX binds LAPACK while it lowers a call to it. A loaded kernel would find it unbound, and crash."""
    matrix = jax.ShapeDtypeStruct((2, 2), np.float32, sharding=jax.sharding.make_single_device_sharding(device))
    jax.jit(jax.lax.linalg.qr).lower(matrix)


def _trim(home: Path) -> None:
    entries = sorted(((entry.stat(), entry) for entry in home.glob("*.kernel")), key=lambda e: -e[0].st_mtime)
    total = 0
    for status, entry in entries:
        total += status.st_size
        if total > _MAX_BYTES:
            entry.unlink()
