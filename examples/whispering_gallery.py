"""Light circles inside a glass disc, held by total reflection, and leaks out very slowly."""

import matplotlib.pyplot as plt
from scipy.optimize import newton
from scipy.special import h1vp, hankel1, jv, jvp

import tvem_jax as tv

mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 1.5), {"glass": tv.Circle((0, 0), 1)})
problem = tv.Problem(mesh, {"background": 1, "glass": 2}, tv.Radiating())  # with k = 1 outside, s is the wave number
found = tv.modes(problem, (13.5, 14), depth=0.1, tol=1e-9)
best = abs(found.values - 13.71).argmin()
u = found[best]

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
left.semilogy(found.values.real, found.quality, "o")
left.annotate("drawn", (found.values[best].real, found.quality[best]), (8, 0), textcoords="offset points", va="center")
left.set(xlabel="wave number", ylabel="quality factor", xlim=(13.5, 14))
u.plot("real", ax=right)
figure.savefig("whispering_gallery.png", dpi=80)

# The check: where the Bessel functions of order 19 inside and outside match.
computed = found.values[best]
expected = newton(lambda k: 2 * jvp(19, 2 * k) * hankel1(19, k) - jv(19, 2 * k) * h1vp(19, k), 13.7 + 0j, tol=1e-13)
print(f"k = {computed:.10f} with Q = {found.quality[best]:.0f}; by the series, {expected:.10f}")
