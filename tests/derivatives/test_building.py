"""Functions of `build` under JAX's transformations: their cost, their warnings, and what they refuse."""

from functools import cache

import jax
import numpy as np
import pytest

import tvem_jax as tv
from tests.derivatives.designs import OPEN, SOFT, WAVE, difference, obstacle, ridges
from tests.helpers import distance, run_python
from tvem_jax._studies import operator
from tvem_jax._system.linear.solver import LinearSolver
from tvem_jax.mesh._making.sketch import Sketch


def disc(r, angle=0.3):
    return obstacle(tv.Circle((0, 0), r), SOFT, incident=tv.PlaneWave(angle))


def series(r, angle=0.3):
    return tv.exact.soft_disc(3, r, angle).far_field([0, 2])


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: calls.append(given) or original(*given, **named))
    return calls


def test_under_jit_vmap_and_grad():
    far, radii = tv.differentiable(disc, far_field=[0, 2], tol=1e-7), np.array([0.6, 0.9])
    powers, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda r: (abs(far({"r": r})) ** 2).sum())))(radii)
    assert distance(powers, [np.sum(abs(series(r)) ** 2) for r in radii]) < 1e-7
    assert distance(slopes, [difference(lambda t, r=r: np.sum(abs(series(r + t)) ** 2), 1e-3) for r in radii]) < 1e-6


def test_vmap_batches_the_kernels_and_shares_factors(monkeypatch):
    far = tv.differentiable(disc, far_field=[0, 2], degree=16)
    batches, factorised = counted(monkeypatch, operator, "Runner"), counted(monkeypatch, LinearSolver, "__init__")
    radii, angles = np.array([0.6, 0.7]), np.array([0, 1, 2.0])
    found = jax.vmap(lambda r: jax.vmap(lambda angle: far({"r": r, "angle": angle}))(angles))(radii)
    assert distance(found, [[series(r, angle) for angle in angles] for r in radii]) < 1e-6
    assert (len(batches), len(factorised)) == (1, 2)


def test_more_parameters_take_no_more_solves_or_meshes(monkeypatch):
    def build(terms):
        orders = np.arange(len(terms))
        return obstacle(tv.Curve(lambda t: (0.7 + np.cos(np.outer(t, orders)) @ terms) * np.exp(1j * t)), SOFT)

    far, counts = tv.differentiable(build, far_field=[0, 2], tol=1e-5), []
    solves, meshes = counted(monkeypatch, LinearSolver, "solve"), counted(monkeypatch, Sketch, "mesh")
    for size in (1, 40):
        rates = jax.jacfwd(far)({"terms": np.zeros(size)})["terms"]
        assert distance(rates[:, 0], difference(lambda t: series(0.7 + t), 1e-3)) < 1e-4
        counts.append((sum(loads.shape[1] for _, loads in solves), len(meshes)))
        solves.clear(), meshes.clear()
    assert counts == [(3, 1), (3, 1)]


def test_a_build_that_caches_its_meshes():
    mesh_for = cache(lambda r: tv.mesh.from_shapes(tv.Circle((0, 0), 1.6), holes={"it": tv.Circle((0, 0), r)}))
    far = tv.differentiable(
        lambda r: tv.Problem(mesh_for(r), 3, {"outer": OPEN, "it": SOFT}, incident=WAVE), far_field=[0, 2]
    )
    for _ in range(2):
        assert distance(jax.jacfwd(far)({"r": 0.7})["r"], difference(lambda t: series(0.7 + t), 1e-3)) < 1e-5


@pytest.mark.study
@pytest.mark.parametrize(
    "shapes",
    [
        lambda gap: [tv.Rectangle(-0.6, -0.3, 0, 0.3), tv.Rectangle(gap, -0.2, 0.6, 0.4)],
        lambda gap: [tv.Circle((-0.4, 0), 0.4), tv.Circle((0.4 + gap, 0), 0.4)],
    ],
    ids=["boxes", "discs"],
)
def test_shapes_that_begin_to_touch(shapes):
    def build(gap):
        return obstacle(shapes(gap), "Ez")

    def stepped(far, gap):
        values = jax.jvp(far, ({"gap": gap},), ({"gap": 1.0},))[0]
        assert distance(values, tv.solve(build(gap), tol=1e-6).far_field([0, 2])) < 1e-4

    far = tv.differentiable(build, far_field=[0, 2], tol=1e-4)
    stepped(far, 0.1)
    far({"gap": -0.05})  # a value alone is right, and says nothing
    with pytest.warns(tv.AccuracyWarning, match="topology has changed"):
        stepped(far, -0.05)
    stepped(far, -0.1)
    with pytest.warns(tv.AccuracyWarning, match="Outlines touch at .* gap would part them"):
        stepped(tv.differentiable(build, far_field=[0, 2], tol=1e-4), 0.0)


@pytest.mark.study
def test_a_probe_on_a_moving_outline_warns():
    field = tv.differentiable(lambda r: obstacle(tv.Circle((0, 0), r), tv.Neumann()), [(0.48, 0.36)], tol=1e-3)
    with pytest.warns(tv.AccuracyWarning, match="lies on an outline"):
        jax.jacfwd(field)({"r": 0.6})


def test_a_probe_on_a_soft_wall_stays_zero():
    def build(r):
        mesh = tv.mesh.from_shapes(tv.Rectangle(-1, -1, 1, 1), holes={"it": tv.Circle((0, 0), r)})
        return tv.Problem(mesh, 2, SOFT, incident=tv.PointSource((0.7, 0.6)))

    on_wall, inside = jax.jacfwd(tv.differentiable(build, [(1, 0.2), (-0.7, 0.6)], tol=1e-3))({"r": 0.3})["r"]
    assert on_wall == 0 != inside


@pytest.mark.study
def test_a_long_descent_neither_hangs_nor_grows():
    result = run_python(
        """
import gc, tracemalloc
import jax, jax.numpy as jnp
jax.config.update("jax_enable_x64", True)
from tests.derivatives.designs import SOFT, obstacle, tv
far = tv.differentiable(lambda r, centre: obstacle(tv.Circle(centre, r), SOFT), far_field=[0, 2, 4], tol=1e-4)
wanted = tv.exact.soft_disc(3, 0.7, 0.3, (0.1, 0)).far_field([0, 2, 4])
gradient = jax.jit(jax.grad(lambda p: (abs(far({"r": p[0], "centre": p[1:]}) - wanted) ** 2).sum()))
p, sizes = jnp.array([0.6, 0, 0.1]), []
for step in range(1, 101):
    p = p - 0.02 * gradient(p)
    if step in (40, 70, 100):
        p.block_until_ready()
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.start()
print(abs(p - jnp.array([0.7, 0.1, 0])).max(), sizes[2] - sizes[1])
""",
        timeout=280,
    )
    error, growth = map(float, result.stdout.split())
    assert error < 0.01, result.stderr
    assert growth < 500_000  # bytes in 30 steps; one mesh with its solution holds more


@pytest.mark.parametrize(
    ("arguments", "options", "parameters", "message"),
    [
        ((disc,), {}, {}, "give one or more points, or far_field or orders"),
        ((), {"far_field": [0]}, {}, "one first argument"),
        ((3,), {"far_field": [0]}, {}, "build must be a Problem, or a function"),
        ((lambda r: r,), {"far_field": [0]}, {"r": 1}, "What build returns must be a Problem"),
        ((disc,), {"far_field": [0]}, {"radius": 1}, r"\['radius'\] do not fit build"),
        ((disc,), {"far_field": [0]}, [0.5], "must be a dict"),
        ((disc,), {"far_field": [0]}, {"r": 1j}, "'r' must be an array of real numbers"),
        ((disc,), {"far_field": [0]}, {"r": np.nan}, "'r' must be finite"),
        ((disc,), {"far_field": [0]}, {"r": -1}, "radius must be positive"),
        ((disc, [(0, 0)]), {"tol": 1e-2}, {"r": 0.5}, "lies outside the mesh"),
        ((disc,), {"orders": ("top", 0)}, {}, "list of pairs"),
        ((disc,), {"orders": [("outer", 0)], "tol": 1e-2}, {"r": 0.5}, "orders needs Radiating"),
        ((ridges,), {"orders": [("top", 3)], "tol": 1e-2}, {}, r"order 3 does not propagate.*\[-1, 0\]"),
        ((ridges,), {"far_field": [0], "tol": 1e-2}, {}, "far_field needs"),
    ],
)
def test_bad_input(arguments, options, parameters, message):
    with pytest.raises(tv.InputError, match=message):
        tv.differentiable(*arguments, **options)(parameters)
