"""`spectrum`."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

from tvem_jax._problem.model import Model
from tvem_jax._problem.problem import Problem, model_of
from tvem_jax._results.solution import Solution
from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._spaces.domain import domain_of
from tvem_jax._spaces.options import Options
from tvem_jax._spaces.sides.seams import stitched
from tvem_jax._studies.cutoffs import cutoffs, ends_at_cutoffs
from tvem_jax._studies.modes.character import Character
from tvem_jax._studies.sweeps.matrices import MatrixWorker
from tvem_jax._studies.sweeps.running import check_arguments, described
from tvem_jax._studies.sweeps.store import opened
from tvem_jax._studies.sweeps.worker import Worker
from tvem_jax._support import checks
from tvem_jax._support.errors import InputError, collecting_warnings
from tvem_jax._support.files import FilePath
from tvem_jax._support.progress import bar as progress_bar

from .charts import NARROWEST, Chart, charts_of
from .result import Spectrum
from .search import fit_band
from .solves import PARAMETER, Solves, SpectrumStore

_OF_SOLVES, _TIGHTEST = 0.01, 1e-11  # a fit magnifies the solves' errors, and a probe's error exceeds the mean one


def spectrum(
    build: Callable[[float], Problem],
    band: tuple[float, float],
    measure: Callable[[Solution], Mapping[str, Any]],
    *,
    tol: float = 1e-6,
    store: FilePath | None = None,
    client: Any = None,
    progress: bool = True,
    **options: Any,
) -> Spectrum:
    """A response over a whole band, with its sharp peaks, from few solves.

    It picks the points to solve until a rational model meets `tol`, and checks that at points which it did not fit.
    It splits the band at the cut-offs of ducts and at the Wood anomalies of gratings.

    Args:
        build: A function from one real number, such as a frequency, a wavelength or an angle, to a `Problem`. The
            materials may depend on it, as long as they do so smoothly.
        band: The lowest and the highest value of that number.
        measure: A function from a `Solution` to a dict of complex numbers or arrays that are linear in the field, such
            as probes, far fields and the amplitudes of orders. Take moduli and powers from the result.
        tol: The error to reach, relative to each name's typical size in the band, or to the height of a peak. If it
            cannot be met, the best model is returned with an `AccuracyWarning`.
        store: A folder. Each solve is saved there as it finishes, and the same call resumes after an interruption.
        client: A Dask client, to run the solves on its cluster.
        progress: Whether to count the solves on a terminal or in a notebook. Logs and pipes never get a counter.
        **options: The other options of `solve`. With `degree`, the solves' own errors are yours to judge.

    Returns:
        A `Spectrum`, which can be called on any values in the band.

    Example:
        >>> mesh = tv.mesh.rectangle(2, 2)
        >>> def build(k):
        ...     return tv.Problem(mesh, k, tv.Absorbing(), incident=tv.PlaneWave(0))
        >>> response = tv.spectrum(build, (1, 2), lambda u: {"probe": u((0.5, 0))}, tol=1e-4, degree=8)
        >>> print(np.angle(response([1.2, 1.8]).probe.values).round(3))
        [0.6 0.9]
    """
    return spectrum_by(Worker, build, band, measure, tol=tol, store=store, client=client, progress=progress, **options)


def spectrum_by(
    kind: type[Worker],
    build: Callable[[float], Problem],
    band: tuple[float, float],
    measure: Callable[..., Mapping[str, Any]],
    powers: Collection[str] = (),
    /,
    *,
    tol: float,
    store: FilePath | None,
    client: Any,
    progress: bool = True,
    **options: Any,
) -> Spectrum:
    """As `spectrum`, by any `kind` of worker. The names in `powers` are known to be quadratic in the field."""
    band, tol = _checked_band(band), checks.fraction("tol", tol)
    checked = Options.from_keywords("spectrum", options)
    if checked.degree is None:
        checked = replace(checked, tol=max(_OF_SOLVES * tol, _TIGHTEST))
    check_arguments(build, measure, store, client, checked)
    solves = Solves(_parameter_name(build, band), kind, build, measure, checked, client)
    charts, lossless = _survey(build, band, checked.cut)
    if kind is MatrixWorker:  # amplitudes that are scaled by power go like √β, and β like a square root
        charts = [replace(chart, roots=2) for chart in charts]
    with ExitStack() as stack:
        if store is not None:
            settings = f"{described(checked)} over {band}"
            solves.resume(stack.enter_context(opened(SpectrumStore, store, solves.slots, settings)))
        counter = stack.enter_context(progress_bar(unit=" solves", wanted=progress))
        evaluate = partial(solves.at, counter=counter, across_cutoffs=len(charts) > 1)
        fit = fit_band(evaluate, charts, tol, lossless=lossless, powers=powers)
    solves.pass_on_warnings()
    return Spectrum(solves.name, band, fit, fixed_degree=checked.degree is not None)


def _checked_band(band: Any) -> tuple[float, float]:
    low, high = checks.interval("band", band)
    if high - low < NARROWEST * max(abs(low), abs(high)):
        raise InputError(f"band = {checks.show(band)} is too narrow to sample; widen it to {NARROWEST:g} of its ends.")
    return low, high


def _parameter_name(build: Callable[..., Problem], band: tuple[float, float]) -> str:
    try:
        signature = inspect.signature(build)
        ((name, _),) = signature.bind(band[0]).arguments.items()
    except ValueError:  # a compiled function need not tell
        return PARAMETER
    except TypeError as error:
        raise InputError(f"build must take one number, the parameter, but calling it so fails: {error}.") from None
    return PARAMETER if signature.parameters[name].kind is inspect.Parameter.VAR_POSITIONAL else name


def _survey(build: Callable[[float], Problem], band: tuple[float, float], cut: str) -> tuple[list[Chart], bool]:
    """The parts between the branch points, and whether the problem is closed and lossless."""

    def model_at(parameter: float) -> Model:
        return model_of(build(parameter), "What build returns")

    with collecting_warnings():  # the solves give them again
        branch_points = [*cutoffs(model_at, band, cut), *ends_at_cutoffs(model_at, band, cut)]
        middle = model_at(sum(band) / 2)
        lossless = Character(Setting(middle, stitched(domain_of(middle, cut), middle))).lossless
    return charts_of(band, branch_points), lossless
