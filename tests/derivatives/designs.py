"""Functions that build problems, and differences to check their derivatives by."""

import jax
import numpy as np

import tvem_jax as tv

OPEN, HARD, SOFT = tv.Radiating(), tv.Neumann(), tv.Dirichlet()
GRATING = {"left": tv.Periodic(), "right": tv.Periodic(), "top": OPEN, "bottom": OPEN}
WAVE = tv.PlaneWave(0.3)
DART = np.array([(-0.5, -0.4), (0.6, -0.5), (0.4, 0.5), (0, 0.1), (-0.4, 0.6)])


def obstacle(shape, kind, k=3, incident=WAVE):
    """`kind` is a wall's condition, or the polarisation for glass of index 2."""
    if isinstance(kind, str):
        mesh, permittivity = tv.mesh.from_shapes(tv.Circle((0, 0), 1.6), {"it": shape}), {"background": 1, "it": 4}
        return tv.Problem.optical(mesh, 2 * np.pi / k, permittivity, OPEN, polarization=kind, incident=incident)
    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 1.6), holes={"it": shape})
    return tv.Problem(mesh, k, {"outer": OPEN, "it": kind}, incident=incident)


def ridges(width=0.4, depth=0.5, start=0.2, wavelength=0.8, angle=-1.2, loss=0.0, index=1.5):
    shapes = [tv.Rectangle(0, -0.5, 1, 0), tv.Rectangle(start, 0, start + width, depth)]
    mesh = tv.mesh.from_shapes(tv.Rectangle(0, -0.5, 1, depth + 0.5), {"ridges": shapes})
    permittivity = {"background": 1, "ridges": (index + 1j * loss) ** 2}
    return tv.Problem.optical(mesh, wavelength, permittivity, GRATING, polarization="Hz", incident=tv.PlaneWave(angle))


def measured(u, probes=None, far_field=None, orders=()):
    near, far = u(probes) if probes is not None else [], u.far_field(far_field) if far_field is not None else []
    return np.concatenate([near, far, [u.orders(side).amplitude.sel(order=order).item() for side, order in orders]])


def difference(function, step):
    """Of fourth order, at 0."""
    return (8 * (function(step) - function(-step)) - function(2 * step) + function(-2 * step)) / (12 * step)


def misfit(build, parameters, tol=1e-7, step=2e-3, fine=1e-9, **outputs):
    """Of the derivative along one random direction, against differences of plain solves."""
    rng, parameters = np.random.default_rng(0), {name: np.array(value, float) for name, value in parameters.items()}
    direction = {
        name: rng.uniform(0.5, 1, own.shape) * rng.choice([-1, 1], own.shape) for name, own in parameters.items()
    }

    def solved(t):
        return measured(
            tv.solve(build(**{n: parameters[n] + t * direction[n] for n in parameters}), tol=fine), **outputs
        )

    found = jax.jvp(tv.differentiable(build, tol=tol, **outputs), (parameters,), (direction,))[1]
    expected = difference(solved, step)
    return np.abs(found - expected).max() / np.abs(expected).max()
