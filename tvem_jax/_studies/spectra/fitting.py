"""One rational model for one part of the band: fitted, checked at new points, and fitted again until it passes."""

from __future__ import annotations

import numpy as np
from jaxtyping import Complex
from numpy import ndarray

from tvem_jax._support.rational import Rational

from .pieces import FIT, Piece
from .samples import Samples
from .sampling import doubts_between, reserve_for

_PASS = 0.3  # of the tolerance, since the checks do not find the very worst point
_LEAST_BATCH, _GROWTH = 5, 0.07
_MOST_POINTS = 150  # beyond them, fitting takes longer than solving
_PATIENCE = 60  # points in which the typical misfit must fall to a third
_UNRESOLVED = 1e-2  # a misfit that stays larger means more peaks than points, and not noise


class Fitting:
    """Solve at the `wanted` parameters and `tell` it the values, until it has `passed` or is `stuck`."""

    def __init__(self, samples: Samples, tol: float, *, lossless: bool, patient: bool) -> None:
        """Unless it is `patient`, it takes even a large misfit that lasts for noise."""
        self.samples, self.tol, self.passed = samples, tol, False
        self._ceiling = _UNRESOLVED if patient else np.inf
        self._reserve, self._predicted = reserve_for(samples.chart, tol, lossless=lossless), False
        self._models: list[Rational] = []
        self._history: list[tuple[int, float]] = []  # the points so far, and the median misfit at the newest
        self._refit()

    def tell(self, table: Complex[ndarray, "n columns"]) -> None:
        """A model that predicts the values passes, unless a rival that knows them too raises new doubts about it."""
        self.samples = self.samples.joined(self.wanted, table)
        misfits = self.samples.misfits(self._models[-1]).max(axis=1)
        self._history.append((len(misfits), float(np.median(misfits[-len(table) :]))))
        if misfits.max() > _PASS * self.tol:
            self._refit()
        else:
            self.passed = self._predicted or self._doubt(both=True) <= _PASS * self.tol
            self._predicted = True

    @property
    def stuck(self) -> bool:
        """Whether more points have stopped helping."""
        counts, misfits = np.reshape(self._history, (-1, 2)).T
        if not (old := counts <= len(self.samples.points) - _PATIENCE).any():
            return False
        return bool(max(misfits[old].min() / 3, FIT * self.tol) < misfits[~old].min() < self._ceiling)

    @property
    def crowded(self) -> bool:
        return len(self.samples.points) > _MOST_POINTS

    def piece(self) -> Piece:
        """The model that passed, or else the best of those that were checked."""
        models = self._models[-1:] if self.passed else self._models[:-1] or self._models
        return min((Piece(self.samples, model, self.tol) for model in models), key=lambda piece: piece.errors.max())

    def _refit(self) -> None:
        self._models.append(self.samples.fitted(FIT * self.tol, self._models[-1].support if self._models else ()))
        self._predicted = False
        self._doubt(both=False)

    def _doubt(self, *, both: bool) -> float:
        """Choose the next points. Returns how far a rival is off, also on the model's peaks or on those of `both`."""
        model, rival = self._models[-1], self.samples.rival_of(self._models[-1], FIT * self.tol)
        poles = np.append(model.poles, rival.poles) if both else model.poles
        doubts = doubts_between(model, rival, poles, self.samples, self._reserve)
        self.wanted = doubts.batch(max(_LEAST_BATCH, int(_GROWTH * len(self.samples.points))))
        return float(doubts.sizes.max())
