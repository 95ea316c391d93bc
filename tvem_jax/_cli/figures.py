"""Figures that go straight to a file, with no window and no global state."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from tvem_jax._support.errors import unknown_name
from tvem_jax._support.files import replacing


@contextmanager
def figure_file(path: Path, size: tuple[float, float]) -> Iterator[Figure]:
    figure, kind = (Figure(size, layout=ConstrainedLayoutEngine(wspace=0.05)), path.suffix.lower().removeprefix("."))
    if kind not in (kinds := figure.canvas.get_supported_filetypes()):
        raise unknown_name(str(path), "picture format", kind, kinds)
    yield figure
    save_figure(figure, path)


def save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix.lower().removeprefix("."), dpi=110, bbox_inches="tight")
