"""Light meets a lamellar grating of metal, and is reflected into two orders. Lengths are in micrometres."""

import matplotlib.pyplot as plt
import numpy as np

import tvem_jax as tv

cell = tv.Rectangle(0, -0.5, 1, 1.5)
mesh = tv.mesh.from_shapes(cell, {"metal": [tv.Rectangle(0, -0.5, 1, 0), tv.Rectangle(0.25, 0, 0.75, 1)]})
sides = {"left": tv.Periodic(), "right": tv.Periodic(), "top": tv.Radiating(), "bottom": tv.Radiating()}
permittivity = {"background": 1, "metal": (0.22 + 6.71j) ** 2}


def build(degrees):
    wave = tv.PlaneWave(np.radians(degrees - 90))
    return tv.Problem.optical(mesh, 1.0, permittivity, sides, polarization="Hz", incident=wave)


def measure(u):
    efficiency = u.orders("top").efficiency.reindex(order=[-1, 0], fill_value=0)
    return {f"order {order}": efficiency.sel(order=order) for order in (-1, 0)}


u = tv.solve(build(30), tol=1e-5)
results = tv.sweep(build, {"degrees": np.linspace(0, 9, 46) ** 2}, measure, tol=1e-3)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
u.plot(periods=3, ax=left)
results.to_dataarray("efficiency").plot.line(x="degrees", ax=right)
right.set(xlabel="angle from the normal (degrees)", ylabel="efficiency")
figure.savefig("metal_grating.png", dpi=80)

# The check: the efficiency that Granet, and Lalanne and Hugonin, have published.
computed, expected = u.orders("top").efficiency.sel(order=0).item(), 0.84848
print(f"order 0 takes {computed:.6f} of the power; published: {expected}")
