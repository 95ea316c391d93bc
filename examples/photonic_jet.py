"""A glass cylinder focuses light into a narrow jet behind it."""

import matplotlib.pyplot as plt

import tvem_jax as tv

mesh = tv.mesh.from_shapes(tv.Circle((0.3, 0), 1.8), {"glass": tv.Circle((0, 0), 1)}, size=0.35)
problem = tv.Problem(mesh, {"background": 30, "glass": 45}, tv.Radiating(), incident=tv.PlaneWave(0))
u = tv.solve(problem, degree=32)

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 3.9), layout="constrained")
mesh.plot(ax=left)
u.plot("real", ax=middle)
u.plot("abs", ax=right)
figure.savefig("photonic_jet.png")
print(u, f"estimated error {u.estimate:.1e}", sep="\n")
