"""Fields and far fields."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Complex
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy import ndarray

from tvem_jax._spaces.domain import Domain
from tvem_jax._spaces.sides.channels import sides_with_modes
from tvem_jax._support import checks
from tvem_jax._support.errors import InputError
from tvem_jax.mesh._geometry.locate import locate
from tvem_jax.mesh._geometry.opposites import outward_normals
from tvem_jax.mesh._plot import add_colour_bar, colour_cells, draw_edges, interfaces, new_axes

from .result import Result

MOST_PERIODS, _MOST_LABELS = 20, 24
_PARTS: dict[str, tuple[Callable[..., np.ndarray], str, str]] = {
    "real": (np.real, "RdBu_r", "Re {}"),
    "imag": (np.imag, "RdBu_r", "Im {}"),
    "abs": (np.abs, "magma", "|{}|"),
    "phase": (np.angle, "twilight", "arg {}"),
}


def plot_result(result: Result, what: str, scattered: bool, periods: int, ax: Axes | None) -> Axes:
    checks.choice("what", what, [*_PARTS, "degrees", "indicators", "far_field", "orders"])
    if checks.whole("periods", periods, 1) > 1 and (
        result.lattice is None or what not in _PARTS or periods > MOST_PERIODS
    ):
        raise InputError(
            f"periods is {periods}, but only the field of a Periodic() problem has more than 1, "
            f"and at most {MOST_PERIODS} are drawn."
        )
    copies = result.lattice.copies(periods) if result.lattice else np.zeros(1, complex)
    if what == "orders":
        return _plot_orders(result, ax)
    if what == "far_field":
        return _plot_far_field(result, ax)
    shown, ax = result.expansion.shown, ax or new_axes()
    domain = shown.domain
    if what == "degrees":
        colour_cells(domain.grid, shown.degree, ax, "degree")
    elif what == "indicators":
        colour_cells(
            domain.grid, shown.gathered(result.estimate.indicators), ax, "share of the estimated error", log=True
        )
    else:
        _plot_field(result, what, scattered, copies, ax)
    media = domain.pieces or domain
    lines = interfaces(media.grid, media.traits)
    if periods > 1:
        lines &= ~_between_like_media(result, media)
    draw_edges(media.grid, lines, ax, "0.6" if what == "abs" else "black", copies)
    return ax


def _between_like_media(result: Result, domain: Domain) -> Bool[ndarray, " edges"]:
    """The edges on periodic sides that no interface runs along."""
    grid, hidden = domain.grid, np.zeros(domain.grid.n_edges, bool)
    edges = grid.boundary_edges[~grid.curved[grid.boundary_edges]]
    behind = grid.vertices[grid.edges[edges]].mean(axis=1) + 1e-3 * grid.lengths[edges] * outward_normals(grid, edges)
    cells = result.located(behind, locate)[1]
    alike = (result.expansion.domain.traits[cells] == domain.traits[grid.neighbours[edges, 0]]).all(axis=1)
    hidden[edges] = alike & (cells >= 0) & (locate(result.expansion.domain.grid, behind) < 0)
    return hidden


def _plot_field(result: Result, what: str, scattered: bool, copies: Complex[ndarray, " copies"], ax: Axes) -> None:
    (part, colours, label), expansion = _PARTS[what], result.expansion
    grid = expansion.domain.grid
    outline = grid.outlines[0] + copies[:, None]
    box = outline.real.min(), outline.real.max(), outline.imag.min(), outline.imag.max()
    width, height = box[1] - box[0], box[3] - box[2]
    # Ten pixels a wavelength, within limits.
    density = np.clip(1.6 * np.abs(expansion.domain.k).max(), 440 / max(width, height), 2000 / max(width, height))
    nx, ny = max(int(width * density), 16), max(int(height * density), 16)
    pixels = box[0] + width * (np.arange(nx) + 0.5) / nx + 1j * (box[2] + height * (np.arange(ny)[:, None] + 0.5) / ny)
    points, cells, factors = result.located(pixels.ravel(), locate)
    drawn = (cells >= 0) & np.any(
        [np.abs(pixels.ravel() - points - copy) < 1e-6 * grid.extent for copy in copies], axis=0
    )
    inside, image = (cells[drawn], points[drawn]), np.full(pixels.shape, np.nan)
    image.flat[drawn] = part(
        factors[drawn] * (expansion.scattered(*inside) if scattered else expansion.total(*inside)[0])
    )
    # A percentile, so that a point source does not use up the colours.
    top = np.pi if what == "phase" else float(np.nanpercentile(np.abs(image), 99.9)) or 1.0
    shown = ax.imshow(
        image,
        colours,
        vmin=0 if what == "abs" else -top,
        vmax=top,
        origin="lower",
        extent=box,
        interpolation_stage="rgba",
    )
    add_colour_bar(shown, ax, label.format("$u_s$" if scattered else "$u$"))


def _plot_orders(result: Result, ax: Axes | None) -> Axes:
    if (beyond := result.beyond) is None:
        raise InputError("plot('orders') needs Radiating() on a straight side: of a grating, a duct or a slab guide.")
    mesh, ax = result.expansion.domain.mesh, ax or new_axes()
    sides = sides_with_modes(mesh, [own.edges for own in beyond.outflows], [own.modes for own in beyond.outflows])
    quantity = "efficiency" if beyond.incident_power > 0 else "power"
    labels: list[str] = []
    for side in sides:
        orders = beyond.orders(mesh, side)
        ax.bar(len(labels) + np.arange(orders.order.size), orders[quantity])
        labels += [f"{side} {order}" for order in orders.order.values]
    step = 1 + len(labels) // _MOST_LABELS
    ax.set_xticks(range(0, len(labels), step), labels[::step], rotation=90 * (len(labels) > 6), parse_math=False)
    ax.set(xlabel="side and order", ylabel=quantity)
    return ax


def _plot_far_field(result: Result, ax: Axes | None) -> Axes:
    result.far_output("plot('far_field')")
    domain = result.expansion.domain
    lobes = result.outgoing.top if result.outgoing else int(domain.k.real.max() * domain.grid.extent)
    angles = np.linspace(0, 2 * np.pi, 721 + 8 * lobes)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained", subplot_kw={"projection": "polar"})[1]
    size = np.abs(result.far_field(angles))
    if ax.name == "polar":
        ax.plot(angles, size)
        ax.set_title(r"$|u_\infty|$")
        ax.yaxis.set_major_locator(MaxNLocator(4))
    else:
        ax.plot(np.degrees(angles), size)
        ax.set(xlim=(0, 360), xlabel="angle (degrees)", ylabel=r"$|u_\infty|$")
    return ax
