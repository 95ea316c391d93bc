"""A port's name covers a radiating side from one wall or corner to the next. A part of that is refused."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import tvem_jax as tv
from tests.sides.structures import BOX, DUCT, HARD, OPEN

PARTIAL = r"'upper' covers only part of a side.*Use 'left'"


def upper_left(x):
    return (x[:, 0] < -0.999) & (x[:, 1] > 0)


def half_named_duct(incident=None):
    return tv.Problem(tv.mesh.rectangle(2, 2).with_boundaries(upper=upper_left), 2, DUCT, incident=incident)


def test_one_of_two_slabs_in_a_side_is_no_port():
    guides = [tv.Rectangle(-2, y - 0.1, 2, y + 0.1) for y in (0.6, -0.6)]
    mesh = tv.mesh.from_shapes(BOX, {"core": guides}).with_boundaries(upper=upper_left)
    with pytest.raises(tv.InputError, match=f"incident: {PARTIAL}"):
        tv.reference.solve(tv.Problem(mesh, {"background": 2, "core": 5}, OPEN, incident=tv.GuidedMode("upper")), 6)


def test_half_of_a_duct_has_no_orders(tmp_path):
    problem = half_named_duct(tv.GuidedMode("left"))
    u = tv.reference.solve(problem, 8)
    u.save(tmp_path / "u.npz")
    for solution in (u, tv.load(tmp_path / "u.npz")):
        with pytest.raises(tv.InputError, match=f"orders: {PARTIAL}"):
            solution.orders("upper")
    with jax.enable_x64(True), pytest.raises(tv.InputError, match=f"orders: {PARTIAL}"):
        tv.differentiable(problem, orders=[("upper", 0)], degree=8)({})
    assert u.flux("upper") == pytest.approx(-2, abs=1e-4)


def test_a_scattering_matrix_passes_over_partial_names():
    matrix = tv.scattering_matrix(half_named_duct(), degree=8)
    assert matrix.incoming.values.tolist() == ["left 0", "left 1", "right 0", "right 1"]


def test_a_side_that_is_only_named_in_parts_asks_for_a_name():
    squares = tv.mesh.rectangle(2, 2)
    mesh = tv.Mesh(squares.points, squares.cells).with_boundaries(
        upper=upper_left, lower=lambda x: upper_left(x * [1, -1]), walls=lambda x: x[:, 0] > -0.999
    )
    problem = tv.Problem(mesh, 1, {"upper": OPEN, "lower": OPEN, "walls": HARD})
    with pytest.raises(tv.InputError, match="has no name of its own"):
        tv.scattering_matrix(problem, degree=8)
    with pytest.raises(tv.InputError, match=r"only part of a side.*with_boundaries"):
        tv.reference.solve(replace(problem, incident=tv.GuidedMode("upper")), 8)


def test_one_of_two_ducts_in_a_side_is_a_port():
    mesh = tv.mesh.from_shapes(BOX, holes={"wall": tv.Rectangle(-2, -0.2, 2, 0.2)}).with_boundaries(upper=upper_left)
    u = tv.reference.solve(tv.Problem(mesh, 1, DUCT | {"wall": HARD}, incident=tv.GuidedMode("upper")), 10)
    assert np.abs(u([(0, 0.6), (0, -0.6)])) == pytest.approx([1, 0], abs=1e-6)
    assert u.orders("right").efficiency.values == pytest.approx([0, 1], abs=1e-6)
