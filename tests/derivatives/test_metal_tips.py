"""Derivatives at a metal's tip in the critical range, where Hadamard's integrand is hardly integrable."""

import jax
import pytest

import tvem_jax as tv


def build(half, shift):
    needle = [(0.2 + shift, 0), (shift - 0.2, half), (shift - 0.2, -half)]
    mesh, media = tv.mesh.from_shapes(tv.Circle((0, 0), 0.5), {"metal": needle}), {"background": 1, "metal": -18 + 1.2j}
    return tv.Problem.optical(mesh, 1, media, tv.Radiating(), polarization="Hz", incident=tv.PlaneWave(1))


@pytest.mark.study
def test_a_tip_that_opens_or_moves():
    here = {"half": 0.05, "shift": 0.0}
    with pytest.warns(tv.TvemWarning, match="in half is a difference.*tip of metal") as caught:
        slopes = jax.jacfwd(tv.differentiable(build, far_field=[2.0], tol=1e-6))(here)
    assert len(caught) == 1
    for name in here:
        ahead, behind = (tv.solve(build(**here | {name: here[name] + step})).far_field(2.0) for step in (1e-5, -1e-5))
        assert complex(slopes[name][0]) == pytest.approx((ahead - behind) / 2e-5, rel=1e-4)
