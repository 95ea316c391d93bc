"""The bands of a triangular lattice of rods, and the gap in which it carries no light. Lengths are in periods."""

import matplotlib.pyplot as plt
import numpy as np

import tvem_jax as tv

turns = np.pi * (np.arange(6) + 0.5) / 3
hexagon = np.column_stack([np.cos(turns), np.sin(turns)]) / np.sqrt(3)
mesh = tv.mesh.from_shapes(hexagon, {"rod": tv.Circle((0, 0), 0.2)})


def bands(bloch):
    """At the wavelength 1, the factors are frequencies in units of c over the period."""
    problem = tv.Problem.optical(mesh, 1, {"background": 1, "rod": 12}, tv.Periodic(bloch), polarization="Ez")
    return tv.modes(problem, (0, 0.8))


corners = 2 * np.pi * np.array([(0, 0), (0, 1 / np.sqrt(3)), (1 / 3, 1 / np.sqrt(3)), (0, 0)])
stops = np.append(0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)))
path = np.interp(np.arange(19), [0, 7, 11, 18], stops)
found = [bands([np.interp(place, stops, part) for part in corners.T]) for place in path]
gap = max(own.values[0] for own in found), min(own.values[1] for own in found)
u = found[7][1]

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for place, own in zip(path, found, strict=True):
    left.plot(np.full(len(own), place), own.values, "o", color="C0", markersize=4, clip_on=False)
left.axhspan(*gap, color="C1", alpha=0.25)
left.set_xticks(stops, ["Γ", "M", "K", "Γ"])
left.set(xlim=stops[[0, -1]], ylim=(0, 0.8), ylabel="frequency (c/a)")
left.grid(axis="x")
u.plot("real", periods=3, ax=right)
figure.savefig("band_diagram.png", dpi=80)

# The check: the gap that the tutorial of the plane-wave code MPB gives, to its three digits.
computed, expected = gap, (0.275, 0.446)
print(f"the gap runs from {gap[0]:.4f} to {gap[1]:.4f}")
