"""Stores that an earlier release began."""

import numpy as np
import pytest
import xarray

import tvem_jax as tv
from tests.studies.sweeps.test_store import files
from tests.studies.sweeps.test_sweep import PROBES, build
from tvem_jax._studies.sweeps import store

AXES = {"angle": [0.5, 0.8, 1.1]}


def measure(u):
    return {
        "field": u(PROBES),
        "digits": -np.log10(u.estimate),
        "both": [u.n_dofs / 7, abs(u(PROBES[0]))],
        "cells": u.mesh.n_cells,
        "jump": u((0.1, 1e-13)) - u((0.1, -1e-13)),
    }


def run(path, build=build, measure=measure, axes=AXES):
    return tv.sweep(build, axes, measure, store=path, degree=12, progress=False)


@pytest.fixture
def begin(tmp_path, monkeypatch):
    """Leaves the first point to do, and the others as `release` measured them: times `factors`."""

    def begun(release="0.1.0", **factors):
        def failing_first(angle):
            return build(angle + 0 / (angle - 0.5))

        def earlier(u):
            return {name: np.multiply(value, factors.get(name, 1)) for name, value in measure(u).items()}

        with monkeypatch.context() as patch:
            patch.setattr(store, "__version__", release)
            with pytest.warns(tv.AccuracyWarning, match="1 of 3 points failed"):
                return run(tmp_path, failing_first, earlier)

    return begun


@pytest.mark.parametrize(
    "factors", [{"field": 1.0005}, {"digits": 0.5}, {"both": [3, 1]}, {"cells": 2}, {"jump": -30}], ids=str
)
def test_what_a_release_changes_gives_a_warning_and_keeps_the_points(tmp_path, begin, factors):
    before = begin(**factors)
    with pytest.warns(tv.AccuracyWarning, match=rf"tvem-jax 0\.1\.0.* changes '{next(iter(factors))}' by [^,]*\. Use"):
        after = run(tmp_path)
    assert (after.status == 1).all()
    xarray.testing.assert_equal(after.isel(angle=[1, 2]), before.isel(angle=[1, 2]))
    assert xarray.open_zarr(tmp_path).attrs["format_version"] == 1


@pytest.mark.parametrize(
    ("begun", "change", "name"),
    [
        ({}, {"build": lambda angle: build(angle, k=6.3)}, "field"),
        ({"field": 1.01}, {}, "field"),
        ({"both": [1, 2]}, {}, "both"),
        ({"release": tv.__version__, "field": 1 + 1e-6}, {}, "field"),
        ({"release": tv.__version__, "cells": 2}, {}, "cells"),
        ({"release": "0.10.0", "cells": 2}, {}, "cells"),
    ],
)
def test_other_code_is_refused_and_the_store_left_intact(tmp_path, begin, begun, change, name):
    begin(**begun)
    before = files(tmp_path)
    with pytest.raises(tv.InputError, match=f"now give another '{name}'"):
        run(tmp_path, **change)
    assert files(tmp_path) == before


def test_a_resumed_store_is_checked_strictly_on_a_point_of_this_release(tmp_path, begin):
    begin(field=1.0005)
    with pytest.warns(tv.AccuracyWarning, match="'field'"):
        run(tmp_path)
    run(tmp_path, lambda angle: build(angle))
    with pytest.raises(tv.InputError, match=r"another 'field' at \{'angle': 0.5\}"):
        run(tmp_path, lambda angle: build(angle, k=6.0001))


def test_the_same_code_is_never_refused_but_still_warns(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(store, "__version__", "0.1.0")
        patch.setattr(tv.Solution, "__call__", lambda self, points: np.zeros(np.shape(points)[:-1], complex))
        run(tmp_path)
    with pytest.warns(tv.AccuracyWarning, match="changes 'field' by \\d"):
        run(tmp_path)


@pytest.mark.parametrize("release", ["0.1.0", tv.__version__])
def test_only_an_earlier_release_may_have_meshed_an_axis_differently(tmp_path, monkeypatch, release):
    def on(n):
        axes, wave = {"mesh": [tv.mesh.rectangle(n, n)]}, tv.exact.plane_wave(1, 0.3)
        return run(tmp_path, lambda mesh: tv.Problem(mesh, 1, tv.Impedance(wave)), lambda u: {"u": u(PROBES)}, axes)

    with monkeypatch.context() as patch:
        patch.setattr(store, "__version__", release)
        on(3)
    refused = pytest.raises(tv.InputError, match="axis 'mesh' has other values")
    with refused if release == tv.__version__ else pytest.warns(tv.TvemWarning, match="other meshes along 'mesh'"):
        on(4)


def lossy_face(angle):
    mesh = tv.mesh.rectangle(1, 2, (0, -0.3, 0.3, 0.3)).with_regions(below=lambda x: x[:, 1] < 0)
    sides = {"left": tv.Periodic(), "right": tv.Periodic(), "top": tv.Radiating(), "bottom": tv.Radiating()}
    permittivity = np.where(mesh.centers[:, 1] < 0, 4 + 2j, 1)
    return tv.Problem.optical(mesh, 1, permittivity, sides, polarization="Ez", incident=tv.PlaneWave(angle - np.pi / 2))


def test_powers_from_before_reference_planes_are_solved_again_and_kept(tmp_path, monkeypatch):
    def power(u, share=1.0):
        return {"transmittance": share * u.orders("bottom").efficiency.sum().item()}

    with monkeypatch.context() as patch:
        patch.setattr(store, "__version__", "0.5.0")
        before = run(tmp_path / "s.zarr", lossy_face, lambda u: power(u, 0.2))
    with pytest.warns(tv.AccuracyWarning, match=r"solved again.*s-0\.5\.0\.zarr"):
        after = run(tmp_path / "s.zarr", lossy_face, power)
    above, below = np.cos(AXES["angle"]), np.sqrt(4 + 2j - np.sin(AXES["angle"]) ** 2)
    assert np.allclose(after.transmittance, 1 - abs((above - below) / (above + below)) ** 2, atol=1e-8)
    assert np.array_equal(xarray.open_zarr(tmp_path / "s-0.5.0.zarr").transmittance, before.transmittance)
    assert np.array_equal(xarray.open_zarr(tmp_path / "s.zarr").transmittance, after.transmittance)
    xarray.testing.assert_equal(run(tmp_path / "s.zarr", lossy_face, power), after)
