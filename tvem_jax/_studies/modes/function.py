"""`modes`, and what it returns."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from jaxtyping import Float, Inexact
from numpy import ndarray

from tvem_jax._kernels.batching.runner import find_device
from tvem_jax._problem.problem import Problem, model_of
from tvem_jax._results.result import Result
from tvem_jax._results.solution import Solution
from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._spaces.domain import domain_of
from tvem_jax._spaces.options import Options
from tvem_jax._spaces.sides.seams import stitched
from tvem_jax._studies.unforced import unforced
from tvem_jax._support import checks
from tvem_jax._support.errors import InputError

from .character import Character
from .fields import Mode, results_of_tile
from .search import Search

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_MODES = 100_000


class _ModeOptions(Options):
    pebbles = False  # their waves are fitted anew for each k, and have poles of their own


def modes(problem: Problem, band: tuple[float, float], *, depth: float | None = None, **options: Any) -> Modes:
    """Find where a problem rings: its eigenfrequencies if it is closed, and its complex resonances if it is not.

    A mode is a factor s for which the problem, with every k times s, has a solution without sources. So with k = 1 the
    values are wave numbers, and with `Problem.acoustic` at 1 Hz they are frequencies. With `Periodic` sides they are
    the Bloch modes. Materials do not vary with s. Where the list may be wrong, an `AccuracyWarning` says so.

    Args:
        problem: A `Problem`. Its boundary data is left out, and so is its incident field, except that a `PlaneWave`
            sets the Bloch vector.
        band: The least and the largest real part of s.
        depth: How far below the real axis to look. A mode of quality Q lies at Im s = -Re s/(2Q). By default the
            search reaches Q = 10, or less far in a domain of many wavelengths; the result's `depth` tells.
        **options: `tol`, which is the relative error of the values and about that of the fields; or `degree`. Also
            `device`, `solver` and `max_dofs`, as for `solve`.

    Returns:
        The `Modes`.

    Example:
        The unit square's eigenvalues are k² = π²(m² + n²).

        >>> square = tv.Problem(tv.mesh.rectangle(2, 2, (0, 0, 1, 1)), 1, tv.Dirichlet())
        >>> print((tv.modes(square, (0, 9)).values ** 2 / np.pi**2).round(3))
        [2. 5. 5. 8.]
    """
    model, checked, (low, high) = model_of(problem), _options_of(options), _band_of(band)
    find_device(checked.device)
    domain = stitched(domain_of(model, checked.cut), model)
    character = Character(Setting(unforced(Setting(model, domain)), domain))
    if (count := character.crowding * (high - low) * (high + low)) > _MOST_MODES:
        raise InputError(
            f"band={checks.show(band)} holds about {count:.2g} modes, and the limit is {_MOST_MODES:,}. Its ends are "
            "factors of the problem's own k, so 1 stands for the problem's frequency."
        )
    depth = _depth_of(depth, character, low, high)
    return Modes(Search(character, checked, (low, high), depth).modes(), character, depth)


def _options_of(keywords: dict[str, Any]) -> Options:
    options = _ModeOptions.from_keywords("modes", keywords)
    if options.cut != "split" or options.basis_for(bool(np.any(keywords.get("evanescent", 0)))) != "circular":
        raise InputError(
            "modes needs circular waves, method='stable' and cut='split', which are the defaults; "
            "leave out evanescent and filter_tolerance too."
        )
    return options


def _band_of(band: Any) -> tuple[float, float]:
    low, high = checks.interval("band", band)
    if low < 0:
        raise InputError(f"band must be at or above 0, got {checks.show(band)}.")
    return low, high


def _depth_of(depth: Any, character: Character, low: float, high: float) -> float:
    if depth is not None and checks.real("depth", depth) < 0:
        raise InputError(f"depth must not be negative, got {checks.show(depth)}; modes have Im s ≥ -depth.")
    if character.boxed and (not low or (depth or 0) > character.deepest(low)):
        raise InputError(
            f"In an open box, band must begin above 0, and depth be at most {character.deepest(1):g} times its "
            f"beginning; got {low:g} and depth={depth}. Narrow the search, or make the domain a Circle."
        )
    return character.default_depth(low, high) if depth is None or character.lossless else float(depth)


class Modes:
    """The modes in a band. `modes` makes these; do not call the class itself.

    It is a sequence of `Solution`s, which plot, export and save like any other. Each has the root mean square 1. The
    fields of a repeated value are orthogonal. Those of a closed lossless problem are real, unless they are Bloch waves.

    Example:
        >>> square = tv.Problem(tv.mesh.rectangle(2, 2, (0, 0, 1, 1)), 1, tv.Dirichlet())
        >>> found = tv.modes(square, (0, 9))
        >>> print(len(found), f"{found[0]((0.5, 0.5)).real:.3f}")
        4 2.000
    """

    def __init__(self, found: list[Mode], character: Character, depth: float) -> None:
        self._modes, self._depth = found, depth
        self._lossless, self._real = character.lossless, character.real
        self._makers: dict[int, Callable[[], Result]] = {}

    @property
    def values(self) -> Inexact[ndarray, " modes"]:
        """The factors s by their real parts, repeated by multiplicity. They are complex unless nothing loses energy.

        Example:
            >>> square = tv.Problem(tv.mesh.rectangle(2, 2, (0, 0, 1, 1)), 1, tv.Dirichlet())
            >>> print(tv.modes(square, (0, 9)).values.round(3))
            [4.443 7.025 7.025 8.886]
        """
        values = np.array([mode.value for mode in self._modes], complex)
        return values.real.copy() if self._lossless else values

    @property
    def quality(self) -> Float[ndarray, " modes"]:
        """Q = -Re s/(2 Im s). It is infinite where Im s is below the estimated error, and negative if a mode grows.

        Example:
            >>> square = tv.Problem(tv.mesh.rectangle(2, 2, (0, 0, 1, 1)), 1 + 0.01j, tv.Dirichlet())
            >>> print(tv.modes(square, (4, 5)).quality.round(1))
            [50.]
        """
        values, errors = self.values, np.array([mode.error for mode in self._modes])
        return np.divide(-values.real, 2 * values.imag, out=np.full(len(self), np.inf), where=abs(values.imag) > errors)

    @property
    def estimates(self) -> Float[ndarray, " modes"]:
        """The relative error of each value, estimated from how badly the waves of adjacent cells match.

        Example:
            >>> square = tv.Problem(tv.mesh.rectangle(2, 2, (0, 0, 1, 1)), 1, tv.Dirichlet())
            >>> print(tv.modes(square, (0, 9)).estimates.max() < 1e-6)
            True
        """
        return np.array([mode.estimate for mode in self._modes], float)

    @property
    def depth(self) -> float:
        """How far below the real axis the search went.

        Example:
            >>> square = tv.Problem(tv.mesh.rectangle(2, 2, (0, 0, 1, 1)), 1 + 0.01j, tv.Dirichlet())
            >>> tv.modes(square, (4, 5)).depth
            0.25
        """
        return self._depth

    def plot(self, what: str = "real", *, indices: Any = None) -> Figure:
        """Draw a sheet of the modes, each under its value and its quality.

        Args:
            what: `"real"`, `"imag"`, `"abs"` or `"phase"`.
            indices: The modes to draw, as a list or a range. By default, the first 24.

        Returns:
            The Matplotlib figure.

        Example:
            >>> square = tv.Problem(tv.mesh.rectangle(2, 2, (0, 0, 1, 1)), 1, tv.Dirichlet())
            >>> tv.modes(square, (0, 9)).plot(indices=[0, 3]).savefig("modes.png")
        """
        from .sheet import FIRST, sheet

        if not len(self):
            raise InputError("There is no mode to plot; widen the band or the depth.")
        chosen = range(min(len(self), FIRST)) if indices is None else np.ravel(checks.real_array("indices", indices))
        places = [checks.integer("Each of indices", index) for index in chosen]
        if not places or not -len(self) <= min(places) <= max(places) < len(self):
            raise InputError(f"indices must name some of the {len(self)} modes, got {checks.show(indices)}.")
        return sheet([self[place] for place in places], self.values[places], self.quality[places], what)

    def __len__(self) -> int:
        return len(self._modes)

    @overload
    def __getitem__(self, index: int) -> Solution: ...
    @overload
    def __getitem__(self, index: slice) -> list[Solution]: ...
    def __getitem__(self, index: int | slice) -> Solution | list[Solution]:
        if isinstance(index, slice):
            return [self[place] for place in range(len(self))[index]]
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"There is no mode {index}; the band holds {len(self)}.")
        if (place := int(index) % len(self)) not in self._makers:
            tile = [own for own, mode in enumerate(self._modes) if mode.basis is self._modes[place].basis]
            self._makers |= zip(tile, results_of_tile([self._modes[own] for own in tile], self._real), strict=True)
        return Solution(self._makers[place]())

    def __iter__(self) -> Iterator[Solution]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        depth = "" if self._lossless else f", down to Im s = {-self._depth:.3g}"
        return f"Modes({np.array2string(self.values, 10**6, 6, threshold=8, edgeitems=3, separator=', ')}{depth})"
