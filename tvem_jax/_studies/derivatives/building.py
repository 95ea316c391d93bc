"""Call a user's `build`, at the parameters and a hair away from them. Only the first call meshes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax._problem.fields import Field, GuidedMode, PlaneWave, values_of
from tvem_jax._problem.media import Piecewise
from tvem_jax._problem.model import Model
from tvem_jax._problem.problem import Problem, model_of
from tvem_jax._spaces.domain import domain_of
from tvem_jax._support.errors import InputError, collecting_warnings
from tvem_jax._support.ragged import offsets_of
from tvem_jax._system.panels import Panels
from tvem_jax.mesh._making.tape import Tape, Traces
from tvem_jax.mesh._making.traces import Trace, traces_of

from .parameters import Layout

_SAMPLES = 32  # on each edge, at which data and an incident Field are compared
_NOISE = 50 * np.finfo(float).eps  # a few roundings in each sample, times the weights of a difference


@dataclass(frozen=True, eq=False)
class Built:
    model: Model
    traces: list[Trace]
    frames: int  # how many of the first traces are the domain's
    lost: bool  # whether the mesh was made from the one that the traces belong to

    @cached_property
    def form(self) -> tuple[Any, ...]:
        """Equal for problems that differ only in their numbers."""
        model, incident = self.model, self.model.incident
        laws = tuple((law.name, law.per_k, law.bloch is None, np.isscalar(law.data)) for law in model.conditions)
        wave = (
            (incident.side, incident.number)
            if isinstance(incident, GuidedMode)
            else isinstance(incident, Field) or type(incident)
        )
        media = model.k.values.shape, model.density.values.shape
        return model.mesh.fingerprint, model.names, laws, wave, media, tuple(trace.form for trace in self.traces)

    @cached_property
    def glances(self) -> tuple[Complex[ndarray, " points"], Int[ndarray, " traces"]]:
        return _joined([trace.glance for trace in self.traces])

    @cached_property
    def samples(self) -> tuple[Complex[ndarray, " points"], Int[ndarray, " traces"]]:
        return _joined([trace.samples for trace in self.traces])

    @cached_property
    def seen_at_a_glance(self) -> Bool[ndarray, " traces"]:
        return np.array([len(trace.glance) == len(trace.samples) for trace in self.traces], bool)

    def moves_from(self, base: Built, *, closely: bool = False) -> Float[ndarray, " traces"]:
        """How far each trace has moved."""
        (points, starts), (old, _) = ((own.samples if closely else own.glances) for own in (self, base))
        return np.maximum.reduceat(np.abs(points - old), starts)


def _joined(parts: list[Complex[ndarray, " n"]]) -> tuple[Complex[ndarray, " points"], Int[ndarray, " parts"]]:
    return np.concatenate([np.empty(0), *parts]), offsets_of(np.array(list(map(len, parts)), int))[:-1]


class Builder:
    def __init__(self, build: Callable[..., Problem], layout: Layout, values: Float[ndarray, " parameters"]) -> None:
        self._build, self.layout, self.values, self._tape = build, layout, values, Tape()
        self.base = self._built(values, self._tape)

    def beside(self, offsets: Float[ndarray, " parameters"]) -> Built:
        """On the cells of `base`. A step out of the domain of `build`'s formulas counts as bad input."""
        try:
            with collecting_warnings(), np.errstate(all="ignore"):  # only the warnings of `base` concern the user
                return self._built(self.values + offsets, Tape(self._tape.made))
        except (ArithmeticError, ValueError) as error:
            raise InputError(f"build fails beside these parameters, where its derivative is taken: {error}") from error

    def _built(self, values: Float[ndarray, " parameters"], tape: Tape) -> Built:
        with tape.running(), jax.enable_x64(True):
            problem = self._build(**self.layout.keywords(values))
        model = model_of(problem, "What build returns")
        drawn = [trace for mesh in tape.made for own in mesh.traces for trace in own]
        frame, others = model.mesh.traces or Traces([], drawn)
        pieces = [piece for own in (problem.k, problem.density) if isinstance(own, Piecewise) for piece in own.pieces]
        others = others + [trace for shape, _ in pieces for trace in traces_of(shape)]
        return Built(model, frame + others, len(frame), model.mesh.traces is None and bool(drawn))

    def drift(self, other: Built, *, closely: bool) -> tuple[float, float, float]:
        """How far another problem's outlines have moved; its walls' coefficients; and all else. Each is relative."""
        outlines = np.max(other.moves_from(self.base, closely=closely) / self._sizes, initial=0)
        changes, walls = np.abs(self._change_in_settings(other)), self._settings[2]
        return float(outlines), float(changes[:walls].max()), float(changes[walls:].max())

    def drift_of_mesh(self, other: Built) -> float:
        """How far the vertices of another mesh have moved, relatively; 0 if they cannot be compared."""
        old, new = self.base.model.mesh.grid, other.model.mesh.grid
        alike = old.vertices.shape == new.vertices.shape
        return float(np.abs(new.vertices - old.vertices).max() / old.extent) if alike else 0.0

    def change(self, other: Built, *, closely: bool) -> Complex[ndarray, " n"]:
        """In all of the numbers that `drift` looks at, and relative to the same sizes."""
        old, sizes = self._points(closely=closely)
        return np.append(
            ((other.samples if closely else other.glances)[0] - old) / sizes, self._change_in_settings(other)
        )

    def noise(self, *, closely: bool) -> Float[ndarray, " n"]:
        """What rounding may add to a `change`."""
        points, sizes = self._points(closely=closely)
        return _NOISE * np.append(1 + np.abs(points) / sizes, np.ones(len(self._settings[0])))

    def _points(self, *, closely: bool) -> tuple[Complex[ndarray, " points"], Float[ndarray, " points"]]:
        """On the outlines, each with the size of its own."""
        points, starts = self.base.samples if closely else self.base.glances
        return points, np.repeat(self._sizes, np.diff(starts, append=len(points)))

    def _change_in_settings(self, other: Built) -> Complex[ndarray, " n"]:
        values, sizes, _ = self._settings
        return (np.concatenate([own for own, _ in self._settings_of(other.model)]) - values) / sizes

    @cached_property
    def _sizes(self) -> Float[ndarray, " traces"]:
        """Of the outlines. One that is small for its distance from (0, 0) counts as larger, to outweigh rounding."""
        spans = np.array([np.abs(trace.glance - trace.glance[0]).max() for trace in self.base.traces])
        return np.sqrt(spans * np.maximum(spans, [abs(trace.glance[0]) for trace in self.base.traces]))

    @cached_property
    def _settings(self) -> tuple[Complex[ndarray, " n"], Float[ndarray, " n"], int]:
        """All numbers but the shapes', their sizes, and how many of the first are the walls' coefficients."""
        groups = self._settings_of(self.base.model)
        sizes = np.concatenate([np.maximum(np.abs(values), least) for values, least in groups])
        return np.concatenate([values for values, _ in groups]), np.where(sizes == 0, 1, sizes), len(groups[0][0])

    def _settings_of(self, model: Model) -> list[tuple[Complex[ndarray, " n"], float]]:
        """Arrays, each with the least size that its entries count as."""
        extent, laws, incident = self.base.model.mesh.grid.extent, model.conditions, model.incident
        groups: list[tuple[Any, float]] = [
            ([law.constant for law in laws], 1 / extent),
            (model.k.values, 0),
            (model.density.values, 0),
            ([law.bloch for law in laws if law.bloch], 1 / extent),
        ]
        if isinstance(incident, Field):
            groups.append(_with_size(values_of(incident, self._rim.points)))
        elif incident is not None:
            place = incident.angle if isinstance(incident, PlaneWave) else getattr(incident, "position", 0)
            groups += [(incident.amplitude, 0), (place, 1 if isinstance(incident, PlaneWave) else extent)]
        for index, law in enumerate(laws):
            groups.append(_with_size(law.samples(self._walls[index])) if index in self._walls else (law.data, 0))
        return [(np.ravel(values), least) for values, least in groups]

    @cached_property
    def _rim(self) -> Panels:
        domain = domain_of(self.base.model, "split")
        return Panels.on_boundary(domain, domain.grid.boundary_edges, _SAMPLES)

    @cached_property
    def _walls(self) -> dict[int, Panels]:
        """For the conditions whose data is more than a number."""
        model = self.base.model
        if not (chosen := [index for index, law in enumerate(model.conditions) if not np.isscalar(law.data)]):
            return {}
        owners = model.condition_of_edges(domain_of(model, "split").mesh)[self._rim.edges]
        return {index: self._rim.only(owners == index) for index in chosen}


def _with_size(samples: Complex[ndarray, "panels nodes"]) -> tuple[Complex[ndarray, "panels nodes"], float]:
    return samples, float(np.abs(samples).max(initial=0))
