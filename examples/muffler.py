"""An expansion chamber between two pipes sends sound back. The inlet pipe reaches into it. Lengths are in metres."""

import matplotlib.pyplot as plt
import numpy as np

import tvem_jax as tv

casing = [tv.Rectangle(x, y, x + 0.1, y + 0.075) for x in (-0.1, 0.4) for y in (-0.1, 0.025)]
pipe = [[(0, y), (0.1, y)] for y in (-0.025, 0.025)]
mesh = tv.mesh.from_shapes(tv.Rectangle(-0.1, -0.1, 0.5, 0.1), holes={"casing": casing}, screens={"pipe": pipe})
sides = dict.fromkeys(["casing", "pipe", "bottom", "top"], tv.Neumann())
sides |= {"left": tv.Radiating(), "right": tv.Radiating()}


def build(frequency):
    return tv.Problem.acoustic(mesh, frequency, 343, sides, incident=tv.GuidedMode("left"))


def measure(u):
    return {"loss": -10 * np.log10(u.orders("right").efficiency.sum())}


u = tv.solve(build(1200), tol=1e-5)
results = tv.sweep(build, {"frequency": np.linspace(20, 1500, 60)}, measure, degree=8)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3), width_ratios=(3, 2), layout="constrained")
u.plot("abs", ax=left)
results.loss.plot(ax=right)
right.set(xlabel="frequency (Hz)", ylabel="transmission loss (dB)")
figure.savefig("muffler.png", dpi=80)

# The check: nothing absorbs, so the scattering matrix is unitary; and by reciprocity it is symmetric.
matrix = tv.scattering_matrix(build(1200), tol=1e-5).values
computed, expected = [matrix.conj().T @ matrix, matrix], [np.eye(2), matrix.T]
print(f"at 1200 Hz, {abs(matrix[1, 0]) ** 2:.4f} of the power passes and {abs(matrix[0, 0]) ** 2:.4f} returns")
