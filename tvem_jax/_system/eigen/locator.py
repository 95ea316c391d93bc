"""Roughly where the matrix is singular in a tile: at the poles of a rational fit to its inverse, along the outline.

A fit that holds all along the outline has every pole inside, by the maximum principle. This needs no series for the
boundary terms, which have poles and branch points of their own.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy import ndarray

from tvem_jax._support.rational import Rational, fit
from tvem_jax._system.linear.solver import LinearSolver

from .tile import Tile

_LOADS, _PROBES = 2, 6
_CANDIDATES = 800
_FIRST, _MOST = 12, 120  # samples
_CHECKS = 3  # samples that a fit must predict
_TOLERANCE = 1e-6
_OF_TOLERANCE = 0.03  # what a fit aims for at its own samples
_FAINT = 1e-5  # a pole that adds less to the outline only mimics noise


def located(factorised: Callable[[complex], LinearSolver], tile: Tile) -> Complex[ndarray, " poles"] | None:
    """None if the tile holds too many."""
    places = _outline(tile)
    points = _unfolded(places, tile)
    chosen, values = np.empty(0, int), np.empty((0, _LOADS * _PROBES), complex)
    new, last = np.linspace(0, _CANDIDATES, _FIRST, endpoint=False).astype(int), None
    while len(chosen) < _MOST:
        samples = np.array([_sketch(factorised(s)) for s in places[new].tolist()])
        chosen, values = np.append(chosen, new), np.vstack([values, samples])
        weights = 1 / np.abs(values).max(axis=1)
        model = fit(points[chosen], values, _OF_TOLERANCE * _TOLERANCE, weights, last.support if last else ())
        doubts = _differences(model, last, points) if last else np.ones(len(points))
        if doubts.max() < _TOLERANCE:
            return _poles(model, points, tile)
        new, last = _most_doubtful(doubts, chosen, max(_CHECKS, len(chosen) // 6), points), model
    return None


def _outline(tile: Tile) -> Complex[ndarray, " n"]:
    """Evenly spaced points, and then more beside the branch points, of which s = 0 is one."""
    corners = np.array([*tile.corners, tile.corners[0]])
    lengths = np.append(0, np.cumsum(np.abs(np.diff(corners))))
    points = [np.interp(lengths[-1] * (np.arange(_CANDIDATES) + 0.5) / _CANDIDATES, lengths, corners)]
    for side in np.array([tile.low, tile.high])[list(tile.walled)].tolist():
        points += [side + 1j * end * np.geomspace(1e-5, 0.3, 25) for end in (tile.bottom, tile.top)]
    return np.concatenate(points)


def _unfolded(s: Complex[ndarray, " n"], tile: Tile) -> Complex[ndarray, " n"]:
    """In a variable that has no square roots at the tile's branch points."""
    x = (s - tile.centre.real) / tile.half
    left, right = tile.walled
    return np.arcsin(x) if left and right else np.sqrt(1 + x) if left else np.sqrt(1 - x) if right else x


def _folded(t: Complex[ndarray, " n"], tile: Tile) -> Complex[ndarray, " n"]:
    left, right = tile.walled
    with np.errstate(all="ignore"):
        x = np.sin(t) if left and right else t**2 - 1 if left else 1 - t**2 if right else t
        return tile.centre.real + tile.half * x


def _sketch(linear: LinearSolver) -> Complex[ndarray, " entries"]:
    """A few random entries of the inverse, which are the same ones at each s."""
    free = ~linear.system.fixed[:, None]
    noise = np.random.default_rng(0).standard_normal((len(free), _LOADS + _PROBES)) * free
    return (noise[:, _LOADS:].T @ linear.solve(noise[:, :_LOADS].astype(complex))[0]).ravel()


def _differences(model: Rational, other: Rational, points: Complex[ndarray, " n"]) -> Float[ndarray, " n"]:
    values = model(points)
    return np.nan_to_num(np.abs(values - other(points)).max(axis=1) / np.abs(values).max(axis=1), nan=1)


def _most_doubtful(
    doubts: Float[ndarray, " n"], chosen: Int[ndarray, " samples"], count: int, points: Complex[ndarray, " n"]
) -> Int[ndarray, " count"]:
    """They keep apart from each other and from the samples, and the last one lies in the widest gap."""
    room, new = np.abs(points[:, None] - points[chosen]).min(axis=1), []
    doubts = doubts / room.clip(1e-300)
    for index in range(count):
        new.append(int(np.argmax(doubts * room**2 if index + 1 < count else room)))
        room = np.minimum(room, np.abs(points - points[new[-1]]))
    return np.array(new)


def _poles(model: Rational, points: Complex[ndarray, " n"], tile: Tile) -> Complex[ndarray, " poles"]:
    """Those that matter, in the tile and on its own sheet."""
    gaps, sizes = np.abs(model.poles[:, None] - points), np.abs(model(points)).max(axis=1)
    strong = np.abs(model.residues).max(axis=1) > _FAINT * np.min(gaps * sizes, axis=1)
    places = _folded(model.poles[strong], tile)
    inside = tile.nears(places)
    return places[inside][np.abs(_unfolded(places[inside], tile) - model.poles[strong][inside]) < 1e-6]
