"""How wide the pieces of a cut mesh may be near the curves that cut it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray

from tvem_jax.mesh._drawing.strokes import turns_of
from tvem_jax.mesh._geometry.limits import batches

from .shapes import Outline

# A field continues across a curve only for a part of the curve's radius, and a cell's waves converge
# fast only if the cell is small beside that distance.
_PER_RADIUS = 0.7
_GROWTH = 0.5
_SLACK = 2.0  # a cell may be this many sizes wide


@dataclass(frozen=True)
class SizeField:
    """The least of sizes that grow with the distance from `sites`."""

    sites: Complex[ndarray, " sites"]
    sizes: Float[ndarray, " sites"]

    @classmethod
    def near(cls, outlines: Sequence[Outline]) -> SizeField:
        sites, radii = [np.empty(0, complex)], [np.empty(0)]
        for outline in (part for whole in outlines for part in whole.parts if part.curved):
            overall = np.sqrt(outline.polygon.area / np.pi)
            for stroke in outline.strokes:
                periodic = len(outline.strokes) == 1 and stroke.samples[0] == stroke.samples[-1]
                if not periodic:
                    sites.append(stroke.samples[:1])
                    radii.append(np.array([max(2 * overall, outline.polygon.length / 8)]))
                if stroke.path:
                    curvature = np.abs(turns_of(stroke.samples, periodic) / np.diff(stroke.samples))
                    sites.append(stroke.samples[:-1:4])
                    radii.append(1 / curvature[::4].clip(1 / (2 * overall), 100 / overall))
        return cls(np.concatenate(sites), _PER_RADIUS * np.concatenate(radii))

    def __call__(self, points: Complex[ndarray, " n"]) -> Float[ndarray, " n"]:
        parts = (points[batch] for batch in batches(len(points), len(self.sites)))
        limits = (self.sizes + _GROWTH * np.abs(part[:, None] - self.sites) for part in parts)
        return np.concatenate([limit.min(axis=1, initial=np.inf) for limit in limits])

    def widest(self, points: Complex[ndarray, " n"]) -> Float[ndarray, " n"]:
        return _SLACK * self(points)
