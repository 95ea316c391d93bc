"""The L-shape's eigenvalues in NGSolve: high order on a graded mesh, and ARPACK on one shifted factorisation."""

from __future__ import annotations

from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, NamedTuple

import ngsolve as ng
import numpy as np
from netgen.geom2d import SplineGeometry
from scipy.sparse.linalg import LinearOperator, eigs

if TYPE_CHECKING:
    from jaxtyping import Float
    from numpy import ndarray


class Settings(NamedTuple):
    size: float
    order: int
    levels: int  # of geometric refinement toward the corner
    taper: float = 0  # the order drops by this much with each level
    threaded: bool = True
    factor: float = 0.2  # by which each level shrinks


def _space(vertices: Float[ndarray, "n 2"], settings: Settings) -> Any:
    geometry = SplineGeometry()
    nodes = [geometry.AppendPoint(x, y, hpref=int(x == y == 0)) for x, y in vertices.tolist()]
    for index, node in enumerate(nodes):
        geometry.Append(["line", nodes[index - 1], node], bc="wall")
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=settings.size))
    mesh.RefineHP(settings.levels, settings.factor)
    space = ng.H1(mesh, order=settings.order, dirichlet="wall")
    if settings.taper:
        widths = np.sqrt(2 * ng.Integrate(ng.CF(1), mesh, order=1, element_wise=True).NumPy())
        levels = np.maximum(0, np.log(2 * widths / settings.size) / np.log(settings.factor))
        orders = np.maximum(2, np.round(settings.order - settings.taper * levels)).astype(int).tolist()
        of_edges: dict[int, int] = {}
        for element, order in zip(mesh.Elements(), orders, strict=True):
            space.SetOrder(ng.NodeId(ng.ELEMENT, element.nr), order)
            of_edges |= {edge.nr: max(order, of_edges.get(edge.nr, 0)) for edge in element.edges}
        for number, order in of_edges.items():
            space.SetOrder(ng.NodeId(ng.EDGE, number), order)
        space.Update()
    return space


def wave_numbers(vertices: Float[ndarray, "n 2"], band: tuple[float, float], count: int, settings: Settings) -> Any:
    """The `count` nearest to the middle of the band. The corner that is refined must be at the origin."""
    shift = float(np.mean(np.square(band)))
    with ng.TaskManager() if settings.threaded else nullcontext():
        space = _space(vertices, settings)
        u, v = space.TnT()
        shifted = ng.BilinearForm((ng.grad(u) * ng.grad(v) - shift * u * v) * ng.dx, condense=True, symmetric=True)
        mass = ng.BilinearForm(u * v * ng.dx, symmetric=True).Assemble().mat
        outer = shifted.Assemble().mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky")
        same = ng.IdentityMatrix()
        inverse = (same + shifted.harmonic_extension) @ outer @ (same + shifted.harmonic_extension_trans)
        given, taken = mass.CreateColVector(), mass.CreateColVector()

        def operator(matrix: Any) -> LinearOperator:
            def product(vector: Float[ndarray, " n"]) -> Float[ndarray, " n"]:
                given.FV().NumPy()[:] = vector
                taken.data = matrix * given
                return taken.FV().NumPy().copy()

            return LinearOperator((space.ndof,) * 2, product, dtype=float)

        # Without the mass as its inner product, ARPACK needs one product with it for each step instead of three.
        step = operator((inverse + shifted.inner_solve) @ mass)
        start = step @ np.random.default_rng(0).standard_normal(space.ndof)
        inverses = eigs(step, count, v0=start, tol=1e-9, return_eigenvectors=False)
    return np.sqrt(np.sort(shift + 1 / inverses.real))
