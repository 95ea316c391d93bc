from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import tvem_jax as tv
from tests.derivatives.designs import difference, measured
from tests.helpers import cartesian, disc_case, disc_mesh, distance, random_points, run_python

PROBES = np.array([(0.2, 0.1), (-0.5, 0.6), (1.2, 0.3), (-0.2, -1.4)])
VALUES = np.array([4.0, 6.0, 1.5, 2.5])  # k outside and inside, then the densities


def named(values, regions=("background", "disc")):
    return {"k": dict(zip(regions, values[:2], strict=True)), "density": dict(zip(regions, values[2:], strict=True))}


def series(values, probes=PROBES):
    return tv.exact.penetrable_disc(*values[:2], angle=0.3, density_ratio=values[3].real / values[2].real)(probes)


def derivatives(function, values):
    """By sixth-order differences, good to about 1e-11."""
    steps = 2e-3 * np.eye(len(values))
    weights = {1: 45, 2: -9, 3: 1}
    return np.transpose(
        [
            sum(w * (function(values + n * step) - function(values - n * step)) for n, w in weights.items()) / 0.12
            for step in steps
        ]
    )


@cache
def disc_field():
    return tv.differentiable(disc_case("penetrable")[0], PROBES, degree=32)


@pytest.mark.parametrize("transform", [jax.jacfwd, lambda f: jax.jit(jax.jacfwd(f))], ids=["plain", "jit"])
def test_derivatives_match_those_of_the_series(transform):
    assert distance(disc_field()(named(VALUES)), series(VALUES)) < 1e-10
    found, expected = (transform(lambda values: disc_field()(named(values)))(VALUES), derivatives(series, VALUES))
    assert all(distance(found[:, column], expected[:, column]) < 1e-8 for column in range(4))


def test_gradients_of_a_misfit_under_jit_and_vmap_with_complex_k():
    def misfit(field, k):
        return (abs(field(k) - 1) ** 2).sum()

    def loss(pair):
        return misfit(lambda k: disc_field()({"k": {"disc": k}}), pair[0] + 1j * pair[1])

    def exact_loss(pair):
        return misfit(lambda k: series(np.array([8, k, 1, 1])), pair[0] + 1j * pair[1])

    pairs = np.array([(9.0, 0.2), (11.0, 0.5)])
    losses, gradients = jax.jit(jax.vmap(jax.value_and_grad(loss)))(pairs)
    assert distance(losses, [exact_loss(pair) for pair in pairs]) < 1e-9
    assert distance(gradients, [derivatives(exact_loss, pair) for pair in pairs]) < 1e-8


def test_many_probes_give_the_same_derivatives():
    probes = random_points(40)
    field = tv.differentiable(disc_case("penetrable")[0], probes, degree=32)
    assert (
        distance(
            jax.jacfwd(lambda values: field(named(values)))(VALUES), derivatives(lambda v: series(v, probes), VALUES)
        )
        < 1e-8
    )


@pytest.mark.parametrize("basis", ["circular", "plane"])
def test_derivatives_through_boundary_terms_and_a_resonant_cell(basis):
    """A guide whose field is exp(ik(x + 1)) for any k."""
    boundary = {"left": tv.Dirichlet(1), "right": tv.Absorbing(), "top": tv.Neumann(), "bottom": tv.Neumann()}
    mesh, probes, k = (cartesian(4).with_regions(all=lambda x: x[:, 0] < 9), random_points(3), 2 * np.sqrt(2) * np.pi)
    field = tv.differentiable(tv.Problem(mesh, 1, boundary), probes, degree=32, basis=basis)
    length = probes[:, 0] + 1
    assert distance(jax.jacfwd(lambda k: field({"k": {"all": k}}))(k), 1j * length * np.exp(1j * k * length)) < 1e-8


@pytest.mark.parametrize("source", [(0.1, -0.2), (1.3, 0.1)], ids=["in the disc", "beside it"])
@pytest.mark.study
def test_derivatives_with_a_point_source(source):
    def problem(values):
        return tv.Problem(
            disc_mesh(size=0.35), boundary=tv.Radiating(), incident=tv.PointSource(source), **named(values)
        )

    field, direction = tv.differentiable(problem(VALUES), PROBES, degree=32), np.array([1, -0.7, 0.4, 0.9])
    found = jax.jvp(lambda values: field(named(values)), (VALUES,), (direction,))[1]
    expected = derivatives(lambda t: tv.solve(problem(VALUES + t * direction), 32)(PROBES), np.zeros(1))
    assert distance(found, expected) < 1e-8


def test_far_fields_beside_probes_under_the_released_keywords():
    def outputs(values):
        exact = tv.exact.penetrable_disc(*values[:2], angle=0.3, density_ratio=values[3] / values[2])
        return np.append(exact(PROBES[:1]), exact.far_field([0, 2]))

    field = tv.differentiable(problem=disc_case("penetrable")[0], probes=PROBES[:1], far_field=[0, 2], degree=32)
    assert distance(jax.jacfwd(lambda values: field(named(values)))(VALUES), derivatives(outputs, VALUES)) < 1e-8


@pytest.mark.study
def test_the_modes_of_a_lined_duct_in_its_complex_lining():
    shapes = {"lining": tv.Rectangle(-1, 0, 1, 0.3), "rod": tv.Circle((0, 0.6), 0.2)}
    mesh, orders = tv.mesh.from_shapes(tv.Rectangle(-1, 0, 1, 1), shapes), [("right", 0), ("left", 1)]
    walls = {"left": tv.Radiating(), "right": tv.Radiating(), "top": tv.Neumann(), "bottom": tv.Neumann()}

    def problem(k):
        return tv.Problem(mesh, {"background": 4, "lining": k, "rod": 7}, walls, incident=tv.GuidedMode("left"))

    def solved(unit, t):
        return measured(tv.solve(problem(6 + 0.5j + t * unit), tol=1e-9), orders=orders)

    field = tv.differentiable(problem(6 + 0.5j), orders=orders, tol=1e-8)
    for unit in (1 + 0j, 1j):
        found = jax.jvp(lambda k: field({"k": {"lining": k}}), (6 + 0.5j,), (unit,))[1]
        assert distance(found, difference(partial(solved, unit), 5e-3)) < 1e-5


def test_single_precision_warns():
    with jax.enable_x64(False), pytest.warns(tv.AccuracyWarning, match="single precision"):
        assert distance(disc_field()(named(jnp.array(VALUES))), series(VALUES)) < 1e-6


def test_independent_solves_in_one_computation_do_not_deadlock():
    result = run_python(
        """
import jax
jax.config.update("jax_enable_x64", True)
from tests.helpers import cartesian, paper_case, random_points, tv
field = tv.differentiable(paper_case(cartesian())[0], random_points(300), degree=8)
total = jax.jit(lambda k: sum(abs(field({"k": {"air": k + shift}})).sum() for shift in range(6)))
print(all(total(4.0 + repeat) > 0 for repeat in range(5)))
""",
        timeout=120,
    )
    assert result.stdout.strip() == "True", result.stderr


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"k": {"disk": 1}}, "Did you mean 'disc'"),
        ({"rho": {"disc": 1}}, "Known: 'k', 'density'"),
        ({"k": 3}, "must be like"),
        ({"k": {"disc": -1.0}}, "must be positive"),
        ({"k": {"disc": [1, 2]}}, "use jax.vmap"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(tv.InputError, match=message):
        disc_field()(parameters)


def test_outside_a_trace_solves_run_in_the_callers_thread_and_on_its_default_device(monkeypatch):
    def evaluate(*_):
        raise tv.InputError(f"default device {jax.default_device.value}")

    monkeypatch.setattr("tvem_jax._studies.derivatives.media.OfMedia.evaluate", evaluate)
    with pytest.raises(tv.InputError, match="default device None"):
        jax.grad(lambda k: disc_field()({"k": {"disc": k}})[0].real)(4.0)


def test_a_probe_outside_the_mesh_is_refused():
    with pytest.raises(tv.InputError, match=r"\(9, 0\) lies outside"):
        tv.differentiable(disc_case("penetrable")[0], [(9, 0)], degree=12)
