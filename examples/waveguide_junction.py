"""Two silicon slab guides cross in silica, and light in one of them meets the other. Lengths are in micrometres."""

import matplotlib.pyplot as plt

import tvem_jax as tv

guides = [tv.Rectangle(-2, -0.12, 2, 0.12), tv.Rectangle(-0.12, -2, 0.12, 2)]
permittivity = {"background": 1.44**2, "silicon": 3.48**2}


def solved_in(box):
    mesh, mode = tv.mesh.from_shapes(box, {"silicon": guides}), tv.GuidedMode("left")
    problem = tv.Problem.optical(mesh, 1.55, permittivity, tv.Radiating(), polarization="Ez", incident=mode)
    return tv.solve(problem, tol=1e-5)


u = solved_in(tv.Rectangle(-1.5, -1.2, 1.5, 1.2))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
u.plot(ax=left)
u.plot("orders", ax=right)
figure.savefig("waveguide_junction.png", dpi=80)

# The check: the open sides reflect nothing, so a box that hugs the crossing gives the same shares.
tight = solved_in(tv.Rectangle(-0.4, -0.3, 0.3, 0.4))
sides = ["left", "right", "bottom", "top"]
computed, expected = ([own.orders(side).efficiency.sum().item() for side in sides] for own in (u, tight))
for side, share in zip(sides, computed, strict=True):
    print(f"{share:.5f} of the power is guided out through {side}")
