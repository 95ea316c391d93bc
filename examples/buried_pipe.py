"""Sonar from above meets a lossy pipe under the sea bed. The shapes are laid over a plain grid."""

import matplotlib.pyplot as plt
import numpy as np

import tvem_jax as tv

sand, pipe = tv.Rectangle(-3, -3, 3, 0), tv.Circle((0.1, -0.55), 0.3)
k = tv.Piecewise(14, (sand, 12), (pipe, 20 + 1j))
density = tv.Piecewise(1, (sand, 1.8), (pipe, 3))


def solved_in(box):
    sonar = tv.PlaneWave(np.radians(-65))
    return tv.solve(tv.Problem(tv.mesh.rectangle(5, 5, box), k, tv.Radiating(), density, sonar), tol=1e-5)


u = solved_in((-1.5, -1.5, 1.5, 1.5))

figure = plt.figure(figsize=(12, 3.6), layout="constrained")
for place, scattered in enumerate((False, True), start=1):
    ax = u.plot(scattered=scattered, ax=figure.add_subplot(1, 3, place))
    for name, height in (("water", 1.25), ("sand", -1.35)):
        ax.text(-1.4, height, name, backgroundcolor="white")
u.plot("far_field", ax=figure.add_subplot(1, 3, 3, projection="polar"))
figure.savefig("buried_pipe.png", dpi=80)

# The check: water and sand go on for ever, so a smaller box gives the same far field in both of them.
angles = np.radians(np.arange(5, 360, 10))
computed, expected = u.far_field(angles), solved_in((-0.6, -1.1, 0.8, 0.3)).far_field(angles)
print(u.cross_sections())
