"""Sort corners into kinds, each of which has its modes and its series worked out once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Inexact, Int
from numpy import ndarray

from tvem_jax._support.ragged import real_if_possible
from tvem_jax.mesh._geometry.grid import Grid

from .angular import Wedges, modes_of, sizes_for
from .corner_waves import CornerWaves
from .corners import Site, wedges_of, widest_radius
from .junction import Junction
from .setting import Setting

DEGREES = 14, 22, 32, 48  # up to which modes are resolved. At the last, a compound has reached rounding error.
_DIGITS = 12  # to which corners of one kind agree


class Corner(NamedTuple):
    site: Site
    radius: float
    degree: int
    tips: list[list[int]]  # the pieces of each of the star's cells


class _Kind(NamedTuple):
    """A corner as seen from one of its wedges, in one sense."""

    wedges: Wedges
    k: tuple[complex, ...]
    impedances: tuple[complex, ...]
    per_k: tuple[complex, ...]
    order: list[int]  # of the site's wedges
    turn: int


def corner_families(corners: Sequence[Corner], setting: Setting, grid: Grid) -> list[CornerWaves]:
    """`grid` is the one with the tips cut off."""
    groups = defaultdict(list)
    for corner in corners:
        key, kind = min(
            ((_rounded(*kind[:4]), kind) for kind in _views(corner.site, setting)), key=lambda pair: pair[0]
        )
        # Media that are equal now may differ to a derivative.
        media = [setting.media[corner.site.cells[wedge]] for wedge in kind.order]
        groups[key, *(() if setting.parts is None else media)].append((corner, kind))
    # The next step of refinement, or the next point of a sweep, mostly needs the same again.
    store: dict[str, dict[Hashable, Any]] = setting.model.mesh.grid.memo("junctions", dict)
    known = store.get("last", {})
    used: dict[Hashable, Any] = {}
    families = []
    for group in groups.values():
        corner, kind = group[0]
        unit = widest_radius(corner.site, setting)
        unit /= 2 ** np.floor(np.log2(unit / max(own.radius for own, _ in group)) + 1e-6)
        junction = _junction(kind, unit, max(own.degree for own, _ in group), known, used)
        families.append(_family(junction, unit, group, grid, np.abs(setting.domain.density)))
    store["last"] = used
    return families


def _views(site: Site, setting: Setting) -> Iterator[_Kind]:
    (openings, densities, soft), count = wedges_of(site, setting), len(site.wedges)
    k, impedances = setting.domain.k[site.cells].tolist(), tuple(map(setting.impedance, site.walls)) or (0j, 0j)
    per_k = tuple(setting.law(edge).per_k for edge in site.walls) or (0, 0)
    for turn in (1, -1):
        for first in range(1 if soft else count):
            order = [(first + place) % count for place in range(count)][::turn]
            wedges = Wedges(
                tuple(openings[wedge] for wedge in order),
                tuple(densities[wedge] / densities[order[0]] for wedge in order),
                soft and (soft if turn > 0 else (soft[1], soft[0])),
            )
            yield _Kind(wedges, tuple(k[wedge] for wedge in order), impedances[::turn], per_k[::turn], order, turn)


def _rounded(wedges: Wedges, *others: Iterable[complex]) -> tuple[Any, ...]:
    numbers = (complex(number) for group in (wedges.densities, *others) for number in group)
    parts = tuple(f"{part + 0:.{_DIGITS}e}" for number in numbers for part in (number.real, number.imag))
    return tuple(round(opening, _DIGITS) for opening in wedges.openings), wedges.soft or (), parts


def _junction(kind: _Kind, unit: float, degree: int, known: dict[Hashable, Any], used: dict[Hashable, Any]) -> Junction:
    resolved = next(step for step in DEGREES if step >= degree)
    k, impedances = (real_if_possible(np.array(values) * unit) for values in (kind.k, kind.impedances))
    static, whole = (resolved, _rounded(kind.wedges)), (resolved, _rounded(kind.wedges, k, impedances, kind.per_k))
    modes = used[static] = (
        used.get(static) or known.get(static) or modes_of(kind.wedges, sizes_for(kind.wedges, resolved))
    )
    openings, densities = np.array(kind.wedges.openings), real_if_possible(np.array(kind.wedges.densities))
    walls = impedances, real_if_possible(np.array(kind.per_k)), np.array(kind.wedges.soft or (), bool)
    used[whole] = known.get(whole) or Junction(openings, densities, k, *walls, *modes)
    return used[whole]


def _family(
    junction: Junction,
    unit: float,
    group: list[tuple[Corner, _Kind]],
    grid: Grid,
    densities: Inexact[ndarray, " cells"],
) -> CornerWaves:
    rows, leaders = [], []
    for owner, ((site, _, _, tips), kind) in enumerate(group):
        for wedge, own in enumerate(kind.order):
            angle = -junction.openings[wedge] / 2
            for place in site.wedges[own]:
                opening = site.star.openings[place] / len(tips[place])
                for cell in tips[place]:
                    rows.append((cell, owner, wedge, kind.turn * (angle + opening / 2), opening))
                    angle += opening
        # The lightest medium has the largest fluxes, and so sets the scale of the matrix.
        leaders.append(tips[site.wedges[int(densities[site.cells].argmin())][0]][0])
    cells, owners, wedges, angles, openings = map(np.array, zip(*rows, strict=True))
    centres = grid.vertices[[corner.site.star.vertex for corner, _ in group]]
    radii, degrees = (np.array([getattr(corner, name) for corner, _ in group]) for name in ("radius", "degree"))
    first_rays = np.sign(grid.vertices[grid.corners[grid.offsets[cells] + 1]] - centres[owners])
    return CornerWaves(
        junction,
        leaders=np.array(leaders),
        centres=centres,
        counts=_counts(junction, degrees),
        radii=radii,
        spans=radii / unit,
        turns=np.array([kind.turn for _, kind in group]),
        cells=cells,
        owners=owners,
        wedges=wedges,
        bisectors=first_rays * np.exp(0.5j * openings),
        angles=angles,
        openings=openings,
    )


def _counts(junction: Junction, degrees: Int[ndarray, " n"]) -> Int[ndarray, " n"]:
    """As many waves for each radian as a plain cell has."""
    return np.floor(degrees * junction.openings.sum() / np.pi + 1.01).astype(int).clip(2, 2 * degrees + 1)
