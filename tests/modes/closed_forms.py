"""Closed forms for modes."""

import numpy as np
from scipy.special import h1vp, hankel1, jn_zeros, jv, jvp

import tvem_jax as tv

SQUARE = tv.mesh.from_shapes(tv.Rectangle(0, 0, 1, 1))
GLASS = {"background": 1, "glass": 2}


def of_rectangle(width=1, height=1, first=1):
    """`first` is 1 for soft walls, and 0 for hard ones."""
    counts = np.arange(first, 40)
    return np.sort(np.pi * np.hypot(counts / width, counts[:, None] / height), axis=None)


def of_soft_disc():
    return np.sort(np.concatenate([np.tile(jn_zeros(order, 10), 1 + (order > 0)) for order in range(30)]))


def of_empty_lattice(bloch):
    steps = 2 * np.pi * np.arange(-6, 7)
    return np.sort(np.hypot(steps + bloch[0], steps[:, None] + bloch[1]), axis=None)


def by_plane_waves(bloch):
    """The frequencies of the triangular lattice of rods with the radius 0.2 and ε = 12, in Ez."""
    from scipy.linalg import eigh

    steps = np.arange(-20, 21)
    vectors = 4 * np.pi / np.sqrt(3) * np.ravel(1j * steps[:, None] + np.exp(1j * np.pi / 6) * steps)
    vectors = vectors[np.abs(vectors) < 120]
    x = 0.2 * np.abs(vectors[:, None] - vectors) + 1e-30
    permittivity = np.eye(len(x)) + 11 * (np.pi * 0.2**2 / np.sqrt(0.75)) * 2 * jv(1, x) / x
    squares = eigh(np.diag(np.abs(vectors + complex(*bloch)) ** 2), permittivity, subset_by_index=(0, 1))[0]
    return np.sqrt(squares) / (2 * np.pi)


def roots(function, band, depth):
    """By Newton's method from a grid. Their number is checked by the turns of the function round the rectangle."""
    z = (np.linspace(*band, 20)[:, None] + 1j * np.linspace(-depth, 0, 4)).ravel()
    with np.errstate(all="ignore"):
        for _ in range(20):
            step = function(z) * 2e-6 / (function(z + 1e-6) - function(z - 1e-6))
            z = z - step / np.maximum(1, 3 * np.abs(step))
    z = z[(np.abs(step) < 1e-12) & (z.real > band[0]) & (z.real < band[1]) & (z.imag > -depth) & (z.imag < 0.1)]
    found = [root for place, root in enumerate(z) if np.abs(z[:place] - root).min(initial=1) > 1e-7]
    corners = [band[0] - 1j * depth, band[1] - 1j * depth, band[1] + 0.1j, band[0] + 0.1j, band[0] - 1j * depth]
    phases = np.unwrap(np.angle(function(np.interp(np.linspace(0, 4, 1201), range(5), corners))))
    assert len(found) == round((phases[-1] - phases[0]) / (2 * np.pi))
    return found


def of_orders(function, band, depth, orders):
    """Each order but 0 comes twice."""
    each = [roots(lambda z, m=m: function(m, z), band, depth) * (1 + (m > 0)) for m in range(orders)]
    return np.array([root for own in each for root in own])


def glass_disc(order, k, polarization="Ez"):
    """Zero at the resonances of the unit disc of index 2."""
    weight = 2 if polarization == "Ez" else 1 / 2
    return weight * jvp(order, 2 * k) * hankel1(order, k) - jv(order, 2 * k) * h1vp(order, k)


def of_slab(alphas, band, depth):
    """A slab of index 2 and thickness 1, for fields that vary along it with these wave numbers."""
    found = []
    for alpha in np.abs(alphas):
        below, above = (
            (max(band[0], alpha / 2 + 1e-3), min(band[1], alpha - 1e-3)),
            (max(band[0], alpha + 1e-3), band[1]),
        )
        for (low, high), turn in ((below, 1j), (above, 1)):
            for odd in (False, True) if low < high else ():

                def function(s, alpha=alpha, turn=turn, odd=odd):
                    outside, inside = turn * np.sqrt((s**2 - alpha**2) / turn**2), np.sqrt(4 * s**2 - alpha**2)
                    cos, sin = np.cos(inside / 2), np.sin(inside / 2)
                    return cos - 1j * outside * sin / inside if odd else inside * sin + 1j * outside * cos

                found += roots(function, (low, high), depth)
    return np.array(found)


def errors(found, exact):
    """Relative ones, with each value matched to an exact one of its own."""
    from scipy.optimize import linear_sum_assignment

    exact = np.asarray(exact)
    assert len(found) == len(exact)
    gaps = np.abs(found.values[:, None] - exact) / np.abs(exact).clip(1e-100)
    return gaps[linear_sum_assignment(gaps.clip(max=1))]


def between(values, band):
    return values[(values.real >= band[0]) & (values.real <= band[1])]
