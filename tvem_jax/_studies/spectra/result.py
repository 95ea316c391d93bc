"""What `spectrum` returns."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxtyping import Complex
from numpy import ndarray
from numpy.typing import ArrayLike

from tvem_jax._support import checks
from tvem_jax._support.budget import require
from tvem_jax._support.errors import InputError, listing

from .search import Fit

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

_SLACK = 1e-12  # relative: the ends of an axis that was computed from the band's may be off by rounding


class Spectrum:
    """A rational model of a response over a band. `spectrum` makes one; do not call the class itself.

    Call it on a number or an array of them in the band. That takes no solve, and gives an `xarray.Dataset` with a
    variable for each measured name, over a dimension named after the argument of `build`.

    Example:
        >>> mesh = tv.mesh.rectangle(2, 2)
        >>> build = lambda k: tv.Problem(mesh, k, tv.Absorbing(), incident=tv.PlaneWave(0))
        >>> response = tv.spectrum(build, (1, 2), lambda u: {"probe": u((0.5, 0))}, tol=1e-4, degree=8)
        >>> response(np.linspace(1, 2, 500)).probe.sizes["k"]
        500
    """

    def __init__(self, name: str, band: tuple[float, float], fit: Fit, *, fixed_degree: bool) -> None:
        self._name, self._band, self._fit, self._fixed_degree = name, band, fit, fixed_degree

    def __call__(self, parameters: ArrayLike) -> xarray.Dataset:
        import xarray

        name, (low, high), given = self._name, self._band, checks.real_array(self._name, parameters)
        if given.ndim > 1:
            raise InputError(f"{name} must be a number or a list of them, but has the shape {given.shape}.")
        flat, slack = given.ravel(), _SLACK * max(abs(low), abs(high))
        if len(outside := flat[(flat < low - slack) | (flat > high + slack)]):
            raise InputError(
                f"{name} = {outside[0]:.12g} lies outside the band from {low:.12g} to {high:.12g}, where the model was "
                "never checked. Compute a spectrum over a wider band."
            )
        count = len(self._fit.columns.owners)  # each is complex, and is held twice while it gets its name
        require(32 * count * len(flat), f"{count:,} values at {len(flat):,} parameters", "Take those in parts.")
        variables = {
            own: ([name, *(f"{own}_{axis}" for axis in range(values.ndim - 1))], values)
            for own, values in self._fit(flat).items()
        }
        dataset = xarray.Dataset(variables, {name: flat})
        return dataset if given.ndim else dataset.isel({name: 0})

    @property
    def n_solves(self) -> int:
        """How many solves it rests on, with those that checked it and those that came from a store.

        Example:
            >>> mesh = tv.mesh.rectangle(2, 2)
            >>> build = lambda k: tv.Problem(mesh, k, tv.Absorbing(), incident=tv.PlaneWave(0))
            >>> response = tv.spectrum(build, (1, 2), lambda u: {"probe": u((0.5, 0))}, tol=1e-4, degree=8)
            >>> response.n_solves < 30
            True
        """
        return self._fit.n_solves

    @property
    def estimate(self) -> float:
        """The largest relative error at the solved points, of which the last were not fitted. It is no bound.

        Example:
            >>> mesh = tv.mesh.rectangle(2, 2)
            >>> build = lambda k: tv.Problem(mesh, k, tv.Absorbing(), incident=tv.PlaneWave(0))
            >>> response = tv.spectrum(build, (1, 2), lambda u: {"probe": u((0.5, 0))}, tol=1e-4, degree=8)
            >>> response.estimate < 1e-4
            True
        """
        return float(self._fit.errors.max())

    @property
    def poles(self) -> Complex[ndarray, " poles"]:
        """The complex parameters of the resonances that show in the measured values, by real part, within the band.

        The real part is where a peak lies, and the imaginary part is half of its width: negative for a frequency, and
        positive for a wavelength. A resonance that the source does not excite is absent; `modes` finds all.

        Example:
            >>> mesh = tv.mesh.rectangle(2, 2)
            >>> build = lambda k: tv.Problem(mesh, k, tv.Absorbing(), incident=tv.PlaneWave(0))
            >>> response = tv.spectrum(build, (1, 2), lambda u: {"probe": u((0.5, 0))}, tol=1e-4, degree=8)
            >>> len(response.poles)  # a plane wave in free space has none
            0
        """
        return self._fit.poles.copy()

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the moduli over the band, with a mark for each pole. Of an array, the largest entries are drawn.

        Args:
            ax: The Matplotlib axes to draw in. By default, those of a new figure.

        Returns:
            The axes.

        Example:
            >>> mesh = tv.mesh.rectangle(2, 2)
            >>> build = lambda k: tv.Problem(mesh, k, tv.Absorbing(), incident=tv.PlaneWave(0))
            >>> response = tv.spectrum(build, (1, 2), lambda u: {"probe": u((0.5, 0))}, tol=1e-4, degree=8)
            >>> response.plot().figure.savefig("spectrum.png")
        """
        from .plots import draw_spectrum, moduli, resolving

        parameters = resolving(self._band, self.poles, self._fit.branch_points)
        ax = draw_spectrum(parameters, moduli(self._fit(parameters)), self.poles, ax)
        ax.set_xlabel(self._name, parse_math=False)
        ax.set_ylabel("modulus")
        return ax

    def __repr__(self) -> str:
        (low, high), cutoffs = self._band, self._fit.branch_points
        split = f", split at {', '.join(f'{point:.6g}' for point in cutoffs)}" if cutoffs else ""
        note = ", without that of the solves' fixed degree" if self._fixed_degree else ""
        return (
            f"Spectrum({listing(self._fit.columns.shapes)} for {self._name} from {low:g} to {high:g}{split}; "
            f"{self.n_solves} solves, {len(self.poles)} poles, estimated error {self.estimate:.1e}{note})"
        )
