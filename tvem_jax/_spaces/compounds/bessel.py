"""Bessel functions of all orders m up to some top, without the powers of z that would overflow or underflow.

Each comes with z times its derivative, scaled alike.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Complex, Inexact
from numpy import ndarray


def regular(top: int, z: Inexact[ndarray, " n"]) -> Inexact[ndarray, "2 top+1 n"]:
    """J_m(z)·m!/(z/2)^m, by Miller's backward recurrence."""
    from scipy.special import j0, j1, jv

    size, quarter = float(np.abs(z).max()), z * z / 4
    start = int(max(size + 12 * np.cbrt(size) + 6, top + 4 + 6 * np.cbrt(size)))
    table = np.ones((start + 2, len(z)), z.dtype)
    for m in range(start, 0, -1):
        table[m - 1] = table[m] - quarter * (table[m + 1] * (1 / (m * (m + 1))))
    zeroth, first = (jv(0, z), jv(1, z)) if np.iscomplexobj(z) else (j0(z), j1(z))
    by_first = np.abs(first) > np.abs(zeroth)  # they have no zero in common
    table = table[: top + 2] * (np.where(by_first, 2 * first / z, zeroth) / np.where(by_first, table[1], table[0]))
    orders = np.arange(top + 1)[:, None]
    return np.stack([table[:-1], orders * table[:-1] - 2 / (orders + 1) * quarter * table[1:]])


def singular(top: int, z: Inexact[ndarray, " n"]) -> Inexact[ndarray, "2 top+1 n"]:
    """-π·Y_m(z)·(z/2)^m/(m - 1)!, where (-1)! counts as 1. Under loss, Y gives way to -iH, which decays outward."""
    zeroth, first = _second_kind(z)
    table, quarter = np.empty((top + 2, len(z)), z.dtype), z * z / 4
    table[:2] = -np.pi * zeroth, -np.pi / 2 * z * first
    for m in range(1, top + 1):
        table[m + 1] = table[m] - quarter * (table[m - 1] * (1 / (m * max(m - 1, 1))))
    orders = np.arange(top + 1)[:, None]
    return np.stack([table[:-1], orders * table[:-1] - 2 * orders.clip(1) * table[1:]])


def powers(bases: Inexact[ndarray, " n"], top: int) -> Inexact[ndarray, "top+1 n"]:
    table = np.ones((top + 1, len(bases)), bases.dtype)
    for order in range(top):
        np.multiply(table[order], bases, out=table[order + 1])
    return table


def with_angles(
    radial: Inexact[ndarray, "2 top+1 n"], offsets: Complex[ndarray, " n"], *directions: Complex[ndarray, "#n"]
) -> Inexact[ndarray, "parts n 2*top+1"]:
    """Radial functions times 1, sin θ, cos θ, sin 2θ and so on; and the derivatives of that in each direction."""
    (values, outward), orders = radial, np.arange(radial.shape[1])[:, None]
    turns = powers(np.sign(offsets), len(orders) - 1)
    table = np.empty((1 + len(directions), len(orders), 2, len(offsets)), values.dtype)
    table[0, :, 0], table[0, :, 1] = values * turns.imag, values * turns.real
    for part, direction in zip(table[1:], directions, strict=True):
        lean = direction / offsets
        along, around = outward * lean.real, values * orders * lean.imag
        part[:, 0], part[:, 1] = along * turns.imag + around * turns.real, along * turns.real - around * turns.imag
    return table.reshape(len(table), -1, len(offsets))[:, 1:].mT


def circular_waves(
    top: int, k: complex, reach: float, offsets: Complex[ndarray, " n"], *directions: Complex[ndarray, "#n"]
) -> Inexact[ndarray, "parts n 2*top+1"]:
    """Regular ones, of about the size 1 at the distance `reach`."""
    offsets = np.where(offsets == 0, 1e-30 * reach, offsets)
    r, orders = np.abs(offsets), np.arange(top + 1)
    gains = np.exp(np.cumsum(np.log(abs(k) * reach / 2 / orders.clip(1)) * (orders > 0)).clip(0))
    return with_angles(regular(top, k * r) * powers(r / reach, top) * gains[:, None], offsets, *directions)


def fundamental(
    k: complex, offsets: Complex[ndarray, "*n"], *directions: Complex[ndarray, "*#n"]
) -> Inexact[ndarray, "parts *n"]:
    """Y_0(kr), or -iH_0(kr) under loss; and its derivative in each direction."""
    r = np.abs(offsets)
    values, first = _second_kind(k * r)
    first *= -k / r
    return np.stack([values, *(first * (offsets.real * own.real + offsets.imag * own.imag) for own in directions)])


def _second_kind(z: Inexact[ndarray, "*n"]) -> tuple[Inexact[ndarray, "*n"], Inexact[ndarray, "*n"]]:
    """Of the orders 0 and 1."""
    from scipy.special import hankel1, j0, j1, y0, y1

    if not np.iscomplexobj(z):
        return y0(z), y1(z)
    if z.imag.any():
        return -1j * hankel1(0, z), -1j * hankel1(1, z)
    return y0(z.real) - 1j * j0(z.real), y1(z.real) - 1j * j1(z.real)  # the same, and several times faster
