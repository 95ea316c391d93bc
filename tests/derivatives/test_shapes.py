"""Derivatives in shapes and all else that `build` sets, against series and differences of converged solves."""

import jax
import numpy as np
import pytest
import shapely

import tvem_jax as tv
from tests.derivatives.designs import DART, GRATING, HARD, OPEN, SOFT, WAVE, difference, misfit, obstacle, ridges
from tests.helpers import distance

ANGLES = np.array([0, 2, 4.0])
DISCS = {
    "soft": (SOFT, tv.exact.soft_disc),
    "hard": (HARD, tv.exact.hard_disc),
    "Ez": ("Ez", lambda k, *others: tv.exact.penetrable_disc(k, 2 * k, *others)),
    "Hz": ("Hz", lambda k, *others: tv.exact.penetrable_disc(k, 2 * k, *others, density_ratio=4)),
}


@pytest.mark.parametrize(
    "name", [*(pytest.param(own, marks=pytest.mark.study) for own in ("soft", "hard", "Ez")), "Hz"]
)
def test_a_discs_radius_centre_and_frequency(name):
    (kind, series), values = DISCS[name], np.array([0.8, 0.1, -0.2, 3])
    far = tv.differentiable(lambda r, centre, k: obstacle(tv.Circle(centre, r), kind, k), far_field=ANGLES, tol=1e-10)
    found = jax.jacfwd(lambda v: far({"r": v[0], "centre": v[1:3], "k": v[3]}))(values)
    for column, unit in zip(found.T, np.eye(4), strict=True):

        def exact(t, unit=unit):
            r, x, y, k = values + t * unit
            return series(k, r, WAVE.angle, (x, y)).far_field(ANGLES)

        assert distance(column, difference(exact, 2e-4)) < 1e-8


@pytest.mark.study
@pytest.mark.parametrize("kind", [SOFT, HARD, "Hz", tv.Impedance(coefficient=1 - 2j)])
def test_a_polygons_vertices(kind):
    assert misfit(lambda v: obstacle(v, kind), {"v": DART}, step=5e-3, fine=1e-8, far_field=ANGLES) < 1e-5


@pytest.mark.study
def test_a_corner_with_curved_sides():
    def build(r):
        return obstacle(tv.Curve(lambda t: r * (2 * np.sin(t / 2) - 1) + 0.5j * np.sin(t)), SOFT)

    assert misfit(build, {"r": 0.6}, step=5e-3, fine=1e-8, far_field=ANGLES) < 1e-5


@pytest.mark.study
def test_the_flux_spikes_where_cells_meet_on_a_wall_cancel():
    def build(p):
        drop = tv.Curve(lambda t: p[0] * np.sin(t / 2) - 0.7 + 1j * (p[2] * np.sin(2 * t) - p[1] * np.sin(t)))
        mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 2), holes={"it": drop})
        return tv.Problem(mesh, 4, {"outer": OPEN, "it": SOFT}, incident=tv.PlaneWave(0.2))

    assert misfit(build, {"p": [1.5, 0.5, 0.05]}, tol=1e-6, fine=1e-8, far_field=[0.4, 2.5]) < 30 * 1e-6


def test_moving_a_polygon_only_turns_its_far_field():
    far = tv.differentiable(lambda shift: obstacle(DART + shift, SOFT), far_field=ANGLES, tol=1e-6)
    values, rates = jax.jvp(far, ({"shift": np.zeros(2)},), ({"shift": np.array([1.0, 0])},))
    assert distance(rates, 3j * (np.cos(WAVE.angle) - np.cos(ANGLES)) * values) < 1e-5


ORDERS = [("top", 0), ("top", -1), ("bottom", 1)]


@pytest.mark.study
@pytest.mark.parametrize(
    ("parameters", "fixed"),
    [
        ({"width": 0.4}, {}),
        ({"width": 0.4, "depth": 0.5, "start": 0.8}, {}),  # across the periodic side
        ({"wavelength": 0.8, "angle": -1.2, "index": 1.5, "depth": 0.5}, {}),
        ({"width": 0.5, "index": 0.22}, {"loss": 6.71}),
    ],
)
def test_a_gratings_ridges(parameters, fixed):
    orders = ORDERS[:2] if fixed else ORDERS
    assert misfit(lambda **own: ridges(**own, **fixed), parameters, step=1e-3, fine=1e-8, orders=orders) < 1e-5


@pytest.mark.study
@pytest.mark.parametrize("wall", [SOFT, HARD])
def test_a_screens_tips_with_a_probe_beside_one(wall):
    def build(path, source):
        mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 1.5), screens={"it": path})
        return tv.Problem(mesh, 3, {"outer": OPEN, "it": wall}, incident=tv.PointSource(source))

    assert misfit(build, {"path": DART[:3], "source": (0.1, 0.9)}, probes=[(-0.45, -0.35)], far_field=[1]) < 1e-5


@pytest.mark.study
def test_a_bump_that_few_points_of_a_curve_feel():
    def build(height):
        def radius(t):
            return 0.7 + height * np.exp(-(((t - 1.06) / 0.006) ** 2))

        return obstacle(tv.Curve(lambda t: radius(t) * np.exp(1j * t)), SOFT)

    # Hadamard's formula, with the normal derivatives of the disc's own series.
    point = 0.7 * np.array([np.cos(1.06), np.sin(1.06)])
    slopes = [tv.exact.soft_disc(3, 0.7, angle).gradient(point[None])[0] @ point / 0.7 for angle in (0.3, 2 + np.pi)]
    expected = -np.prod(slopes) * 0.7 * 0.006 * np.sqrt(np.pi) * np.exp(0.25j * np.pi) / np.sqrt(24 * np.pi)
    found = jax.jacfwd(tv.differentiable(build, far_field=[2]))({"height": 0.0})["height"]
    assert found[0] == pytest.approx(expected, 1e-3)


@pytest.mark.parametrize("rough", [False, True])
def test_each_harmonic_of_a_discs_outline(rough):
    """Smooth motions are interpolated from few samples. One that is not, among them, must not be."""

    def motions(t):
        last = np.abs(np.sin(t)) ** 5 if rough else np.sin(t)
        return np.column_stack([np.cos(t[:, None] * np.arange(0, 10, 3) + 0.4), last])

    def build(p):
        return obstacle(tv.Curve(lambda t: (0.7 + motions(t) @ p) * np.exp(1j * t)), SOFT)

    t = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
    normals = np.column_stack([np.cos(t), np.sin(t)])
    u, z = (np.sum(tv.exact.soft_disc(3, 0.7, a).gradient(0.7 * normals) * normals, axis=1) for a in (0.3, 2 + np.pi))
    expected = -(u * z) @ motions(t) * 0.7 * t[1] * np.exp(0.25j * np.pi) / np.sqrt(24 * np.pi)
    found = jax.jacfwd(tv.differentiable(build, far_field=[2], tol=1e-9))({"p": np.zeros(5)})["p"]
    assert found[0] == pytest.approx(expected, abs=1e-7)


def muffler(height, length, frequency, lining, width=0.25):
    outline = [(-1, 0), (1, 0), (1, width), (length, width), (length, height), (-0.3, height), (-0.3, 0.3), (-1, 0.3)]
    mesh = tv.mesh.from_shapes(outline).with_boundaries(
        left=lambda x: x[:, 0] < -0.999,
        right=lambda x: x[:, 0] > 0.999,
        lined=lambda x: x[:, 1] > height - 1e-3,
        hard=lambda x: (abs(x[:, 0]) < 0.999) & (x[:, 1] < height - 1e-3),
    )
    walls = {"left": OPEN, "right": OPEN, "hard": HARD, "lined": tv.Impedance(coefficient=-1j * frequency / lining)}
    return tv.Problem.acoustic(mesh, 55 * frequency, 343, walls, incident=tv.GuidedMode("left"))


def in_box(r, y, n, incident, layer):
    mesh = tv.mesh.from_shapes(tv.Rectangle(-1, -1, 1, 1), {"layer": layer, "rod": tv.Circle((0, y), r)})
    k, density = {"background": 3, "layer": 3 * n, "rod": 6}, {"background": 1, "layer": n**2, "rod": 4}
    return tv.Problem(mesh, k, OPEN, density, incident)


def drawn_over(r, k):
    medium = tv.Piecewise(3, (tv.Circle((0.1, 0), r), k))
    return tv.Problem(tv.mesh.rectangle(4, 4), medium, tv.Absorbing(), incident=tv.PointSource((-0.7, 0.7)))


def driven(r, k):
    mesh = tv.mesh.from_shapes(tv.Rectangle(0, 0, 2, 1), holes={"post": tv.Circle((1, 0.4), r)})
    walls = {
        "left": tv.Neumann(lambda x, _: 1j * k + x[:, 1]),
        "right": OPEN,
        "top": HARD,
        "bottom": HARD,
        "post": HARD,
    }
    return tv.Problem(mesh, k, walls)


MIXED = {
    "muffler": (
        muffler,
        {"height": 0.9, "length": 0.4, "frequency": 3.6, "lining": 2},
        {"orders": [("right", 0)], "probes": [(0, 0)]},
    ),
    "half sunk": (
        lambda r, y, n: in_box(r, y, n, tv.PlaneWave(-1.1), tv.Rectangle(-1, -1, 1, -0.2)),
        {"r": 0.4, "y": 0, "n": 1.5},
        {"far_field": [1, -2]},
    ),
    "slab guide": (
        lambda r, y, n: in_box(r, y, n, tv.GuidedMode("left"), tv.Rectangle(-1, -0.2, 1, 0.2)),
        {"r": 0.2, "y": 0.55, "n": 2},
        {"orders": [("right", 0), ("left", 0)]},
    ),
    "ellipse": (
        lambda a, turn: obstacle(tv.Curve(lambda t: (a * np.cos(t) + 0.2j * np.sin(t)) * np.exp(1j * turn)), "Hz"),
        {"a": 0.3, "turn": 0.4},
        {"far_field": ANGLES},
    ),
    "shapely": (lambda r: obstacle(shapely.Point(0, 0).buffer(r, 1), "Ez"), {"r": 0.6}, {"probes": [(0, 0.1)]}),
    "lined disc": (
        lambda r, z: obstacle(tv.Circle((0, 0), r), tv.Impedance(coefficient=-1j * z)),
        {"r": 0.6, "z": 2},
        {"far_field": ANGLES},
    ),
    "piecewise": (drawn_over, {"r": 0.3, "k": 5}, {"probes": [(0.8, 0.1), (0.1, 0.1)]}),
    "piston": (driven, {"r": 0.2, "k": 2}, {"probes": [(1.8, 0.1)], "orders": [("right", 0)]}),
}  # fmt: skip


@pytest.mark.study
@pytest.mark.parametrize("name", MIXED)
def test_shapes_together_with_media_walls_and_data(name):
    build, parameters, outputs = MIXED[name]
    assert misfit(build, parameters, **outputs) < 1e-5


@pytest.mark.study
def test_loss_from_none_and_a_medium_that_is_not_yet_there():
    def build(loss, index):
        mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 1.6), {"it": tv.Circle((0, 0), 1)})
        return tv.Problem(mesh, {"background": 3, "it": 3 * index + 1j * loss}, OPEN, incident=WAVE)

    probes = np.array([(0.2, 0.1), (1.2, 0.3)])
    for index in (1.0, 1.5):
        found = jax.jacfwd(tv.differentiable(build, probes, tol=1e-9))({"loss": 0.0, "index": index})
        expected = difference(lambda t, n=index: tv.exact.penetrable_disc(3, 3 * n + t, angle=0.3)(probes), 1e-3)
        assert distance([found["loss"], found["index"]], [1j * expected, 3 * expected]) < 1e-7


def lattice(period):
    mesh = tv.mesh.from_shapes(tv.Rectangle(0, -0.5, period, 0.5), {"rod": tv.Circle((0.5, 0), 0.2)})
    return tv.Problem(mesh, {"background": 4, "rod": 7}, GRATING, incident=tv.PlaneWave(-1.2))


def halved(r):
    mesh = tv.mesh.from_shapes(
        tv.Rectangle(-1, -1, 1, 1), {"low": tv.Rectangle(-1, -1, 1, 0)}, {"it": tv.Circle((0, 0.5), r)}
    )
    return tv.Problem(
        tv.mesh.coarsen(mesh, 0.6), {"background": 2, "low": 3 + 1j}, HARD, incident=tv.PointSource((0.6, -0.5))
    )


def room(length):
    return tv.Problem(tv.mesh.rectangle(2, 2, (0, 0, length, 1)), 2, HARD, incident=tv.PointSource((0.2, 0.3)))


@pytest.mark.study
@pytest.mark.parametrize(
    ("build", "parameters", "outputs", "reason"),
    [
        (lattice, {"period": 1}, {"orders": [("top", 0)]}, "moves a periodic side"),
        (lambda width: muffler(0.9, 0.4, 3.6, 2, width), {"width": 0.25}, {"orders": [("right", 0)]}, "goes on beyond"),
        (halved, {"r": 0.2}, {"probes": [(-0.6, 0.4)]}, "makes into another"),
        (room, {"length": 1.2}, {"probes": [(0.9, 0.8)]}, "changes the mesh"),
        (
            lambda r: obstacle(tv.Circle((0, 0), r), tv.Neumann(1), incident=None),
            {"r": 0.6},
            {"far_field": [0]},
            "has data",
        ),
    ],
)
def test_what_the_formula_does_not_cover_is_differenced_with_a_warning(build, parameters, outputs, reason):
    with pytest.warns(tv.TvemWarning, match=f"difference of two more solves.*{reason}"):
        assert misfit(build, parameters, tol=1e-6, fine=1e-8, **outputs) < 1e-4


def test_the_frequency_and_the_angle_on_a_fixed_mesh():
    mesh, point = tv.mesh.rectangle(2, 2), np.array([0.3, -0.4])
    field = tv.differentiable(
        lambda k, angle: tv.Problem(mesh, k, tv.Absorbing(), incident=tv.PlaneWave(angle)), [point]
    )
    found, wave = jax.jacfwd(field)({"k": 2.0, "angle": 0.0}), np.exp(2j * point[0])
    assert distance([found["k"], found["angle"]], [[1j * point[0] * wave], [2j * point[1] * wave]]) < 1e-5


def test_the_unit_of_length_does_not_matter():
    def slope(unit):
        def build(r, x):
            mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 1.6 * unit), holes={"it": tv.Circle((x, 0), r)})
            return tv.Problem(mesh, 3 / unit, {"outer": OPEN, "it": SOFT}, incident=WAVE)

        rates = jax.jacfwd(tv.differentiable(build, far_field=[2], tol=1e-7))({"r": 0.8 * unit, "x": 0.0})
        return np.sqrt(unit) * np.ravel([rates["r"], rates["x"]])

    assert distance([slope(1e-7), slope(1e4)], [slope(1)] * 2) < 1e-6
