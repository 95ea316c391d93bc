"""Polygonal meshes, and ways to make them."""

from typing import TYPE_CHECKING

from .._lazy import lazy_names
from ._graded import graded, layer_degrees, layers
from ._mesh import Mesh
from ._primitives import Circle, Curve, Rectangle
from ._rectangle import rectangle
from ._voronoi import voronoi

if TYPE_CHECKING:
    from ._from_shapes import coarsen, from_shapes
else:
    __getattr__ = lazy_names(globals(), {"coarsen": "._from_shapes", "from_shapes": "._from_shapes"})

__all__ = [
    "Circle",
    "Curve",
    "Mesh",
    "Rectangle",
    "coarsen",
    "from_shapes",
    "graded",
    "layer_degrees",
    "layers",
    "rectangle",
    "voronoi",
]
