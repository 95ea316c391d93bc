"""The result of a solve."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray
from numpy.typing import ArrayLike

from tvem_jax._problem.fields import Field, Source, in_medium
from tvem_jax._support import checks
from tvem_jax._support.errors import InputError, warn
from tvem_jax._support.files import FilePath
from tvem_jax.mesh._mesh import Mesh, as_mesh

from .cross_sections import CrossSections, cross_sections_of
from .export.tables import complex_columns, probe_columns, write_table
from .integrals import Errors, errors_of
from .outputs import fading_output, power_output
from .power import named_flux
from .result import ABSORBING_CAVEAT, Result

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes


class Solution:
    """A computed field. `solve` and `load` make these; do not call the class itself.

    Call it on points for the total field, and use `scattered`, `far_field`, `cross_sections` and `flux` for what
    follows from that. `estimate` says how accurate it is, and `plot` draws it.

    Example:
        >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Absorbing(), incident=tv.PlaneWave(0))
        >>> u = tv.solve(problem, degree=8)
        >>> print(u([(0, 0), (1, 0)]).real.round(3))
        [ 1.    -0.416]
    """

    def __init__(self, result: Result) -> None:
        self._result, self._expansion = result, result.expansion
        self._mesh = as_mesh(result.expansion.shown.domain.mesh)

    @property
    def mesh(self) -> Mesh:
        """The mesh that was solved on. Cutting, opening screens and refinement can make it differ from the problem's.

        Example:
            >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Absorbing(), incident=tv.PlaneWave(0))
            >>> u = tv.solve(problem, degree=8)
            >>> u.mesh.n_cells
            4
        """
        return self._mesh

    @property
    def basis(self) -> str:
        """The kind of waves in the cells: `"circular"` or `"plane"`.

        Example:
            >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Absorbing(), incident=tv.PlaneWave(0))
            >>> u = tv.solve(problem, degree=8)
            >>> u.basis
            'circular'
        """
        return self._expansion.waves.basis

    @property
    def degrees(self) -> Int[ndarray, " cells"]:
        """For each cell of `mesh`, the degree plus the evanescent degree. It shows where a tolerance put the work.

        Example:
            >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Absorbing(), incident=tv.PlaneWave(0))
            >>> u = tv.solve(problem, degree=8)
            >>> print(u.degrees)
            [8 8 8 8]
        """
        return self._expansion.shown.degree.copy()

    @property
    def n_dofs(self) -> int:
        """The number of unknowns in the linear system, which is a measure of the cost.

        Example:
            >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Absorbing(), incident=tv.PlaneWave(0))
            >>> u = tv.solve(problem, degree=8)
            >>> print(u.n_dofs < 1000)
            True
        """
        return self._result.statistics.n_dofs

    @property
    def residual(self) -> float:
        """The relative residual of the linear system. It checks the algebra only; for the error, see `estimate`.

        Example:
            >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Absorbing(), incident=tv.PlaneWave(0))
            >>> u = tv.solve(problem, degree=8)
            >>> print(u.residual < 1e-10)
            True
        """
        return self._result.statistics.residual

    @property
    def timings(self) -> dict[str, float]:
        """A dict of the seconds that each stage of the solve took, and their `total`.

        Example:
            >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Absorbing(), incident=tv.PlaneWave(0))
            >>> u = tv.solve(problem, degree=8)
            >>> print(u.timings["total"] > 0)
            True
        """
        return {**self._result.statistics.timings, "total": sum(self._result.statistics.timings.values())}

    @property
    def estimate(self) -> float:
        """The relative L2 error, estimated without an exact solution from how badly the waves of adjacent cells match.

        It is no bound, and it does not see errors of the model, such as the reflections from `Absorbing`.

        Example:
            >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Absorbing(), incident=tv.PlaneWave(0))
            >>> u = tv.solve(problem, degree=8)
            >>> print(u.estimate < 1e-4)
            True
        """
        return self._result.estimate.total

    @property
    def indicators(self) -> Float[ndarray, " cells"]:
        """Each cell's share of `estimate`, which is their root sum of squares. It shows where the error arises.

        Example:
            >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Absorbing(), incident=tv.PlaneWave(0))
            >>> u = tv.solve(problem, degree=8)
            >>> print(f"{np.linalg.norm(u.indicators) / u.estimate:.3f}")
            1.000
        """
        return self._expansion.shown.gathered(self._result.estimate.indicators)

    def __call__(self, points: ArrayLike) -> Complex[ndarray, " n"]:
        """The total field.

        Args:
            points: One (x, y), or an array of them such as (n, 2). Edges and vertices count as inside the mesh,
                and so do all other periods of a `Periodic` problem.

        Returns:
            A complex value for each point. Points outside the mesh give NaN, and one warning.

        Example:
            >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Absorbing(), incident=tv.PlaneWave(0))
            >>> u = tv.solve(problem, degree=8)
            >>> print(f"{u((1, 0)):.3f}")
            -0.416+0.909j
        """
        return self._total(points, 1)[0]

    def gradient(self, points: ArrayLike) -> Complex[ndarray, "n 2"]:
        """The gradient of the total field. For sound, it is iωρ times the particle velocity.

        Args:
            points: One (x, y), or an array of them such as (n, 2).

        Returns:
            The complex derivatives in x and y, in an array shaped like `points`. Points outside the mesh give NaN.

        Example:
            >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Absorbing(), incident=tv.PlaneWave(0))
            >>> u = tv.solve(problem, degree=8)
            >>> print(abs(u.gradient((0.5, 0.5))).round(3))
            [2. 0.]
        """
        return np.moveaxis(self._total(points, 3)[1:], 0, -1)

    def scattered(self, points: ArrayLike) -> Complex[ndarray, " n"]:
        """The total field less the incident one.

        Args:
            points: One (x, y), or an array of them such as (n, 2). They may also lie beyond a `Radiating` circle.

        Returns:
            A complex value for each point. Other points outside the mesh give NaN, and one warning.

        Example:
            >>> mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 2), holes={"disc": tv.Circle((0, 0), 1)})
            >>> boundary = {"outer": tv.Radiating(), "disc": tv.Dirichlet()}
            >>> u = tv.solve(tv.Problem(mesh, 2, boundary, incident=tv.PlaneWave(0)), tol=1e-4)
            >>> print(f"{abs(u.scattered((-10, 0))):.2f}")  # the echo, far outside the mesh
            0.24
        """
        shape, z, cells, factors = self._locate(points)
        result, known = np.full(len(z), np.nan, complex), cells >= 0
        if known.any():
            result[known] = self._expansion.scattered(cells[known], z[known]) * factors[known]
        if self._result.outgoing is not None and not known.all():
            exterior = self._result.outgoing.exterior
            beyond = ~known & (np.abs(z - exterior.centre) > exterior.radius * (1 - 1e-9))
            result[beyond] = self._result.outgoing.values(z[beyond])
            known = known | beyond
        _warn_outside(z, known)
        return result.reshape(shape)[()]

    def far_field(self, angles: ArrayLike) -> Complex[ndarray, " n"]:
        """The pattern u∞ of the scattered field, which tends to exp(ikr)·u∞/√r far from the origin.

        The problem must have a `Radiating` circle, or an open box with the same layers through two opposite sides. Each
        half-space then has its own k, and the pattern is 0 in one that is lossy or behind a wall.

        Args:
            angles: The directions in which to look, in radians from the x-axis.

        Returns:
            The complex u∞ for each angle.

        Example:
            >>> mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 2), holes={"disc": tv.Circle((0, 0), 1)})
            >>> boundary = {"outer": tv.Radiating(), "disc": tv.Dirichlet()}
            >>> u = tv.solve(tv.Problem(mesh, 2, boundary, incident=tv.PlaneWave(0)), tol=1e-4)
            >>> print(abs(u.far_field([0, np.pi])).round(2))  # ahead and back
            [1.6  0.74]
        """
        return self._result.far_field(checks.real_array("angles", angles))

    def cross_sections(self) -> CrossSections:
        """How much of a plane wave the obstacles scatter and absorb.

        The problem must have an incident `PlaneWave`, and a far field, in lossless surroundings. Among layers, the
        scattering includes what they guide away.

        Returns:
            A named tuple of `scattering`, `absorption` and their sum `extinction`. Each is a power over the incident
            intensity, and so a length: the width of the beam that carries that power.

        Example:
            >>> mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 2), holes={"disc": tv.Circle((0, 0), 1)})
            >>> boundary = {"outer": tv.Radiating(), "disc": tv.Dirichlet()}
            >>> u = tv.solve(tv.Problem(mesh, 2, boundary, incident=tv.PlaneWave(0)), tol=1e-4)
            >>> print(f"{u.cross_sections().scattering:.1f}")
            5.2
        """
        return cross_sections_of(self._result)

    def orders(self, side: str) -> xarray.Dataset:
        """What propagates out through a straight `Radiating` side: a grating's orders, or a guide's modes.

        A grating's order n has the wave number α + 2πn/L along the side, toward the right or upward, where α is the
        incident wave's and L the period. A guide's modes are counted as for `GuidedMode`. Under loss, order 0 is
        always listed, and powers are taken where the uniform medium or guide begins, wherever the side lies.

        Args:
            side: The name of the boundary.

        Returns:
            An `xarray.Dataset` over `order`. `amplitude` is the value of a grating's plane wave at (0, 0), or that of a
            mode at the side, where its profile is largest. `power` is in the unit of `flux`. `efficiency` is its share
            of the incident power; that is NaN for a point source, for boundary data and for a plane wave in the open.

        Example:
            >>> sides = {"left": tv.Radiating(), "right": tv.Dirichlet(), "bottom": tv.Neumann(), "top": tv.Neumann()}
            >>> u = tv.solve(tv.Problem(tv.mesh.rectangle(2, 2), 1, sides, incident=tv.GuidedMode("left")), degree=8)
            >>> print(f"{u.orders('left').efficiency.sel(order=0).item():.3f}")  # the soft end reflects it all
            1.000
        """
        if (beyond := self._result.beyond) is None:
            raise InputError("orders needs Radiating() on a straight side: of a grating, a duct or a slab guide.")
        mesh = self._expansion.domain.mesh
        sections = [channel.section for channel in beyond.channels("orders", mesh, side, evanescent=False).values()]
        output = fading_output(self._expansion, beyond, sections, lambda: self._result.size)
        self._result.vouch(f"The power of {side!r}, after loss on the long way between a side and the device,", output)
        beyond.warn_if_taken_at_sides()
        return beyond.orders(mesh, side)

    def flux(self, name: str, direction: ArrayLike | None = None) -> float:
        """The flow of power through a boundary, or out of a region.

        Args:
            name: A boundary, a named curve inside the domain, or a region.
            direction: A vector (x, y) that points to the side toward which the flow counts as positive. By default
                that is out of the domain or the region. A curve inside the domain needs it.

        Returns:
            Im ∫ conj(u)·∂n u / ρ, which for sound is 2ω times the mean power. It is negative for a region that absorbs.

        Example:
            >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Absorbing(), incident=tv.PlaneWave(0))
            >>> u = tv.solve(problem, degree=8)
            >>> print(f"{u.flux('left'):.3f} {u.flux('right'):.3f}")  # k times the side's length comes in and goes out
            -4.000 4.000
        """
        power = named_flux(self._expansion, name, direction)
        self._result.vouch(f"The flux of {name!r}", power_output(self._expansion, power, self._result.size))
        return power.value

    def error(self, field: Field | Source) -> Errors:
        """The true error, where the exact solution is known.

        Args:
            field: The exact total field: a `Field`, as from `tv.exact`, a `PlaneWave` or a `PointSource`.

        Returns:
            A named tuple of relative errors: `l2` for the values, and `h1` for values and gradients together.

        Example:
            >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Absorbing(), incident=tv.PlaneWave(0))
            >>> u = tv.solve(problem, degree=8)
            >>> print(u.error(tv.exact.plane_wave(2, 0)).l2 < 1e-4)
            True
        """
        if not isinstance(field, Field | Source):
            raise InputError(f"field must be a Field, with a value and a gradient; got {checks.show(field)}.")
        return errors_of(self._expansion, in_medium("field", field, self._expansion.domain.k))

    def plot(self, what: str = "real", *, scattered: bool = False, periods: int = 1, ax: Axes | None = None) -> Axes:
        """Draw the field, the far field, or how the problem was resolved.

        Args:
            what: `"real"`, `"imag"`, `"abs"` or `"phase"` for the field; `"far_field"` for |u∞| against the angle;
                `"degrees"` or `"indicators"` for those values on the cells; `"orders"` for their shares of the power.
            scattered: Whether to draw the scattered field instead of the total one.
            periods: How many periods of a `Periodic` field to draw, in each direction.
            ax: The Matplotlib axes to draw in. By default, those of a new figure.

        Returns:
            The axes.

        Example:
            >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Absorbing(), incident=tv.PlaneWave(0))
            >>> u = tv.solve(problem, degree=8)
            >>> u.plot("real").figure.savefig("field.png")
        """
        from .plots import plot_result

        return plot_result(self._result, what, scattered, periods, ax)

    def save(self, path: FilePath) -> None:
        """Write the solution itself to a file, which `load` reads back exactly.

        Args:
            path: The file to write, which is a NumPy `.npz` archive.

        Example:
            >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Absorbing(), incident=tv.PlaneWave(0))
            >>> u = tv.solve(problem, degree=8)
            >>> u.save("u.npz")
            >>> tv.load("u.npz").n_dofs == u.n_dofs
            True
        """
        from .export.archive import write

        write(self._result, path)

    def to_vtu(self, path: FilePath, *, points_per_wavelength: float = 12) -> None:
        """Write the field for ParaView, on triangles fine enough to show the waves.

        Args:
            path: The `.vtu` file to write. Its point data are `real`, `imag` and `abs`.
            points_per_wavelength: How finely the field is sampled.

        Example:
            >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Absorbing(), incident=tv.PlaneWave(0))
            >>> u = tv.solve(problem, degree=8)
            >>> u.to_vtu("field.vtu", points_per_wavelength=20)
        """
        from .export.vtu import write_vtu

        write_vtu(self._expansion, path, points_per_wavelength)

    def to_csv(self, path: FilePath, *, points: ArrayLike | None = None, angles: ArrayLike | None = None) -> None:
        """Write a table of the field or of the far field. Give either `points` or `angles`.

        Args:
            path: The file to write.
            points: The (n, 2) points, for the columns x, y, real, imag and abs.
            angles: Directions in radians, for the far field in the columns angle_degrees, real, imag and abs.

        Example:
            >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Absorbing(), incident=tv.PlaneWave(0))
            >>> u = tv.solve(problem, degree=8)
            >>> u.to_csv("probes.csv", points=[(0, 0), (0.5, 0)])
            >>> np.loadtxt("probes.csv", delimiter=",", skiprows=1).shape
            (2, 5)
        """
        if points is not None and angles is None:
            z = np.ravel(checks.points("points", points))
            write_table(path, probe_columns(z, self(checks.as_xy(z))))
        elif angles is not None and points is None:
            radians = checks.real_array("angles", angles).ravel()
            write_table(path, {"angle_degrees": np.degrees(radians), **complex_columns(self.far_field(radians))})
        else:
            raise InputError("to_csv takes either points (for the field) or angles (for the far field).")

    def __repr__(self) -> str:
        low, high = self.degrees.min(), self.degrees.max()
        degrees = f"degree {low}" if low == high else f"degrees {low} to {high}"
        note = f"; {ABSORBING_CAVEAT}" if self._result.statistics.absorbing else ""
        return f"Solution({self.mesh.n_cells} cells, {self.basis} waves of {degrees}, {self.n_dofs} unknowns{note})"

    def _locate(
        self, points: ArrayLike
    ) -> tuple[tuple[int, ...], Complex[ndarray, " n"], Int[ndarray, " n"], Complex[ndarray, " n"]]:
        from tvem_jax.mesh._geometry.locate import locate_probes

        z = np.asarray(checks.points("points", points))
        return z.shape, *self._result.located(z.ravel(), locate_probes)

    def _total(self, points: ArrayLike, parts: int) -> Complex[ndarray, "parts *shape"]:
        shape, z, cells, factors = self._locate(points)
        known = cells >= 0
        if len(z) and known.all():
            return (self._expansion.total(cells, z, parts) * factors).reshape(parts, *shape)
        result = np.full((parts, len(z)), np.nan, complex)
        if known.any():
            result[:, known] = self._expansion.total(cells[known], z[known], parts) * factors[known]
        _warn_outside(z, known)
        return result.reshape(parts, *shape)


def result_of(solution: Solution) -> Result:
    return solution._result


def _warn_outside(points: Complex[ndarray, " n"], known: Bool[ndarray, " n"]) -> None:
    if not known.all():
        first = checks.show_point(points[known.argmin()])
        warn(f"{np.sum(~known)} of {len(known)} points lie outside the mesh and give NaN; the first is {first}.")
