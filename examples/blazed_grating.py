"""Design a grating of glass that bends most of its light into one order. Lengths are in wavelengths."""

import jax
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

import tvem_jax as tv

jax.config.update("jax_enable_x64", True)
period, n = 1.6, 1.46


def build(widths, gap, height):
    """Two ridges of index 2 stand on the glass, through which the light comes from below."""
    edges = np.cumsum([0.2, widths[0], gap, widths[1]])
    ridges = [tv.Rectangle(left, 0, right, height) for left, right in edges.reshape(2, 2)]
    shapes = {"glass": tv.Rectangle(0, -0.4, period, 0), "ridges": ridges}
    mesh = tv.mesh.from_shapes(tv.Rectangle(0, -0.4, period, 1.6), shapes)
    sides = {"left": tv.Periodic(), "right": tv.Periodic(), "top": tv.Radiating(), "bottom": tv.Radiating()}
    permittivity = {"background": 1, "glass": n**2, "ridges": 2**2}
    return tv.Problem.optical(mesh, 1, permittivity, sides, polarization="Ez", incident=tv.PlaneWave(np.pi / 2))


def named(x):
    """The optimiser's first step has the length 1, so it counts in twentieths of a wavelength."""
    return {"widths": x[:2] / 20, "gap": x[2] / 20, "height": x[3] / 20}


amplitude = tv.differentiable(build, orders=[("top", 1)], tol=1e-4)
slant = np.sqrt(1 - 1 / period**2) / n  # the power of that order at the amplitude 1, over the incident one
loss = jax.jit(jax.value_and_grad(lambda x: -slant * abs(amplitude(named(x))[0]) ** 2))
steps, bounds = [np.array([3.0, 6, 5, 16])], [(1, 8), (1, 8), (2, 9), (4, 20)]
best = minimize(loss, steps[0], jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-4, callback=steps.append)
history = [-loss(x)[0] for x in steps]

# The check: the efficiency that the optimiser saw, against a plain solve of its design at a far tighter tolerance.
u = tv.solve(build(**named(best.x)), tol=1e-8)
computed, expected = -best.fun, u.orders("top").efficiency.sel(order=1).item()
print(f"{computed:.2%} of the light goes into order 1, from {history[0]:.2%}; the tighter solve gives {expected:.2%}")
assert expected > 0.85

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained", width_ratios=(1, 2))
left.plot(history, "o-")
left.set(xlabel="step", ylabel="efficiency of order 1", ylim=(0, 1))
left.locator_params("x", integer=True)
u.plot("real", periods=3, ax=right)
figure.savefig("blazed_grating.png", dpi=80)
