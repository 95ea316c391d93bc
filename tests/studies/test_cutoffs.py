"""Cut-offs and Wood anomalies, against their formulas."""

import numpy as np
import pytest
from scipy.optimize import brentq

import tvem_jax as tv
from tvem_jax._problem.problem import model_of
from tvem_jax._studies.cutoffs import cutoffs, ends_at_cutoffs

SQUARE = tv.mesh.from_shapes(tv.Rectangle(0, 0, 1, 1), {"lower": tv.Rectangle(0, 0, 1, 0.4)})
DUCT = {"left": tv.Radiating(), "right": tv.Radiating(), "bottom": tv.Neumann(), "top": tv.Neumann()}
GRATING = {"left": tv.Periodic(), "right": tv.Periodic(), "bottom": tv.Neumann(), "top": tv.Radiating()}


def grating(k, angle):
    return model_of(tv.Problem(SQUARE, k, GRATING, incident=tv.PlaneWave(angle)))


def test_a_duct_has_each_cut_off_once_and_none_at_the_ends():
    found = cutoffs(lambda k: model_of(tv.Problem(SQUARE, k, DUCT)), (0, 3 * np.pi))
    assert found == pytest.approx([np.pi, 2 * np.pi], rel=1e-14)


@pytest.mark.study
def test_a_layered_duct_has_those_of_its_section():
    def mismatch(k):
        return 2 * np.sin(0.8 * k) * np.cos(0.6 * k) + np.cos(0.8 * k) * np.sin(0.6 * k)

    found = cutoffs(lambda k: model_of(tv.Problem(SQUARE, {"background": k, "lower": 2 * k}, DUCT)), (0, 5))
    assert found == pytest.approx([brentq(mismatch, 1, 3), brentq(mismatch, 3, 5)], rel=1e-11)


def test_wood_anomalies_are_found_in_wavelength():
    found = cutoffs(lambda wavelength: grating(2 * np.pi / wavelength, -np.pi / 3), (0.45, 2))
    assert found == pytest.approx([0.5, 0.75, 1.5], rel=1e-14)  # the orders 1 and -3 share the first


def test_two_anomalies_within_one_step_of_the_scan_are_found():
    found = cutoffs(lambda x: grating(2 * np.pi + 1e-5 - (x - 0.31) ** 2, -np.pi / 2), (0, 1))
    assert found == pytest.approx(0.31 + np.sqrt(1e-5) * np.array([-1, 1]), rel=1e-10)


def test_wood_anomalies_are_found_in_angle():
    found = cutoffs(lambda angle: grating(5, angle), (-np.pi, 0))
    assert found == pytest.approx(-np.arccos((2 * np.pi / 5 - 1) * np.array([-1, 1])), rel=1e-14)


def test_an_end_counts_where_a_mode_is_cut_off_but_not_where_it_grazes():
    assert ends_at_cutoffs(lambda k: model_of(tv.Problem(SQUARE, k, DUCT)), (0, np.pi)) == [np.pi]
    assert ends_at_cutoffs(lambda angle: grating(5, angle), (-np.pi, 0)) == []


def test_a_problem_without_ports_is_built_once():
    asked = []
    assert cutoffs(lambda k: asked.append(k) or model_of(tv.Problem(SQUARE, k, tv.Radiating())), (1, 9)) == []
    assert len(asked) == 1
