"""Under loss, powers are taken where the uniform medium begins, and scattering matrices stay symmetric."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tvem_jax as tv
from tests.helpers import ROOT, distance
from tests.sides.structures import DUCT, GRATING, HARD, OPEN, PERIODIC, SOFT

SINE, K = np.sin(np.radians(40)), 2 * np.pi / 0.8
OBLIQUE = tv.PlaneWave(np.radians(-50))


def substrate(permittivity, depth, polarization="Ez", incident=OBLIQUE, face=0.0, extra=()):
    shapes = {"below": [tv.Rectangle(0, face - depth, 0.3, face), *extra]}
    mesh = tv.mesh.from_shapes(tv.Rectangle(0, face - depth, 0.3, face + 0.25), shapes)
    media = {"background": 1, "below": permittivity}
    return tv.Problem.optical(mesh, 0.8, media, GRATING, polarization=polarization, incident=incident)


def admittances(permittivity, polarization):
    return np.sqrt(1 - SINE**2), np.sqrt(permittivity - SINE**2) / (permittivity if polarization == "Hz" else 1)


@pytest.mark.parametrize(
    ("permittivity", "depth", "polarization"),
    [(14 + 4j, 0.1, "Ez"), (14 + 4j, 0.8, "Hz"), (0.3 + 2j, 0.1, "Ez"), (-45 + 3j, 1, "Hz")],
)
def test_a_flat_substrate_has_fresnels_transmittance_at_any_depth(permittivity, depth, polarization, tmp_path):
    u = tv.solve(substrate(permittivity, depth, polarization, face=0.05))
    u.save(tmp_path / "u.npz")
    a, b = admittances(permittivity, polarization)
    amplitude = 2 * a / (a + b) * np.exp(0.05j * K * (np.sqrt(permittivity - SINE**2) - a))
    for solution in (u, tv.load(tmp_path / "u.npz")):
        orders = solution.orders("bottom").sel(order=0)
        assert orders.efficiency == pytest.approx(1 - abs((a - b) / (a + b)) ** 2, rel=1e-5)
        assert orders.amplitude == pytest.approx(amplitude, rel=1e-5)
    assert sum(bar.get_height() for bar in u.plot("orders").patches) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("depth", [0.1, 0.8])
def test_light_from_a_lossy_medium_is_measured_at_its_face(depth):
    u, index = tv.solve(substrate(14 + 4j, depth, incident=tv.PlaneWave(np.pi / 2), face=-0.1)), np.sqrt(14 + 4j)
    reflection = (index - 1) / (index + 1)
    assert u.orders("bottom").efficiency.sel(order=0) == pytest.approx(abs(reflection) ** 2, rel=1e-5)
    assert u.orders("top").efficiency.sel(order=0) == pytest.approx(abs(1 + reflection) ** 2 / index.real, rel=1e-5)


def test_a_lossless_medium_still_lists_only_what_propagates():
    assert tv.solve(substrate(0.3, 0.1), 8).orders("bottom").order.size == 0


def test_the_plane_lies_at_the_summit_of_a_buried_rod_even_in_a_slanted_cell():
    def solved(depth, lean):
        corners = [(x + lean * y, y) for x, y in [(0, -depth), (1, -depth), (1, 0.3), (0, 0.3)]]
        shapes = {"ground": tv.Rectangle(-5, -5, 5, 0), "rod": tv.Circle((0.45, -0.25), 0.15)}
        mesh = tv.mesh.from_shapes(corners, shapes).with_boundaries(
            top=lambda x: x[:, 1] > 0.2999,
            bottom=lambda x: x[:, 1] < 1e-4 - depth,
            seam=lambda x: (x[:, 1] < 0.2999) & (x[:, 1] > 1e-4 - depth),
        )
        sides, k = {"top": OPEN, "bottom": OPEN, "seam": PERIODIC}, {"background": 4, "ground": 7 + 2j, "rod": 3}
        return tv.solve(tv.Problem(mesh, k, sides, incident=OBLIQUE), tol=1e-5).orders("bottom")

    near, far = solved(0.6, 0), solved(1.5, 0.2)
    assert distance(far.to_dataarray(), near.to_dataarray()) < 1e-4
    beta = np.sqrt((7 + 2j) ** 2 - (4 * SINE + 2 * np.pi * near.order.values) ** 2)
    assert near.power.values == pytest.approx(beta.real * abs(near.amplitude.values * np.exp(0.4j * beta)) ** 2)


def test_a_source_in_a_lossy_duct_is_its_reference_plane():
    k = 1 + 1j / 2
    mesh = tv.mesh.rectangle(6, 1, (-1, 0, 5, 1))
    u = tv.solve(tv.Problem(mesh, k, DUCT, incident=tv.PointSource((0.2, 0.3))))
    for side in ("left", "right"):
        assert u.orders(side).power.values == pytest.approx([k.real / abs(2 * k) ** 2], rel=1e-5)


def test_a_change_in_a_wall_is_a_reference_plane():
    def power(end):
        mesh = tv.mesh.rectangle(2 * end + 2, 2, (-1, 0, end, 1)).with_boundaries(
            soft=lambda x: (x[:, 1] > 0.999) & (x[:, 0] < 0), hard=lambda x: (x[:, 1] > 0.999) & (x[:, 0] > 0)
        )
        sides = {"left": OPEN, "right": OPEN, "bottom": HARD, "soft": SOFT, "hard": HARD}
        orders = tv.solve(tv.Problem(mesh, 2 + 0.3j, sides, incident=tv.GuidedMode("left")), tol=1e-4).orders("right")
        assert orders.power.values == pytest.approx(2 * abs(orders.amplitude.values) ** 2 * np.exp(0.6 * end))
        return orders.power.item()

    assert power(1) == pytest.approx(power(2), rel=1e-4)


@pytest.mark.parametrize(("sides", "wave"), [(DUCT, tv.GuidedMode("left")), (GRATING, OBLIQUE)], ids=["duct", "cell"])
def test_a_bare_lossy_guide_passes_all_of_the_power(sides, wave):
    u = tv.solve(tv.Problem(tv.mesh.rectangle(2, 2, (0, 1, 1, 2)), 2 + 0.5j, sides, incident=wave), 10)
    assert u.orders("right" if sides is DUCT else "bottom").efficiency.sel(order=0) == pytest.approx(1)


def darkening_slab(end, loss):
    shapes = {"clear": tv.Rectangle(-2, -0.2, 0, 0.2), "dark": tv.Rectangle(0, -0.2, 9, 0.2)}
    mesh = tv.mesh.from_shapes(tv.Rectangle(-0.5, -0.6, end, 0.6), shapes)
    k = {"background": 3, "clear": 7, "dark": 7 + 1j * loss}
    return tv.solve(tv.Problem(mesh, k, OPEN, incident=tv.GuidedMode("left")), tol=1e-3)


def test_a_lossy_slabs_efficiency_does_not_change_with_its_box():
    short, long = (darkening_slab(end, 0.5).orders("right").efficiency.item() for end in (0.4, 1.2))
    assert short == pytest.approx(long, rel=1e-3)


def test_a_slab_that_ends_too_far_from_its_plane_gets_a_warning():
    with pytest.warns(tv.AccuracyWarning, match="long way between a side and the device"):
        darkening_slab(5, 3).orders("right")


@settings(max_examples=5)
@given(st.floats(1, 3), st.floats(0.05, 0.9), st.floats(0.5, 3), st.floats(0, 2))
def test_a_duct_into_a_lossy_filling_is_reciprocal(k, loss, density, drag):
    k, density = k + 1j * loss, density * (1 + 1j * drag * loss / k)
    mesh = tv.mesh.from_shapes(tv.Rectangle(-0.2, 0, 0.3, 1), {"foam": tv.Rectangle(0, -1, 1, 2)})
    problem = tv.Problem(mesh, {"background": 2, "foam": k}, DUCT, {"background": 1, "foam": density})
    a, b, delays = 2, k / density, np.exp([0.4j, 0.3j * k])
    at_face = np.array([[a - b, 2 * np.sqrt(a * b)], [2 * np.sqrt(a * b), b - a]]) / (a + b)
    assert distance(tv.scattering_matrix(problem, degree=10).values, at_face * np.outer(delays, delays)) < 1e-7
    u = tv.solve(replace(problem, incident=tv.GuidedMode("left")), 10)
    assert u.orders("right").efficiency.sel(order=0) == pytest.approx(1 - abs(at_face[0, 0]) ** 2)


@pytest.mark.parametrize("sides", [DUCT | {"top": tv.Impedance(0, -0.5 - 0.8j)}, OPEN], ids=["lined duct", "slab"])
def test_layered_lossy_ports_are_reciprocal(sides):
    shapes = {"thin": tv.Rectangle(-2, -0.2, 0, 0.1), "thick": tv.Rectangle(0, -0.3, 2, 0.3)}
    mesh = tv.mesh.from_shapes(tv.Rectangle(-0.4, -0.6, 0.5, 0.6), shapes)
    k, density = {"background": 3, "thin": 6 + 0.3j, "thick": 7 + 1j}, {"background": 1, "thin": 1, "thick": 2 + 0.4j}
    matrix = tv.scattering_matrix(tv.Problem(mesh, k, sides, density), tol=1e-4).values
    assert len(matrix) > 2
    assert np.abs(matrix - matrix.T).max() < 1e-5


def test_a_gratings_matrix_is_reciprocal_and_does_not_change_with_its_box():
    def matrix(depth, angle):
        wave, ridge = tv.PlaneWave(np.radians(angle)), [(0.05, 0.1), (0.25, 0.1), (0.1, 0.2)]
        return tv.scattering_matrix(substrate(14 + 4j, depth, "Ez", wave, 0.1, [ridge]), tol=1e-5)

    shallow, deep, back = matrix(0.1, -50), matrix(0.7, -50), matrix(0.1, -130)
    assert distance(deep.values, shallow.values) < 1e-4
    opposite = [f"{side} {-int(order)}" for side, order in map(str.split, shallow.incoming.values)]
    assert distance(back.sel(outgoing=opposite, incoming=opposite).values.T, shallow.values) < 1e-5


def test_the_order_that_enters_a_deep_metal_has_fresnels_derivative():
    def exact(k):
        return 2 * np.sqrt(1 - SINE**2) / (np.sqrt(1 - SINE**2) + jax.numpy.sqrt((k / K) ** 2 - SINE**2))

    problem = substrate(-45 + 3j, 0.5)
    response, k = tv.differentiable(problem, orders=[("bottom", 0)], tol=1e-7), complex(problem.k["below"])
    with jax.enable_x64(True):
        slope = jax.jacfwd(lambda k: response({"k": {"below": k}})[0], holomorphic=True)(k)
        assert complex(slope) == pytest.approx(complex(jax.jacfwd(exact, holomorphic=True)(k)), rel=1e-5)


def test_an_older_file_warns_that_its_powers_are_at_the_side():
    """This must never be rewritten: `substrate(14 + 4j, 0.1)` at degree 6."""
    u = tv.load(ROOT / "tests/released/solution-4-lossy.npz")
    with pytest.warns(tv.AccuracyWarning, match="taken at the side itself"):
        amplitude = u.orders("bottom").amplitude.sel(order=0)
    a, b = admittances(14 + 4j, "Ez")
    assert amplitude == pytest.approx(2 * a / (a + b), rel=1e-2)
