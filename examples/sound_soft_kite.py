"""A plane wave meets a sound-soft kite: the field, and its far field."""

import matplotlib.pyplot as plt
import numpy as np

import tvem_jax as tv

kite = tv.Curve(lambda t: np.column_stack([np.cos(t) + 0.4 * np.cos(2 * t) - 0.3, 1.2 * np.sin(t)]))
mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 2.2), holes={"kite": kite})
problem = tv.Problem(mesh, 10, {"outer": tv.Radiating(), "kite": tv.Dirichlet()}, incident=tv.PlaneWave(0.5))
u = tv.solve(problem, degree=24)

figure = plt.figure(figsize=(10, 4.4), layout="constrained")
u.plot(ax=figure.add_subplot(121))
u.plot("far_field", ax=figure.add_subplot(122, projection="polar"))
figure.savefig("sound_soft_kite.png")
print(u, f"estimated error {u.estimate:.1e}", u.cross_sections(), sep="\n")
