"""How large a mesh may be, and what making it takes. What cannot fit is refused before it is allocated."""

from __future__ import annotations

from collections.abc import Iterator

from tvem_jax._support.budget import require
from tvem_jax._support.errors import TooLargeError

MAX_CELLS = 5_000_000
MAX_FILLED_CELLS = 200_000  # in `from_shapes` and `coarsen`, which work on each cell in Python
MAX_VERTICES = 50_000  # of the shapes of one mesh or medium: five times a large layout

# Peak bytes, as measured on meshes of 100,000 cells or vertices and rounded up.
PER_GRID_CELL = 500  # of a cell that is written down directly
PER_SEED = 2300  # of a Voronoi diagram
PER_CHECKED_CORNER = 450  # of a user's or a file's cell
PER_FILE_BYTE = 20
PER_VERTEX = 2000  # of a polygon, up to its mesh
PER_CURVE = 40_000  # with the cells of its collar
PER_NODE = 3600  # of the triangulation that fills a drawing
PER_SEGMENT = 2800  # of lines that are overlaid
PER_WELDED_PAIR = 200  # of a boundary edge and a vertex near it
PAIRS_AT_ONCE = 2**19  # with some hundred bytes of work for each, they take 50 MB

LARGER_CELLS = "Use larger cells: this method is at its best with a few wavelengths in each."
SIMPLER_SHAPES = "Draw curves as a Circle or a Curve, simplify the polygons, or take a smaller part of the device."

_NEGLIGIBLE = 1e7  # bytes, beside what Python itself takes


def check_memory(size: float, subject: str, advice: str) -> None:
    """Like `require`, for one stage of making a mesh. A later stage may take more."""
    if size > _NEGLIGIBLE:
        require(size, subject, advice, at_least=True)


def check_cells(request: str, count: float, size: float, limit: int = MAX_CELLS) -> None:
    """For a `request` that gives `count` cells, and takes `size` bytes for them."""
    if count > limit:
        raise TooLargeError(f"{request} gives about {count:.3g} cells, and the limit is {limit:,}. {LARGER_CELLS}")
    check_memory(size, f"{request} gives about {count:.3g} cells, which", LARGER_CELLS)


def check_corners(count: int) -> None:
    """For work on all the cells of a given mesh."""
    check_memory(PER_CHECKED_CORNER * count, f"The cells have {count:,} corners, which", LARGER_CELLS)


def check_overlay(segments: float) -> None:
    advice = "Use fewer cells, fewer corner_levels or simpler shapes."
    check_memory(
        PER_SEGMENT * segments, f"Cutting and refining the mesh takes about {segments:.3g} lines, which", advice
    )


def batches(count: int, partners: int) -> Iterator[slice]:
    """Slices of `count` items, so small that the pairs of their items with all `partners` take little memory."""
    step = max(PAIRS_AT_ONCE // max(partners, 1), 1)
    return (slice(start, min(start + step, count)) for start in range(0, max(count, 1), step))
