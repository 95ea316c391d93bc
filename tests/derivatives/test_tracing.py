"""No derivative is lost in silence: JAX gets the right one, or an error that says what to do."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import tvem_jax as tv

MESH = tv.mesh.rectangle(2, 2).with_regions(west=lambda x: x[:, 0] < 0, east=lambda x: x[:, 0] > 0)
PROBE, ALONG = (0.3, 0.2), 0.3 * np.cos(0.3) + 0.2 * np.sin(0.3)  # the field there is exp(ik·ALONG)


def build(k, mesh=MESH):
    return tv.Problem(mesh, k, tv.Absorbing(), incident=tv.PlaneWave(0.3))


def driven(data):
    return tv.solve(tv.Problem(MESH, 2, tv.Impedance(data)), 6)


def real_part(build):
    field = tv.differentiable(build, [PROBE], degree=6)
    return lambda k: field({"k": k})[0].real


def slope(k):
    return -ALONG * np.sin(k * ALONG)


ENTRANCES = {
    "k": build,
    "k of a region": lambda x: build({"west": x, "east": 2}),
    "k in a list": lambda x: build([2, 2, x, 2]),
    "k in an array": lambda x: build(x * jnp.ones(4)),
    "k of a piece": lambda x: build(tv.Piecewise(1, (tv.Circle((0, 0), 0.5), x))),
    "permittivities": lambda x: tv.Problem.optical(MESH, 1, [x] * 4, tv.Absorbing(), polarization="Hz"),
    "frequency": lambda x: tv.Problem.acoustic(MESH, x, 343, tv.Absorbing()),
    "data": tv.Dirichlet,
    "coefficient": lambda x: tv.Impedance(0, -1j * x),
    "angle": tv.PlaneWave,
    "position": lambda x: tv.PointSource((x, 0)),
    "radius": lambda x: tv.Circle((0, 0), x),
    "vertex": lambda x: tv.mesh.from_shapes([(0, 0), (x, 0), (0, 1)]),
    "probe": lambda x: driven(1)((x / 4, 0)),
    "what data returns": lambda x: driven(lambda points, normals: x * points[:, 0]),
    "what data uses": lambda x: driven(lambda points, normals: np.cos(x * points[:, 0])),
    "what a field returns": lambda x: driven(tv.Field(lambda points: points[:, 0], lambda points: x * points)),
    "a curve": lambda x: tv.Curve(lambda t: x * jnp.stack([jnp.cos(t), jnp.sin(t)], axis=-1)),
    "degrees": lambda x: tv.solve(build(2), degree=[x] * 4),
    "an axis": lambda x: tv.sweep(build, {"k": x * jnp.ones(1)}, lambda u: {}, degree=6),
    "a sweep's build": lambda x: tv.sweep(lambda k: build(k * x), {"k": [1]}, lambda u: {}, degree=6),
    "a sweep's measure": lambda x: tv.sweep(build, {"k": [2]}, lambda u: {"scaled": x * u(PROBE)}, degree=6),
}
TRANSFORMATIONS = {
    "grad": lambda f: jax.grad(f)(2.0),
    "jvp": lambda f: jax.jvp(f, (2.0,), (1.0,)),
    "jit": lambda f: jax.jit(f)(2.0),
    "vmap": lambda f: jax.vmap(f)(jnp.array([2.0])),
    "jit of grad": lambda f: jax.jit(jax.grad(f))(2.0),
}


@pytest.mark.parametrize("entrance", ENTRANCES)
def test_a_traced_value_is_refused_with_the_remedy(entrance):
    for transformation in TRANSFORMATIONS.values():
        with pytest.raises(tv.InputError, match=r"is traced by JAX.*tv\.differentiable"):
            transformation(ENTRANCES[entrance])


@pytest.mark.parametrize("transformation", TRANSFORMATIONS)
def test_build_may_not_close_over_a_traced_value(transformation):
    def closing_over(factor):
        return real_part(lambda k: build(k * factor))(1.0)

    with pytest.raises((tv.InputError, jax.errors.JaxRuntimeError), match="is traced by JAX"):
        jax.block_until_ready(TRANSFORMATIONS[transformation](closing_over))


def test_a_traced_value_that_build_can_reach_but_does_not_use_is_no_fault():
    def weighted(weight, k):
        settings = {"weight": weight, "mesh": MESH}
        return settings["weight"] * real_part(lambda k: build(k, settings["mesh"]))(k)

    slopes = jax.jit(jax.grad(weighted, (0, 1)))(3.0, 2.0)
    assert slopes == pytest.approx((np.cos(2 * ALONG), 3 * slope(2)), abs=1e-3)


def test_concrete_arrays_and_stopped_gradients_are_plain_numbers():
    def scaled(k):
        return k * tv.solve(build(lax.stop_gradient(k)), 6)(jnp.array(PROBE)).real

    assert jax.grad(scaled)(2.0) == pytest.approx(np.cos(2 * ALONG), abs=1e-4)


@pytest.mark.parametrize(
    "twice",
    [
        jax.hessian,
        lambda f: jax.jacfwd(jax.jacfwd(f)),
        lambda f: jax.grad(jax.jit(jax.grad(f))),
        lambda f: jax.grad(lambda k: jax.value_and_grad(f)(k)[0]),
    ],
)
def test_second_derivatives_are_refused(twice):
    real = real_part(build)
    with pytest.raises(tv.InputError, match="only first derivatives"):
        twice(real)(2.0)
    with pytest.raises(ValueError, match=r"only first derivatives|callbacks do not support JVP"):
        twice(lambda k: lax.map(real, k * jnp.ones(1))[0])(2.0)


def test_a_gradient_at_stopped_parameters_is_a_constant():
    inner = jax.grad(real_part(build))
    assert jax.grad(lambda k: k * inner(lax.stop_gradient(k)))(2.0) == pytest.approx(slope(2), abs=1e-3)


def test_gradients_work_under_shard_map():
    devices = jax.make_mesh((1,), ("x",), axis_types=(jax.sharding.AxisType.Auto,))
    slopes = jax.shard_map(
        jax.vmap(jax.grad(real_part(build))), mesh=devices, in_specs=jax.P("x"), out_specs=jax.P("x")
    )
    ks = np.array([2, 2.1])
    assert np.asarray(jax.jit(slopes)(ks)) == pytest.approx(slope(ks), abs=1e-3)


def test_stating_a_problem_does_not_import_jax():
    code = "import sys, tvem_jax as tv; tv.Problem(tv.mesh.rectangle(1, 1), 2j, tv.Dirichlet(1j)); print(*sys.modules)"
    assert "jax" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()
