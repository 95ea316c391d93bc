"""A lossy pipe under the sea bed. Shapes cut a plain grid, and the incident field is the layered solution."""

import matplotlib.pyplot as plt
import numpy as np

import tvem_jax as tv

# The wave comes from below, so the picture is upside down: water under y = 0, and sand above.
sand, pipe = [(-3, 0), (3, 0), (3, 3), (-3, 3)], tv.Circle((0.1, 0.55), 0.3)
k = tv.Piecewise(14, (sand, 12), (pipe, 20 + 1j))
density = tv.Piecewise(1, (sand, 1.8), (pipe, 3))
background = tv.exact.interface(14, 12, np.radians(65), density=(1, 1.8))
problem = tv.Problem(tv.mesh.rectangle(9, 9, (-1.5, -1.5, 1.5, 1.5)), k, tv.Absorbing(), density, background)
u = tv.solve(problem, degree=16)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
u.plot(ax=left)
u.plot(scattered=True, ax=right)
figure.savefig("buried_pipe.png")
# The description says what the estimate leaves out: here, the reflections from the sides of the box.
print(u, f"estimated error {u.estimate:.1e}", sep="\n")
