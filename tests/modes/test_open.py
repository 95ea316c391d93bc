"""Resonances, counted against the zeros of closed forms."""

from functools import partial

import numpy as np
import pytest
from scipy.special import hankel1, jv

import tvem_jax as tv
from tests.modes.closed_forms import GLASS, errors, glass_disc, of_orders, of_slab

DISC = {"glass": tv.Circle((0, 0), 1)}
IN_CIRCLE = tv.mesh.from_shapes(tv.Circle((0, 0), 1.5), DISC)
SLAB = tv.mesh.from_shapes(tv.Rectangle(-1, 0, 1, 1), {"glass": tv.Rectangle(-0.5, 0, 0.5, 1)})


def duct(wall, mesh=SLAB, k=GLASS):
    return tv.Problem(mesh, k, {"left": tv.Radiating(), "right": tv.Radiating(), "top": wall, "bottom": wall})


def test_whispering_gallery_mode(tmp_path):
    k = 13.708675947990717 - 0.000685555753609j
    found = tv.modes(tv.Problem(IN_CIRCLE, GLASS, tv.Radiating()), (13.7, 13.72), depth=0.002, tol=1e-10)
    assert found.values == pytest.approx([k, k], abs=1e-10)
    assert found.quality == pytest.approx(-k.real / (2 * k.imag), 1e-7)
    # Each field is a standing wave of order 19, which goes on outward as a Hankel function.
    found[1].save(tmp_path / "mode.npz")
    mode, direction = tv.load(tmp_path / "mode.npz"), np.array([np.cos(0.3), np.sin(0.3)])
    inside, beyond = mode(0.9 * direction), mode.scattered(4 * direction)
    expected = hankel1(19, 4 * k) / hankel1(19, k) * jv(19, 2 * k) / jv(19, 1.8 * k)
    assert beyond / inside == pytest.approx(expected, 1e-7)
    assert mode.far_field(0.3) / beyond == pytest.approx(
        np.sqrt(2 / (np.pi * k)) * np.exp(-1j * np.pi * (19 / 2 + 1 / 4)) / hankel1(19, 4 * k), 1e-7
    )


@pytest.mark.study
@pytest.mark.parametrize(
    ("polarization", "band", "depth"), [("Ez", (13, 14), 0.5), ("Ez", (0, 5), 0.5), ("Hz", (3, 5), 0.4)]
)
def test_all_of_a_glass_disc(polarization, band, depth):
    permittivity = {"background": 1, "glass": 4}
    problem = tv.Problem.optical(IN_CIRCLE, 2 * np.pi, permittivity, tv.Radiating(), polarization=polarization)
    found = tv.modes(problem, band, depth=depth, tol=1e-10)
    exact = of_orders(partial(glass_disc, polarization=polarization), (band[0] or 0.05, band[1]), depth, 30)
    assert (errors(found, exact) < np.minimum(1e-10, 3 * found.estimates)).all()


@pytest.mark.study
def test_the_circles_own_poles_are_no_resonances():
    """They are those of the soft disc over the circle's radius, and so lie in the search too."""
    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 1.5), holes={"disc": tv.Circle((0, 0), 1)})
    found = tv.modes(tv.Problem(mesh, 1, {"outer": tv.Radiating(), "disc": tv.Dirichlet()}), (0.2, 4), depth=2.1)
    assert errors(found, of_orders(hankel1, (0.2, 4), 2.1, 10)).max() < 1e-6


def test_empty_space_has_none():
    found = tv.modes(tv.Problem(tv.mesh.from_shapes(tv.Circle((0, 0), 1)), 1, tv.Radiating()), (2, 3))
    assert (len(found), found.values.shape, found.quality.shape, list(found)) == (0, (0,), (0,), [])


@pytest.mark.study
def test_an_open_box_finds_the_same():
    mesh = tv.mesh.from_shapes(tv.Rectangle(-1.4, -1.4, 1.4, 1.4), DISC)
    found = tv.modes(tv.Problem(mesh, GLASS, tv.Radiating()), (4, 4.6), depth=0.4, tol=1e-8)
    assert errors(found, of_orders(glass_disc, (4, 4.6), 0.4, 15)).max() < 1e-8


@pytest.mark.study
def test_a_duct_across_its_cut_off():
    """Some are trapped although a wave could leave, and π - 0.549i lies right below the cut-off."""
    found = tv.modes(duct(tv.Neumann()), (1, 4.5), depth=0.7, tol=1e-8)
    assert errors(found, of_slab(np.pi * np.arange(4), (1, 4.5), 0.7)).max() < 1e-8
    assert np.isinf(found.quality).sum() == 4
    # The slab's first resonance is odd, and leaves as the plane mode that grows on its way.
    mode, s = found[0], found.values[0]
    assert mode.orders("right").amplitude.item() == pytest.approx(-mode.orders("left").amplitude.item(), 1e-6)
    assert mode((1, 0.3)) / mode((0.6, 0.8)) == pytest.approx(np.exp(0.4j * s), 1e-6)


@pytest.mark.study
def test_a_grating_on_both_sides_of_the_light_line():
    found = tv.modes(duct(tv.Periodic((0, 1.3))), (0.3, 3.3), depth=0.7, tol=1e-8)
    assert errors(found, of_slab(1.3 + 2 * np.pi * np.arange(-2, 2), (0.3, 3.3), 0.7)).max() < 1e-8


@pytest.mark.study
def test_a_layered_port_may_be_anywhere():
    """No closed form is known, but the resonance cannot depend on where the duct is cut off."""
    values = []
    for length in (0.6, 1.1):
        shapes = {"lining": tv.Rectangle(-length, 0, length, 0.3), "rod": tv.Circle((0, 0.6), 0.2)}
        mesh = tv.mesh.from_shapes(tv.Rectangle(-length, 0, length, 1), shapes)
        problem = duct(tv.Dirichlet(), mesh, {"background": 1, "lining": 1.3, "rod": 3})
        values.append(tv.modes(problem, (3.7, 4.1), depth=0.1).values)
    assert len(values[0]) == 1
    assert values[0] == pytest.approx(values[1], 1e-6)


@pytest.mark.study
def test_resonances_are_the_poles_of_a_driven_problem():
    """For a shape with corners, and one that `solve` would fit with poles."""
    ellipse = tv.Curve(lambda t: np.stack([0.3 * np.cos(t) + 0.35, 0.2 * np.sin(t)], axis=-1))
    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 1), {"glass": [tv.Rectangle(-0.6, -0.3, -0.1, 0.3), ellipse]})

    def build(k):
        return tv.Problem(mesh, {"background": k, "glass": 4 * k}, tv.Radiating(), incident=tv.PlaneWave(0.7))

    found = tv.modes(build(1), (2.5, 3.6), depth=0.15, tol=1e-5)
    poles = tv.spectrum(build, (2.4, 3.7), lambda u: {"far": u.far_field([1, 2, 4])}, tol=1e-5, progress=False).poles
    assert len(found) >= 2
    assert np.abs(found.values[:, None] - poles).min(axis=1).max() < 1e-3
