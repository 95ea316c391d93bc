"""The modes as solutions, and what is refused or warned of."""

import pickle

import meshio
import numpy as np
import pytest

import tvem_jax as tv
from tests.modes.closed_forms import SQUARE

SOFT = tv.Problem(tv.mesh.rectangle(2, 2, (0, 0, 1, 1)), 1, tv.Dirichlet())
POINTS = np.random.default_rng(0).random((40, 2))


def standing(m, n):
    return 2 * np.sin(m * np.pi * POINTS[:, 0]) * np.sin(n * np.pi * POINTS[:, 1])


@pytest.fixture(scope="module")
def found():
    return tv.modes(SOFT, (4, 7.5), tol=1e-9)


def test_fields_meet_the_tolerance_and_repeated_ones_are_orthonormal(found):
    assert found[0](POINTS) == pytest.approx(standing(1, 1), abs=1e-8)
    exact, pair = np.column_stack([standing(1, 2), standing(2, 1)]), np.column_stack([u(POINTS) for u in found[1:]])
    mixing = np.linalg.lstsq(exact, pair.real)[0]
    assert exact @ mixing == pytest.approx(pair, abs=1e-8)
    assert mixing.T @ mixing == pytest.approx(np.eye(2), abs=1e-7)
    assert all(u.estimate < 1e-9 for u in found)


def test_a_mode_saves_exports_and_plots(found, tmp_path):
    found[-1].save(tmp_path / "mode.npz")
    assert (tv.load(tmp_path / "mode.npz")(POINTS) == found[2](POINTS)).all()
    found[0].to_vtu(tmp_path / "mode.vtu")
    assert meshio.read(tmp_path / "mode.vtu").point_data["real"].max() == pytest.approx(2, 0.05)
    assert [ax.get_title() for ax in found.plot(indices=[0, -1]).axes if ax.images] == ["4.442883", "7.024815"]
    assert pickle.loads(pickle.dumps(found))[1](POINTS) == pytest.approx(found[1](POINTS))
    assert repr(found) == "Modes([4.442883, 7.024815, 7.024815])"


def test_values_are_factors_of_the_problems_own_frequency():
    room = tv.Problem.acoustic(tv.mesh.rectangle(2, 2, (0, 0, 4, 3)), 10, 343, tv.Neumann(lambda x, n: x[:, 0]))
    assert 10 * tv.modes(room, (1, 6)).values == pytest.approx([343 / 8, 343 / 6], 1e-6)


def test_a_mode_on_the_edge_is_kept_with_a_warning():
    with pytest.warns(tv.AccuracyWarning, match="on the edge"):
        assert len(tv.modes(SOFT, (np.pi * np.sqrt(2), 6))) == 1


def test_a_tolerance_out_of_reach_warns():
    with pytest.warns(tv.AccuracyWarning, match="tol=1e-16 was not reached.*rounding"):
        assert tv.modes(SOFT, (4, 5), tol=1e-16).values == pytest.approx([np.pi * np.sqrt(2)], 1e-13)


def test_a_degree_that_cannot_resolve_the_band_warns():
    with pytest.warns(tv.AccuracyWarning) as caught:
        tv.modes(SOFT, (14, 17), degree=5)
    assert any("cannot be sure" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("square", (1, 2)), {}, "must be a Problem"),
        ((SOFT, (2, 1)), {}, "band must be"),
        ((SOFT, (-1, 1)), {}, "band must be"),
        ((SOFT, 3), {}, "band must be"),
        ((SOFT, (1, np.inf)), {}, "band must be finite"),
        ((SOFT, (100, 20000)), {}, "factors of the problem's own k"),
        ((SOFT, (1, 2)), {"depth": -1}, "depth must not be negative"),
        ((SOFT, (1, 2)), {"method": "classic"}, "needs circular waves"),
        ((SOFT, (1, 2)), {"basis": "plane"}, "needs circular waves"),
        ((SOFT, (1, 2)), {"evanescent": {"a": 1}}, "needs circular waves"),
        ((SOFT, (1, 2)), {"cut": "mean"}, "cut='split'"),
        ((SOFT, (1, 2)), {"tols": 1e-3}, "Did you mean 'tol'"),
        ((tv.Problem(SQUARE, 1, tv.Absorbing()), (1, 2)), {"depth": 500}, "depth is too large"),
        ((tv.Problem(SQUARE, 1, tv.Radiating()), (0, 2)), {}, "open box"),
        ((tv.Problem(SQUARE, 1, tv.Radiating()), (1, 2)), {"depth": 0.5}, "open box"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(tv.InputError, match=message):
        tv.modes(*arguments, **options)


def test_bad_indices(found):
    with pytest.raises(IndexError, match="holds 3"):
        found[3]
    with pytest.raises(tv.InputError, match="indices"):
        found.plot(indices=[5])
