"""A point source in an L-shaped room with hard walls and one absorbing end. The solver grades the corner."""

import matplotlib.pyplot as plt

import tvem_jax as tv

room = tv.mesh.from_shapes([(-1, -1), (0, -1), (0, 0), (1, 0), (1, 1), (-1, 1)])
room = room.with_boundaries(curtain=lambda x: x[:, 0] > 0.999, walls=lambda x: x[:, 0] <= 0.999)
boundary = {"walls": tv.Neumann(), "curtain": tv.Impedance(0, coefficient=-12j)}
u = tv.solve(tv.Problem(room, 12, boundary, incident=tv.PointSource((-0.6, -0.5))), tol=1e-5)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
u.plot("abs", ax=left)
u.plot("degrees", ax=right)
figure.savefig("source_in_a_room.png")
print(u, f"estimated error {u.estimate:.1e}, flux into the curtain {u.flux('curtain'):.6f}", sep="\n")
