"""Check that an incident `Field` solves the equation of the media in which it arrives."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Complex, Int
from numpy import ndarray

from tvem_jax._problem.fields import Field, SmoothField, along, gradients_of, values_of
from tvem_jax._spaces.domain import Domain
from tvem_jax._spaces.sides.sides import Surroundings
from tvem_jax._support.checks import show_point
from tvem_jax._support.errors import AccuracyWarning, InputError, warn
from tvem_jax._system.panels import Panels
from tvem_jax.mesh._geometry.weld import lowest_linked

_RING = np.exp(2j * np.pi * np.arange(16) / 16)
_PROBES = 24  # cells of each medium
_SHORT = 0.2  # of the open boundary
_GROSS, _SLIGHT = 1e-2, 1e-9  # relative misfits that are refused, and that get a warning


def check_background(field: Field, domain: Domain, open_edges: Int[ndarray, " n"]) -> None:
    """Only beside the open boundary: farther in, a cell may be an obstacle that the field knows nothing of."""
    if (pieces := domain.pieces) is not None and pieces.edge_origins is not None:
        domain, open_edges = pieces, np.flatnonzero(np.isin(pieces.edge_origins, open_edges))
    grid, clipped = domain.grid, _on_clipped_obstacles(domain, open_edges)
    cells = grid.neighbours[open_edges[~clipped], 0]
    media = (cells[domain.k[cells] == k] for k in np.unique(domain.k[cells]))
    _check_cells(field, domain, np.concatenate([own[:: 1 + len(own) // _PROBES] for own in media]))
    reaching = np.isin(grid.edges, np.setdiff1d(grid.edges[open_edges], grid.edges[open_edges[clipped]])).any(axis=1)
    reaching &= domain.interfaces
    if reaching.any():
        _check_interfaces(field, domain, np.flatnonzero(reaching))
    elif not isinstance(field, SmoothField) and (domain.k[cells] == domain.k[cells[0]]).all():
        _check_regular(field, domain, open_edges)


def check_continued(field: Field, domain: Domain, opened: Bool[ndarray, " edges"], around: Surroundings) -> None:
    """Beyond the open boundary the field must go on repeating, and meeting the conditions of the walls."""
    grid = domain.grid
    if seams := around.sides.seams:
        near = np.isin(grid.edges[seams.pairs[:, 0]], grid.edges[opened])
        points, directions = grid.vertices[grid.edges[seams.pairs[:, 0]][near]], seams.directions[near.nonzero()[0]]
        here, there = (_parts(field, own, domain) for own in (points, points + seams.shifts[directions]))
        misfit = np.abs(there - here * np.exp(1j * around.turns[directions])).max(initial=0) / np.abs(here).max(
            initial=1e-300
        )
        if misfit > _SLIGHT:
            _report(misfit, "it does not repeat from one periodic side to the other; give Periodic its bloch vector")
    for section, modes in zip(around.sides.sections, around.modes, strict=True):
        stack, corners = modes.shapes.stack, grid.vertices[section.vertices[[0, -1]]]
        values, dx, dy = parts = _parts(field, np.append(corners, section.middle), domain)
        slopes = (dx * stack.tangent.real + dy * stack.tangent.imag)[:2] * [-1, 1]
        traces = np.where(stack.soft, values[:2], slopes + stack.impedances * values[:2] / np.abs(domain.k).max())
        misfits = np.abs(traces) * ~stack.endless / np.abs(parts).max(initial=1e-300)
        if misfits.max() > _SLIGHT:
            _report(
                misfits.max(), f"it does not meet the condition of the wall at {show_point(corners[misfits.argmax()])}"
            )


def _parts(field: Field, points: Complex[ndarray, " n"], domain: Domain) -> Complex[ndarray, "3 n"]:
    """The values, and the gradients over k."""
    return np.vstack([values_of(field, points), gradients_of(field, points).T / np.abs(domain.k).max()])


def _on_clipped_obstacles(domain: Domain, edges: Int[ndarray, " n"]) -> Bool[ndarray, " n"]:
    """Where a body meets the open boundary in one short stretch. A layer meets it in two, or in a long one."""
    grid = domain.grid
    if not (interfaces := domain.interfaces)[np.isin(grid.edges, grid.edges[edges]).any(axis=1)].any():
        return np.zeros(len(edges), bool)
    bodies = lowest_linked(grid.n_cells, grid.neighbours[~interfaces])[grid.neighbours[edges, 0]]
    ends = np.bincount(bodies, np.isin(grid.edges[edges], grid.edges[interfaces]).sum(axis=1))
    clipped = (ends == 2) & (np.bincount(bodies, grid.lengths[edges]) < _SHORT * grid.lengths[edges].sum())
    return clipped[bodies] & ~clipped[bodies].all()


def _check_cells(field: Field, domain: Domain, cells: Int[ndarray, " n"]) -> None:
    """By the mean value theorems on a small circle in each cell."""
    from scipy.special import jv

    grid, k = domain.grid, domain.k[cells]
    centres = grid.inner_points[cells]
    radii = np.minimum(0.5 / np.abs(k), 0.05 * grid.areas[cells] / grid.radii[cells])
    points, z = centres[:, None] + radii[:, None] * _RING, k * radii
    values, gradients = values_of(field, points), gradients_of(field, points)
    harmonics, slopes = (np.fft.fft(samples) / len(_RING) for samples in (values, along(gradients, _RING)))
    size = np.abs(slopes).max(axis=1) + np.abs(k * harmonics[:, 0])
    precision = 1e-6 if (values == values.astype(np.complex64)).all() else 1e-14
    # What the circle does not resolve shows the field's own noise.
    noise = 10 * np.abs(slopes[:, 7:10]).max(axis=1) + precision * size * (1 + np.abs(k * centres)) + 1e-300

    blur = noise + (10 * np.abs(harmonics[:, 7:10]).max(axis=1) + precision * np.abs(values).max(axis=1)) / radii
    expected = harmonics[:, [1, -1]] * (k * jv(0, z) / jv(1, z) - 1 / radii)[:, None]
    wrong_gradient = (np.abs(slopes[:, [1, -1]] - expected).max(axis=1) - blur) / (size + noise)
    expected = -k * jv(1, z) / jv(0, z) * harmonics[:, 0]
    wrong_k = (np.abs(slopes[:, 0] - expected) - noise) / (np.abs(k * z) * np.abs(values).max(axis=1) + noise)
    if wrong_gradient.max() > max(_SLIGHT, 0.1 * wrong_k.max()):
        where = show_point(centres[wrong_gradient.argmax()])
        _report(wrong_gradient.max(), f"its gradient is not that of its value at {where}")
    elif wrong_k.max() > _SLIGHT:
        worst = wrong_k.argmax()
        found = np.sqrt(k[worst] ** 2 * slopes[worst, 0] / (expected[worst] or 1e-300))
        digits = 2 + int(max(0, 1 - np.log10(wrong_k.max())))
        own, other = (f"{x if abs(x.imag) > abs(x) / 10**digits else x.real:.{digits}g}" for x in (k[worst], found))
        _report(wrong_k.max(), f"at {show_point(centres[worst])} the medium has k = {own}, and the field about {other}")


def _check_interfaces(field: Field, domain: Domain, edges: Int[ndarray, " n"]) -> None:
    """The field and its flux must be continuous where an interface leaves the domain."""
    grid = domain.grid
    middles, velocities = (part[:, 0] for part in grid.trace(edges, np.zeros(1)))
    normals, k = 1j * np.sign(velocities)[:, None], np.abs(domain.k[grid.edge_cells[edges]]).max(axis=1)
    gap = 1e-9 * grid.extent
    points = middles[:, None] + normals * np.array([gap, -gap])
    values, inverse = values_of(field, points), 1 / domain.density[grid.edge_cells[edges]]
    fluxes = along(gradients_of(field, points), normals) * inverse / np.abs(inverse).max(axis=1, keepdims=True)
    jumps = np.abs(np.diff(values))[:, 0] + np.abs(np.diff(fluxes))[:, 0] / k
    misfits = jumps / (np.abs(values).max() + (np.abs(fluxes) / k[:, None]).max() + 1e-300) - 10 * k * gap
    if misfits.max() > _SLIGHT:
        where = show_point(middles[misfits.argmax()])
        _report(misfits.max(), f"u or ∂n u / ρ jumps across the interface at {where}; give it the same densities")


def _check_regular(field: Field, domain: Domain, edges: Int[ndarray, " n"]) -> None:
    """By Green's identity: a field that is outgoing from within an open boundary passes it, and excites nothing."""
    grid, k = domain.grid, domain.k[domain.grid.neighbours[edges[0], 0]]
    closed = (np.bincount(grid.edges[edges].ravel()) % 2 == 0).all()
    panels = Panels.on_boundary(domain, edges, int(abs(k) * grid.lengths[edges].max()) + 24)
    if (
        not closed
        or k.imag * grid.extent > 10
        or np.sum((panels.points.conj() * panels.normals).real * panels.weights) < 0
    ):
        return
    values, slopes = values_of(field, panels.points), along(gradients_of(field, panels.points), panels.normals)
    directions = _RING[::3, None, None].conj()
    waves = np.exp(1j * k * (directions * (panels.points - panels.points.mean())).real) * panels.weights
    terms = waves * (slopes - 1j * k * (directions * panels.normals).real * values)
    if (np.abs(terms.sum(axis=(1, 2))) > _GROSS * np.abs(terms).sum(axis=(1, 2)) / max(1, abs(k) * grid.extent)).any():
        warn(
            "incident: the Field has sources inside the open boundary, and the solution leaves them out unless the "
            "mesh has what causes them. For a source in the domain, pass tv.PointSource(position).",
            AccuracyWarning,
        )


def _report(misfit: float, detail: str) -> None:
    message = f"incident: the Field does not solve the background's equation (it is off by {misfit:.0e}): {detail}."
    if misfit > _GROSS:
        raise InputError(f"{message} A PlaneWave or a PointSource takes k from its medium.")
    warn(f"{message} The estimate leaves this error out.", AccuracyWarning)
