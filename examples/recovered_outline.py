"""Recover a sound-soft obstacle's outline from its far field, starting from a circle."""

import jax
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import least_squares

import tvem_jax as tv

jax.config.update("jax_enable_x64", True)
angles, directions = np.linspace(0, 2 * np.pi, 16, endpoint=False), np.array([0, 2.1, 4.2])


def hidden(t):
    """No short Fourier series holds this lopsided trefoil."""
    return (0.8 + 0.25 * np.cos(3 * t)) / (1 + 0.2 * np.sin(t)) * np.exp(1j * t)


def outline(terms):
    """The logarithm of its radius is a Fourier series, so that the radius stays positive."""
    orders = np.arange(1, len(terms) // 2 + 1)
    return lambda t: np.exp(
        terms[0] + (np.exp(1j * np.outer(t, orders)) @ (terms[1::2] + 1j * terms[2::2])).real + 1j * t
    )


def scattering(curve, direction):
    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 2), holes={"it": tv.Curve(curve)})
    return tv.Problem(mesh, 3, {"outer": tv.Radiating(), "it": tv.Dirichlet()}, incident=tv.PlaneWave(direction))


def far_fields(curve):
    return np.array([tv.solve(scattering(curve, direction), tol=1e-8).far_field(angles) for direction in directions])


measured = far_fields(hidden)
far = tv.differentiable(lambda terms, direction: scattering(outline(terms), direction), far_field=angles, tol=1e-4)


def misfit(terms):
    gaps = jax.vmap(lambda direction: far({"terms": terms, "direction": direction}))(directions) - measured
    return jax.numpy.concatenate([gaps.real, gaps.imag]).ravel()


# Coarse shapes come first: they have fewer false minima.
terms = np.array([-0.2])
for count in (3, 7, 19):
    start = np.pad(terms, (0, count - len(terms)))
    terms = least_squares(jax.jit(misfit), start, jax.jit(jax.jacfwd(misfit)), x_scale=0.1, ftol=1e-2, xtol=1e-3).x

# The check: plain solves of the recovered outline, at a far tighter tolerance, against the data.
computed, expected = far_fields(outline(terms)), measured
t = np.linspace(0, 2 * np.pi, 400)
print(f"the far fields differ by {abs(computed - expected).max():.1e}")
print(f"and the outlines by {abs(outline(terms)(t) - hidden(t)).max():.1e}")

u = tv.solve(scattering(outline(terms), 0))
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for label, curve, style in (
    ("start", outline(np.array([-0.2])), ":"),
    ("hidden", hidden, "-"),
    ("found", outline(terms), "--"),
):
    left.plot(curve(t).real, curve(t).imag, style, label=label)
left.set(aspect="equal", xlabel="x", ylabel="y")
left.legend(loc="center")
u.plot("real", ax=right)
figure.savefig("recovered_outline.png", dpi=80)
