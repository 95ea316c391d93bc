"""A shape has the same derivatives in whichever period it is drawn."""

import jax
import numpy as np
import pytest

import tvem_jax as tv

SIDES = {"left": tv.Periodic(), "right": tv.Periodic(), "top": tv.Radiating(), "bottom": tv.Radiating()}


@pytest.mark.study
@pytest.mark.parametrize("piecewise", [False, True])
def test_a_ridge_in_another_period(piecewise):
    def rate(start):
        def build(width):
            ridge = tv.Rectangle(start, -0.2, start + width, 0.2)
            cell = (0, -1, 1, 1)
            mesh = (
                tv.mesh.rectangle(3, 5, cell)
                if piecewise
                else tv.mesh.from_shapes(tv.Rectangle(*cell), {"ridge": ridge})
            )
            k = tv.Piecewise(3, (ridge, 5)) if piecewise else {"background": 3, "ridge": 5}
            return tv.Problem(mesh, k, SIDES, incident=tv.PlaneWave(-1.2))

        reflected = tv.differentiable(build, orders=[("top", 0)], tol=1e-5)
        return np.asarray(jax.jvp(reflected, ({"width": 0.4},), ({"width": 1.0},))[1])

    expected = rate(0.3)
    assert np.abs(expected).max() > 0.1
    assert rate(1.3) == pytest.approx(expected, rel=1e-3)
    assert rate(-6.7) == pytest.approx(expected, rel=1e-3)
    assert rate(4.8) == pytest.approx(rate(0.8), rel=1e-3)
