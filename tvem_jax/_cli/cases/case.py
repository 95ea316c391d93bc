"""A whole case file."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from tvem_jax._problem.fields import Field, Source
from tvem_jax._problem.problem import Problem
from tvem_jax._spaces.options import Options
from tvem_jax._support import checks
from tvem_jax._support.errors import InputError, listing, unknown_name
from tvem_jax._support.files import FilePath, existing_file
from tvem_jax.mesh._mesh import Mesh

from .geometry import mesh_of
from .physics import problem_of
from .probes import Probes, read_probes
from .table import Table, flag, parse_toml, relative_path, text

FORMAT_VERSION = 1
MAX_BYTES = 5e6
MAX_ANGLES = 100_000
MAX_SWEEP_POINTS = 1_000_000
_PROBLEM = ("mesh", "wave", "media", "boundary", "incident", "exact")
_TABLES = ("format_version", *_PROBLEM, "accuracy", "output", "sweep", "spectrum", "modes")
_ACCURACY = ("tol", "degree", "evanescent", "method", "basis", "filter_tolerance", "solver", "max_dofs", "device")
_OUTPUT = ("folder", "picture", "solution", "vtu", "probes", "far_field", "cross_sections", "flux")
_OUTPUT_OF_SIDES = ("orders", "scattering_matrix", "periods")


@dataclass(frozen=True)
class Outputs:
    folder: Path
    picture: bool
    solution: bool
    vtu: bool
    probes: Probes | None
    probe_file: Path | None
    angles: Float[ndarray, " angles"] | None  # of the far field, in radians
    cross_sections: bool
    flux: list[str]
    orders: list[str]  # the sides
    scattering_matrix: bool
    periods: int

    @property
    def n_values(self) -> int:
        """How many probes, angles and fluxes there are."""
        arrays = self.probes and self.probes.points, self.angles, self.flux
        return sum(len(own) for own in arrays if own is not None)


@dataclass
class Case:
    path: Path
    content: dict[str, Any]
    _meshes: dict[str, Mesh] = field(default_factory=dict)  # the last one, by its table

    @classmethod
    def read(cls, path: FilePath) -> Case:
        path = existing_file(path, MAX_BYTES)
        with blaming(path):
            case = cls(path, parse_toml(path))
            version = case.table.get("format_version", checks.whole, FORMAT_VERSION)
            if version != FORMAT_VERSION:
                raise InputError(f"format_version is {version}, and this release reads {FORMAT_VERSION}.")
        return case

    @property
    def table(self) -> Table:
        return Table(self.content, "", _TABLES)

    def problem(
        self, changes: Mapping[str, Any] | None = None, *, driven: bool = True
    ) -> tuple[Problem, Field | Source | None]:
        """The problem and its exact solution, with other numbers at the dotted paths in `changes`."""
        content = copy.deepcopy(self.content) if changes else self.content
        for path, value in (changes or {}).items():
            holder, key = _numbers(content)[path]
            holder[key] = value
        table, key = Table(content, "", _TABLES), repr(content.get("mesh"))
        if (mesh := self._meshes.get(key)) is None:
            mesh = mesh_of(table, self.path.parent)
            self._meshes = {key: mesh}
        return problem_of(table, mesh, driven=driven)

    def options(self) -> dict[str, Any]:
        """For `solve`."""
        options = dict(self.table.table("accuracy", _ACCURACY).content)
        Options(**options)
        return options

    def outputs(self, folder: Path | None) -> Outputs:
        table, here = self.table.table("output", _OUTPUT + _OUTPUT_OF_SIDES), partial(relative_path, self.path.parent)
        probe_file = table.get("probes", here) if isinstance(table.content.get("probes"), str) else None
        count = table.get("far_field", checks.whole, 0)
        if count > MAX_ANGLES:
            raise InputError(f"output.far_field asks for {count:,} angles, and the limit is {MAX_ANGLES:,}.")
        return Outputs(
            folder or table.get("folder", here, self.path.with_name(f"{self.path.stem}-results")),
            table.get("picture", flag, True),
            table.get("solution", flag, False),
            table.get("vtu", flag, False),
            read_probes(probe_file) if probe_file else table.get("probes", _listed_probes, None),
            probe_file,
            2 * np.pi * np.arange(count) / count if count else None,
            table.get("cross_sections", flag, False),
            table.get("flux", _names, []),
            table.get("orders", _names, []),
            table.get("scattering_matrix", flag, False),
            table.get("periods", partial(checks.whole, least=1), 1),
        )

    def axes(self) -> dict[str, list[float]]:
        """By dotted path; but `degree` for `accuracy.degree`."""
        axes = self._varied("sweep", self.table.table("sweep", None, required=True).content, "accuracy.degree")
        if not axes:
            raise InputError(f"sweep must span 1 to {MAX_SWEEP_POINTS:,} points, but spans 0.")
        return {"degree" if path == "accuracy.degree" else path: values for path, values in axes.items()}

    def spectrum(self) -> tuple[str, list[float], float | None]:
        """The dotted path of the number that varies, its values in the table, and the fit's own tolerance if any."""
        table = self.table.table("spectrum", None, required=True)
        axes = self._varied("spectrum", {key: value for key, value in table.content.items() if key != "tol"})
        if len(axes) != 1:
            raise InputError(
                f"spectrum must vary exactly one number, but varies {listing(axes)}. "
                "Write it as in wave.frequency = { start = 100, stop = 500, count = 1000 }."
            )
        ((path, values),) = axes.items()
        if min(values) == max(values):
            raise InputError(f"spectrum.{path} must span a band, but holds only {values[0]:g}.")
        return path, values, table.get("tol", checks.fraction, None)

    def _varied(self, where: str, content: Mapping[str, Any], *others: str) -> dict[str, list[float]]:
        axes, known, size = {}, [*_numbers(self.content), *others], 1
        for path, values in _axes(where, content, ""):  # one at a time, since each may be long
            if path not in known:
                raise unknown_name(where, "number", path, known)
            axes[path], size = values, size * len(values)
            if size > MAX_SWEEP_POINTS:
                raise InputError(
                    f"{where} must span 1 to {MAX_SWEEP_POINTS:,} points, but spans {size:,} as far as {path}."
                )
        return axes


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Put the case file's name before the errors that it causes."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _listed_probes(name: str, value: Any) -> Probes:
    return Probes(checks.as_xy(np.ravel(checks.points(name, value))))


def _names(name: str, value: Any) -> list[str]:
    return [text(name, entry) for entry in (value if isinstance(value, list) else [value])]


def _numbers(content: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
    """Where each of the problem's numbers is held, by dotted path. Entries of a pair are .0 and .1."""

    def walk(holder: Any, prefix: str) -> Iterator[tuple[str, tuple[Any, Any]]]:
        for key, value in holder.items() if isinstance(holder, Mapping) else enumerate(holder):
            if isinstance(value, Mapping) or (isinstance(value, list) and len(value) <= 4):
                yield from walk(value, f"{prefix}{key}.")
            elif isinstance(value, int | float) and not isinstance(value, bool):
                yield f"{prefix}{key}", (holder, key)

    return dict(walk({name: content[name] for name in _PROBLEM if isinstance(content.get(name), Mapping)}, ""))


def _axes(where: str, content: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, list[float]]]:
    """A dotted key means the same with or without quotes."""
    for key, value in content.items():
        name = f"{where}.{prefix}{key}"
        if not isinstance(value, Mapping):
            if checks.real_array(name, value).ndim != 1 or not value:
                raise InputError(
                    f"{name} must be a list of numbers or {{start, stop, count}}, got {checks.show(value)}."
                )
            yield prefix + key, value
        elif not value.keys() & {"start", "stop", "count"}:
            yield from _axes(where, value, f"{prefix}{key}.")
        else:
            span = Table(value, name, ("start", "stop", "count"))
            if (count := span.get("count", partial(checks.whole, least=1))) > MAX_SWEEP_POINTS:
                raise InputError(f"{name}.count is {count:,}, and the limit is {MAX_SWEEP_POINTS:,}.")
            yield (
                prefix + key,
                np.linspace(span.get("start", checks.real), span.get("stop", checks.real), count).tolist(),
            )
