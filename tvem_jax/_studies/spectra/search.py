"""Fit a whole band. This knows nothing of solves: any function of the parameter will do."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray

from tvem_jax._support.errors import AccuracyWarning, InputError, warn
from tvem_jax._support.threads import serial_blas

from .charts import Chart
from .columns import Columns, Gauge, Measured
from .fitting import Fitting
from .moduli import real_names, warn_if_real, warn_if_rectified
from .pieces import Piece
from .samples import Samples
from .sampling import first_parameters

MOST_SOLVES = 2000
_MOST_CHARTS = 60
_AT_ONCE = 10_000  # parameters
_FAINT = 1e-3  # of the largest name. A smaller one may be noise, so the others are fitted first.
_UNPREDICTED = 1e-3  # a name's relative error, from which it is noise if it is also tiny


@dataclass(frozen=True, eq=False)
class Fit:
    pieces: list[Piece]  # in ascending order
    columns: Columns
    real: list[str]  # the names whose values are all real
    errors: Float[ndarray, " names"]  # each relative to its own size, unless it is zero
    n_solves: int

    def __call__(self, parameters: Float[ndarray, " n"]) -> Measured:
        table = np.empty((len(parameters), len(self.columns.owners)), complex)
        homes = np.searchsorted([piece.start for piece in self.pieces[1:]], parameters)
        for place, piece in enumerate(self.pieces):
            for own in np.array_split(np.flatnonzero(homes == place), 1 + len(parameters) // _AT_ONCE):
                table[own] = piece(parameters[own])
        return {name: own.real if name in self.real else own for name, own in self.columns.named(table).items()}

    @property
    def branch_points(self) -> list[float]:
        """Those inside the band."""
        return [piece.start for piece in self.pieces[1:] if piece.samples.span[0] == 0]

    @cached_property
    def poles(self) -> Complex[ndarray, " poles"]:
        return np.sort_complex(np.concatenate([piece.poles for piece in self.pieces]))


def fit_band(
    evaluate: Callable[[Float[ndarray, " n"]], Measured],
    charts: Sequence[Chart],
    tol: float,
    *,
    lossless: bool = False,
    powers: Collection[str] = (),
) -> Fit:
    """It warns if it misses `tol`. The field of a `lossless` problem may be real, and so may what is linear in it."""
    if len(charts) > _MOST_CHARTS:
        raise InputError(f"band has {len(charts) - 1} cut-offs, and the limit is {_MOST_CHARTS - 1}; split it.")
    search = _Search(evaluate, charts, partial(Fitting, tol=tol, lossless=lossless), powers)
    if not lossless:
        warn_if_real(search.columns, _joined(search.first)[1])
    sizes, largest = search.sizes, search.sizes.max() or 1.0
    scales = np.where(sizes < _FAINT * largest, largest, sizes)
    pieces, passed = search.converged(search.first, scales, patient=largest > tol)
    zero = (sizes <= tol * min(1, largest)) & (_errors(pieces) >= _UNPREDICTED * sizes)
    own_scales = np.where(zero, largest, sizes)
    if passed and (own_scales != scales).any():
        finer, passed = search.converged([piece.samples for piece in pieces], own_scales, patient=False)
        pieces = finer if passed else pieces
    parameters, table = _joined([piece.samples for piece in pieces])
    if lossless:
        warn_if_rectified(search.columns, table[np.argsort(parameters)])
    real = [] if lossless else real_names(search.columns, table)
    fit = Fit(pieces, search.columns, real, _errors(pieces) / own_scales, search.count)
    if not passed:
        _warn_of_miss(fit, own_scales, tol)
    return fit


class _Search:
    def __init__(
        self,
        evaluate: Callable[[Float[ndarray, " n"]], Measured],
        charts: Sequence[Chart],
        begin: Callable[..., Fitting],
        powers: Collection[str],
    ) -> None:
        batches = [first_parameters(chart) for chart in charts]
        values = evaluate(parameters := np.concatenate(batches))
        self.evaluate, self.begin, self.count = evaluate, begin, len(parameters)
        self.columns = Columns({name: own.shape[1:] for name, own in values.items()}, powers)
        if not len(self.columns.owners):
            raise InputError("measure returned no values; return a dict such as {'probe': u((0, 0))}.")
        table = self.columns.table(values)
        self.sizes = self.columns.typical(parameters, table)
        gauge = Gauge(self.columns, self.sizes)
        self.first = [
            Samples(chart, (0, 1), batch, own, gauge)
            for chart, batch, own in zip(charts, batches, _parted(table, batches), strict=True)
        ]

    def converged(
        self, parts: Sequence[Samples], scales: Float[ndarray, " names"], *, patient: bool
    ) -> tuple[list[Piece], bool]:
        """The pieces, and whether all have passed. They advance together, so that a cluster gets larger batches."""
        gauge, ended = Gauge(self.columns, scales), []
        active = [self.begin(replace(part, gauge=gauge), patient=patient) for part in parts]
        while active:
            self._advance(active)
            waiting, active = active, []
            for fitting in waiting:
                if fitting.passed or fitting.stuck or self.count >= MOST_SOLVES:
                    ended.append(fitting)
                elif fitting.crowded:
                    active += [self.begin(half, patient=patient) for half in fitting.samples.halves()]
                else:
                    active.append(fitting)
        pieces = sorted((fitting.piece() for fitting in ended), key=lambda piece: piece.start)
        return pieces, all(fitting.passed for fitting in ended)

    def _advance(self, fittings: Sequence[Fitting]) -> None:
        batches = [fitting.wanted for fitting in fittings]
        table = self.columns.table(self.evaluate(np.concatenate(batches)))
        self.count += len(table)
        with serial_blas():
            for fitting, own in zip(fittings, _parted(table, batches), strict=True):
                fitting.tell(own)


def _parted(table: Complex[ndarray, "n columns"], batches: Sequence[ndarray]) -> list[Complex[ndarray, "_ columns"]]:
    return np.split(table, np.cumsum([len(batch) for batch in batches[:-1]], dtype=int))


def _joined(parts: Sequence[Samples]) -> tuple[Float[ndarray, " n"], Complex[ndarray, "n columns"]]:
    return np.concatenate([part.parameters for part in parts]), np.vstack([part.table for part in parts])


def _errors(pieces: Sequence[Piece]) -> Float[ndarray, " names"]:
    """In the names' own units."""
    return np.max([piece.errors * piece.samples.gauge.scales for piece in pieces], axis=0)


def _warn_of_miss(fit: Fit, scales: Float[ndarray, " names"], tol: float) -> None:
    place = int(fit.errors.argmax())
    name, worst = list(fit.columns.shapes)[place], max(fit.pieces, key=lambda piece: piece.errors[place])
    where = worst.samples.parameters[worst.samples.misfits(worst.model)[:, place].argmax()]
    reason = "more points have stopped helping."
    if fit.n_solves >= MOST_SOLVES:
        reason = f"{MOST_SOLVES} solves are the limit. If the band has hundreds of peaks, split it."
    warn(
        f"tol={tol:g} was not reached: {name!r} is off by {fit.errors[place]:.1e} of its size {scales[place]:.1e} near "
        f"{where:.8g}, and {reason} Likely causes are solves that are too rough, as at a fixed degree; a value so "
        "small that it is lost in their errors; material data with kinks or jumps; and a measure that is not "
        "analytic, such as a modulus.",
        AccuracyWarning,
    )
