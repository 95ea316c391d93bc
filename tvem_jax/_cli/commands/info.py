"""`tvem info`."""

from __future__ import annotations

import argparse
import platform
from importlib import metadata

import jax

from tvem_jax._kernels.batching import cache
from tvem_jax._support.machine import memory_limit
from tvem_jax._support.threads import worker_count
from tvem_jax._version import __version__

from .common import report

_PACKAGES = ("jax", "jaxlib", "numpy", "scipy", "shapely", "meshio", "matplotlib", "xarray", "zarr", "distributed")


def run(_: argparse.Namespace) -> int:
    report("tvem-jax", __version__)
    report("python", f"{platform.python_version()} on {platform.system()} {platform.machine()}")
    for name in _PACKAGES:
        try:
            report(name, metadata.version(name))
        except metadata.PackageNotFoundError:
            report(name, "not installed")
    for device in jax.local_devices():
        report("device", f"{device.platform}:{device.id} ({device.device_kind})")
    report("threads", worker_count())
    report("memory limit", f"{memory_limit() / 1e9:.1f} GB")
    report("compile cache", cache.folder() or "off")
    return 0
