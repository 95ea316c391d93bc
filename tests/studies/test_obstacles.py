import numpy as np
import pytest

import tvem_jax as tv
from tests.helpers import (
    L_SHAPE,
    SQUARE,
    cartesian,
    disc_case,
    disc_mesh,
    distance,
    five_layers,
    l2_error,
    one_medium,
    square_scatterer,
)

ANGLES = np.linspace(0, 2 * np.pi, 73)
RING = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


@pytest.mark.parametrize(
    ("kind", "media"),
    [
        ("soft", {}),
        ("hard", {}),
        ("soft", {"k": 8 + 0.3j}),
        ("penetrable", {}),
        ("penetrable", {"density": 3}),
        ("penetrable", {"density": 1000, "index": 0.25}),
        ("penetrable", {"density": 0.4, "index": 1.5 + 0.2j}),
    ],
)
def test_discs_match_their_series(kind, media):
    problem, exact = disc_case(kind, **media)
    u = tv.solve(problem, 32)
    assert distance(u.far_field(ANGLES), exact.far_field(ANGLES)) < 1e-11
    for radius in (1.3, 1.6, 2.5, 20):
        assert distance(u.scattered(radius * RING), exact.scattered(radius * RING)) < 1e-8


@pytest.mark.study
@pytest.mark.parametrize("kind", ["soft", "hard", "penetrable"])
def test_discs_at_high_frequency(kind):
    problem, exact = disc_case(kind, k=50, size=0.35)
    assert distance(tv.solve(problem, 46).far_field(ANGLES), exact.far_field(ANGLES)) < 1e-8


def test_an_off_centre_circle_and_a_tiny_k_do_not_overflow():
    mesh = tv.mesh.from_shapes(tv.Circle((3, -2), 1.6), holes={"disc": tv.Circle((3.1, -2), 0.9)}, size=0.6)
    for k in (1e-5, 4):
        problem = tv.Problem(mesh, k, {"outer": tv.Radiating(), "disc": tv.Dirichlet()}, incident=tv.PlaneWave(1))
        expected = tv.exact.soft_disc(k, 0.9, 1, (3.1, -2)).far_field(ANGLES)
        assert distance(tv.solve(problem, 32).far_field(ANGLES), expected) < 1e-10


def test_the_published_value_of_mpspack():
    trefoil = tv.Curve(lambda t: (1 + 0.2 * np.cos(3 * t))[:, None] * np.column_stack([np.cos(t), np.sin(t)]))
    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 1.7), {"trefoil": trefoil}, size=0.4)
    problem = tv.Problem(
        mesh, {"background": 8, "trefoil": 11.2}, tv.Radiating(), incident=tv.PlaneWave(9 * np.pi / 20)
    )
    assert abs(tv.solve(problem, 32).scattered((1, 1)) - (1.176452635715030 - 0.798366817843056j)) < 1e-9


def test_five_layers():
    assert l2_error(five_layers(cartesian(5)), 22) < 1e-11


@pytest.mark.parametrize("condition", [tv.Dirichlet, tv.Impedance, tv.Neumann])
def test_a_corner_singularity_on_a_graded_mesh(condition):
    mesh = tv.mesh.from_shapes(L_SHAPE, corner_levels=20)
    assert l2_error(one_medium(mesh, 5, tv.exact.corner(5), condition), 22) < 1e-8


def forward_extinction(u, k, wave):
    """By the optical theorem."""
    return -np.sqrt(8 * np.pi / k) * (np.exp(0.25j * np.pi) * u.far_field(wave.angle) / wave.amplitude).real


def several_obstacles():
    holes = {"soft": tv.Circle((-0.7, 0.3), 0.4), "hard": tv.Circle((0.6, 0.6), 0.35)}
    ellipse = tv.Curve(lambda t: np.column_stack([0.2 + 0.6 * np.cos(t), -0.7 + 0.45 * np.sin(t)]))
    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 1.7), {"lossy": ellipse}, holes)
    boundary = {"outer": tv.Radiating(), "soft": tv.Dirichlet(), "hard": tv.Neumann()}
    return tv.Problem(
        mesh, {"background": 5, "lossy": 7 + 0.4j}, boundary, {"background": 2, "lossy": 3}, tv.PlaneWave(0.3, 2j)
    )


@pytest.mark.parametrize(
    ("make", "lossy"), [(several_obstacles, True), (lambda: square_scatterer(7), False)], ids=["several", "square"]
)
def test_optical_theorem_and_reciprocity(make, lossy):
    factorization = tv.factorize(make(), 24)
    u = factorization.solve()
    scattering, absorption, extinction = u.cross_sections()
    assert scattering + absorption == extinction == pytest.approx(forward_extinction(u, 5, make().incident), rel=1e-8)
    assert absorption > 0.05 if lossy else absorption == 0
    angles = np.array([0.3, 1.9, 4.4])
    table = np.array([factorization.solve(incident=tv.PlaneWave(angle)).far_field(angles + np.pi) for angle in angles])
    assert distance(table, table.T) < 1e-8


def test_touching_discs_conserve_energy():
    regions = {"a": tv.Circle((-0.5, 0), 0.5), "b": tv.Circle((0.4, 0), 0.4)}
    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 1.6), regions)
    u = tv.solve(tv.Problem(mesh, {"background": 4, "a": 6, "b": 5}, tv.Radiating(), incident=tv.PlaneWave(1)), 24)
    assert u.cross_sections().scattering == pytest.approx(forward_extinction(u, 4, tv.PlaneWave(1)), rel=1e-8)


def test_the_scattering_cross_section_of_a_disc():
    problem, exact = disc_case("hard")
    expected = 2 * np.pi * np.mean(np.abs(exact.far_field(ANGLES[:-1])) ** 2)
    assert tv.solve(problem, 32).cross_sections().scattering == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("mesh", "k", "boundary", "message"),
    [
        (
            lambda: tv.mesh.from_shapes(tv.Curve(lambda t: 2 * np.cos(t) + 1j * np.sin(t))),
            1,
            tv.Radiating(),
            r"exactly circular boundary.*Use Absorbing\(\)",
        ),
        (lambda: tv.mesh.from_shapes(RING[:-1]), 1, tv.Radiating(), "exactly circular"),
        (lambda: disc_mesh(hole=True), 1, {"outer": tv.Absorbing(), "disc": tv.Radiating()}, "with the domain inside"),
        (
            lambda: disc_mesh().with_boundaries(
                top=lambda x: np.arange(len(x)) < 5, rest=lambda x: np.arange(len(x)) >= 5
            ),
            1,
            {"top": tv.Radiating(), "rest": tv.Neumann()},
            "one whole circle",
        ),
        (disc_mesh, tv.Piecewise(1, (4 * SQUARE + 2, 2)), tv.Radiating(), r"one medium.*Absorbing\(\)"),
    ],
)
def test_radiating_is_refused_elsewhere(mesh, k, boundary, message):
    with pytest.raises(tv.InputError, match=message):
        tv.solve(tv.Problem(mesh(), k, boundary, incident=tv.PlaneWave(0)), 8)
