"""Cells, outlines and values on cells."""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import Bool, Int, Num
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm, Normalize, hsv_to_rgb
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy import ndarray
from numpy.typing import ArrayLike

from tvem_jax._support import checks
from tvem_jax._support.checks import as_xy
from tvem_jax._support.errors import InputError

from ._geometry.grid import Grid
from ._geometry.named import NamedGrid

_PALETTE = [
    "#b3cde3", "#fbb4ae", "#ccebc5", "#fff2a0", "#bc9bd0", "#fdb462",
    "#66c2b5", "#f58ccb", "#c4a484", "#a6d854", "#6f9fe0", "#b5b5b5",
]  # fmt: skip
_LEGEND_SHARE = 0.52  # of the axes' width
# In units of the font's size.
_ROW_HEIGHT, _LETTER_WIDTH, _TWO_COLUMNS = 1.4, 0.6, 45


def new_axes() -> Axes:
    from matplotlib import pyplot

    return pyplot.subplots(layout="compressed")[1]


def plot_mesh(mesh: NamedGrid, values: ArrayLike | None, ax: Axes | None, label: str) -> Axes:
    grid, ax = mesh.grid, ax or new_axes()
    region = np.full(grid.n_cells, -1)
    for index, cells in sorted(enumerate(mesh.regions.values()), key=lambda item: -len(item[1])):
        region[cells] = index
    colours = _region_colours(len(mesh.regions))
    if values is None:
        ax.add_collection(_cells(grid, facecolors=[colours[i] if i >= 0 else "0.96" for i in region]))
    else:
        colour_cells(grid, checks.real_array("values", values), ax, label)
    outlines = interfaces(grid, region)
    for name in mesh.screens:
        outlines[mesh.boundaries[name]] = True
    draw_edges(grid, outlines, ax)
    if values is None and mesh.regions:
        _name_regions(mesh, region, colours, ax)
    return ax


def _region_colours(count: int) -> list[Any]:
    """Light colours, no two alike. Irrational steps never return to a colour, and keep successive ones apart."""
    steps = np.arange(count - len(_PALETTE))[:, None] * [0.6180339887, 0.4142135624, 0.7320508076] % 1
    return [*_PALETTE[:count], *hsv_to_rgb([0, 0.2, 0.75] + steps * [1, 0.45, 0.25])]


def _name_regions(mesh: NamedGrid, region: Int[ndarray, " cells"], colours: list[Any], ax: Axes) -> None:
    """A legend that fits beside the axes. Where it cannot hold all regions, it names the largest."""
    grid, names = mesh.grid, list(mesh.regions)
    # The eye cannot match many colours with a legend, so those regions also get numbers.
    numbered = len(names) > len(_PALETTE)
    font = FontProperties(size="x-small" if numbered else rcParams["legend.fontsize"]).get_size_in_points()
    room = np.array(ax.get_position(original=True).size) * ax.figure.bbox.size * 72 / ax.figure.dpi
    width, height = room / font  # in units of the font's size
    rows = max(int(height / _ROW_HEIGHT), 2)
    columns = 2 if len(names) > rows and width > _TWO_COLUMNS else 1
    letters = max(int((_LEGEND_SHARE * width / columns - 2) / _LETTER_WIDTH) - 3 * numbered, 12)

    listed = np.arange(len(names))
    if len(names) > rows * columns:
        areas = np.bincount(region + 1, grid.areas, len(names) + 1)[1:]
        listed = np.sort(np.argsort(-areas, kind="stable")[: rows * columns - 1])
    patches = [Patch(facecolor=colours[index], edgecolor="0.4") for index in listed]
    labels = [_shortened(names[index], letters) for index in listed]
    if numbered:
        labels = [f"{number}: {text}" for number, text in enumerate(labels, 1)]
        for number, index in enumerate(listed, 1):
            if len(cells := np.flatnonzero(region == index)):
                spot = grid.inner_points[cells[grid.areas[cells].argmax()]]
                ax.text(spot.real, spot.imag, str(number), size=font, ha="center", va="center", clip_on=True)
    if len(listed) < len(names):
        patches.append(Patch(visible=False))
        labels.append(f"and {len(names) - len(listed)} more")

    style: dict[str, Any] = {"ncols": columns, "handlelength": 1, "labelspacing": 0.3, "columnspacing": 1}
    style["borderaxespad"] = 1.5 if numbered else 0.5  # a tall legend must clear the last tick label
    legend = ax.legend(
        patches, labels, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=font, **style
    )
    for text in legend.get_texts():
        text.set_parse_math(False)  # names are text, whatever dollar signs they hold
    _make_room(legend, ax)


def _shortened(name: str, letters: int) -> str:
    """Both ends stay, since long names often differ only in a number at the end."""
    return name if len(name) <= letters else f"{name[: (letters - 1) // 2]}…{name[-(letters // 2) :]}"


def _make_room(legend: Legend, ax: Axes) -> None:
    """Narrow the axes if their legend would leave a figure that has no layout engine to prevent it."""
    figure = ax.get_figure(root=True)
    if figure is None or figure.get_layout_engine() is not None:
        return
    ax.apply_aspect()
    if (extent := legend.get_window_extent()).x1 > ax.figure.bbox.x1:
        box, right = ax.get_position(original=True), 0.99 - (extent.x1 - ax.bbox.x1) / ax.figure.bbox.width
        ax.set_position((box.x0, box.y0, max(right - box.x0, box.width / 3), box.height))
        ax.set_in_layout(True)  # set_position takes the axes out of bbox_inches="tight"


def colour_cells(grid: Grid, values: Num[ndarray, " cells"], ax: Axes, label: str, *, log: bool = False) -> None:
    if values.shape != (grid.n_cells,):
        raise InputError(f"values has shape {values.shape}, but needs one number for each of {grid.n_cells} cells.")
    whole = not log and (values % 1 == 0).all()
    norm: Normalize = Normalize(values.min() - whole / 2, values.max() + whole / 2)
    if log:
        top = max(values.max(), 1e-300)
        norm = LogNorm(np.clip(values.min(), 1e-6 * top, 0.1 * top), top, clip=True)
    cells = ax.add_collection(_cells(grid, array=values, norm=norm, cmap="magma" if log else "viridis"))
    add_colour_bar(cells, ax, label, ticks=MaxNLocator(integer=True, min_n_ticks=1) if whole else None)


def add_colour_bar(shown: Any, ax: Axes, label: str, **style: Any) -> None:
    """As tall as the picture, whatever its aspect."""
    ax.figure.colorbar(shown, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label, **style)


def interfaces(grid: Grid, kinds: Num[ndarray, "cells *traits"]) -> Bool[ndarray, " edges"]:
    """The boundary, and the edges between cells of different kinds."""
    beside = kinds[grid.neighbours].reshape(grid.n_edges, 2, -1)
    return (beside[:, 0] != beside[:, 1]).any(axis=1) | (grid.edge_cells.min(axis=1) < 0)


def draw_edges(
    grid: Grid, chosen: Bool[ndarray, " edges"], ax: Axes, colour: str = "black", shifts: ArrayLike = 0
) -> None:
    """Once for each of the `shifts`."""
    lines = grid.trace(np.flatnonzero(chosen), np.linspace(-1, 1, 17 if grid.curved.any() else 2))[0]
    ax.add_collection(
        LineCollection(
            [line for shift in np.ravel(shifts) for line in as_xy(lines + shift)],
            colors=colour,
            linewidths=1.1,
            capstyle="round",
        )
    )
    points, margin = np.add.outer(grid.outlines[0], np.ravel(shifts)), 0.005 * grid.extent
    ax.set_xlim(points.real.min() - margin, points.real.max() + margin)
    ax.set_ylim(points.imag.min() - margin, points.imag.max() + margin)
    ax.set(aspect="equal", xlabel="x", ylabel="y")


def _cells(grid: Grid, **style: Any) -> PolyCollection:
    points, offsets = grid.outlines
    width = min(0.5, 12 / np.sqrt(grid.n_cells))
    return PolyCollection(np.split(as_xy(points), offsets[1:-1]), edgecolors="0.4", linewidths=width, **style)
