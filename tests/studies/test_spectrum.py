"""Spectra, against series, closed forms and single solves."""

import shutil

import numpy as np
import pytest
import xarray
from distributed import Client, LocalCluster
from scipy.optimize import newton
from scipy.special import h1vp, hankel1, jv, jvp

import tvem_jax as tv
from tests.helpers import ROOT
from tests.studies.sweeps.test_dask import LOCAL

DISC = tv.mesh.from_shapes(tv.Circle((0, 0), 1.5), {"disc": tv.Circle((0, 0), 1)})
SQUARE = tv.mesh.rectangle(2, 2)
STEP = tv.mesh.from_shapes(tv.Rectangle(-0.5, 0, 0.5, 1), {"dense": tv.Rectangle(-0.5, 0, 0, 1)})
DUCT = {"left": tv.Radiating(), "right": tv.Radiating(), "bottom": tv.Neumann(), "top": tv.Neumann()}


def disc(k):
    return tv.Problem(DISC, {"background": k, "disc": 2 * k}, tv.Radiating(), incident=tv.PlaneWave(0))


def free(k):
    return tv.Problem(SQUARE, k, tv.Absorbing(), incident=tv.PlaneWave(0))


def probe(u):
    return {"probe": u((0.5, 0))}


def step(k):
    """The duct's mode 1 meets a thinner medium, where it propagates from k = π."""
    return tv.Problem(STEP, {"dense": 1.5 * k, "background": k}, DUCT, incident=tv.GuidedMode("left", 1))


def step_amplitudes(u):
    return {side: u.orders(side).amplitude.reindex(order=[1]).values[0] for side in ("left", "right")}


def fresnel(k):
    before, after = np.sqrt((1.5 * k) ** 2 - np.pi**2), np.sqrt(k**2 - np.pi**2 + 0j)
    reflection = (before - after) / (before + after)
    return reflection * np.exp(1j * before), (1 + reflection) * np.exp(0.5j * (before + after))


def disc_resonances(low, high):
    def determinant(k, order):
        return h1vp(order, k) * jv(order, 2 * k) - 2 * hankel1(order, k) * jvp(order, 2 * k)

    starts = np.arange(low, high + 0.1, 0.25) - 0.1j
    with np.errstate(all="ignore"):
        roots = [newton(determinant, start, args=(m,), tol=1e-13, disp=False) for m in range(15) for start in starts]
    return np.array([root for root in roots if low < root.real < high])


@pytest.mark.study
@pytest.mark.parametrize(("angles", "most"), [([0], 120), ([0, 1, 2, np.pi], 85)])
def test_a_disc_gives_its_series_and_its_resonances_from_few_solves(angles, most):
    response = tv.spectrum(disc, (2, 8), lambda u: {"far": u.far_field(angles)}, tol=1e-7)
    k = np.linspace(2, 8, 2000)
    series = [tv.exact.penetrable_disc(own, 2 * own).far_field(angles) for own in k]
    assert np.abs(response(k).far.values - series).max() < 1e-7
    assert response.n_solves <= most
    assert response.estimate < 1e-7
    resonances = disc_resonances(2, 8)
    distances = np.abs(response.poles[:, None] - resonances)
    assert distances.min(axis=1).max() < 1e-3
    assert distances.min(axis=0)[resonances.imag > -0.1].max() < 1e-7


@pytest.mark.parametrize("band", [(2.5, 4), (np.pi, 4)])
@pytest.mark.study
def test_a_duct_is_right_on_both_sides_of_a_cut_off(band):
    response = tv.spectrum(step, band, step_amplitudes)
    k = np.append(np.linspace(*band, 300), np.pi + np.array([-1, 1])[:, None] * np.logspace(-12, -2, 11))
    k = k[(k >= band[0]) & (k != np.pi)]
    values, (reflected, transmitted) = response(k), fresnel(k)
    assert np.abs(values.left - reflected).max() < 1e-6
    assert np.abs(values.right - transmitted)[k > np.pi].max() < 2e-6
    assert np.array_equal(values.right.isnull(), k < np.pi)
    assert response.n_solves <= (25 if band[0] == np.pi else 45)
    assert not len(response.poles)


@pytest.mark.study
@pytest.mark.parametrize("parameter", ["wavelength", "angle"])
def test_a_grating_matches_single_solves_across_a_wood_anomaly(parameter):
    shapes = {"glass": [tv.Rectangle(0, -0.3, 1, 0), tv.Rectangle(0.25, 0, 0.75, 0.3)]}
    mesh = tv.mesh.from_shapes(tv.Rectangle(0, -0.3, 1, 0.7), shapes)
    sides = {"left": tv.Periodic(), "right": tv.Periodic(), "top": tv.Radiating(), "bottom": tv.Radiating()}

    def grating(wavelength=1.5, angle=-np.pi / 3):
        media, wave = {"background": 1, "glass": 2.25}, tv.PlaneWave(angle)
        return tv.Problem.optical(mesh, wavelength, media, sides, polarization="Hz", incident=wave)

    def measure(u):
        return {"reflected": u.orders("top").amplitude.reindex(order=[-1, 0]), "probe": u((0.5, 0.5))}

    build, band, anomaly = {
        "wavelength": (grating, (1.3, 1.7), 1.5),
        "angle": (lambda angle: grating(angle=angle), (-1.3, -0.8), -np.pi / 3),
    }[parameter]
    response = tv.spectrum(build, band, measure)
    assert response.n_solves < 70
    for value in (*band, *(anomaly + np.array([-0.11, -1e-3, -1e-7, 1e-9, 1e-5, 0.07]))):
        fitted = response(value)
        assert fitted[parameter] == value
        for name, solved in measure(tv.solve(build(value), tol=1e-9)).items():
            assert np.allclose(fitted[name], solved, 0, 1e-6, equal_nan=True)


@pytest.mark.study
def test_a_drude_wire_gives_its_series():
    def permittivity(k):
        return 1 - 1 / (k * (k + 0.02j))

    def wire(k):
        media = {"background": 1, "disc": permittivity(k)}
        return tv.Problem.optical(
            DISC, 2 * np.pi / k, media, tv.Radiating(), polarization="Hz", incident=tv.PlaneWave(0)
        )

    response = tv.spectrum(wire, (0.4, 0.9), lambda u: {"echo": u.far_field(np.pi)})
    k = np.linspace(0.4, 0.9, 200)
    discs = [
        tv.exact.penetrable_disc(own, own * permittivity(own) ** 0.5, density_ratio=permittivity(own)) for own in k
    ]
    assert np.abs(response(k).echo - [own.far_field(np.pi) for own in discs]).max() < 2e-6


def cavity(k):
    walls = {"left": tv.Dirichlet(1), "right": tv.Dirichlet(), "bottom": tv.Neumann(), "top": tv.Neumann()}
    return tv.Problem(SQUARE, k, walls)


@pytest.mark.study
def test_the_modulus_of_a_real_field_is_noticed():
    with pytest.warns(tv.AccuracyWarning, match="real values for 'size'"):
        tv.spectrum(cavity, (1, 2), lambda u: {"size": abs(u((0.3, 0.4)))}, tol=1e-2)


def test_a_lossless_cavity_has_real_poles():
    response = tv.spectrum(cavity, (1, 5), lambda u: {"u": u((0.3, 0.4))})
    k = np.linspace(1, 5, 1000)
    assert np.allclose(response(k).u, np.sin(0.7 * k) / np.sin(2 * k), 1e-6, 1e-6)
    assert response.poles == pytest.approx(np.pi / 2 * np.arange(1, 4), abs=1e-7)


def test_a_name_that_is_zero_by_symmetry_does_not_spoil_the_rest():
    response = tv.spectrum(free, (1, 3), lambda u: {**probe(u), "zero": u.gradient((0.3, 0.2))[1]})
    k = np.linspace(1, 3, 50)
    assert np.abs(response(k).probe - np.exp(0.5j * k)).max() < 1e-6
    assert np.abs(response(k).zero).max() < 1e-6
    assert response.n_solves < 25


def test_a_name_in_a_small_unit_meets_the_tolerance_by_itself():
    response = tv.spectrum(free, (1, 3), lambda u: {**probe(u), "small": 1e-5 * u((0.9, 0)) ** 12})
    k = np.linspace(1, 3, 200)
    assert np.abs(1e5 * response(k).small - np.exp(10.8j * k)).max() < 1e-6


@pytest.mark.parametrize("imaginary", [0, 0j])
def test_a_modulus_is_explained_and_still_fitted(imaginary):
    with pytest.warns(tv.AccuracyWarning, match="real values for 'size'.*not analytic.*complex amplitude"):
        response = tv.spectrum(free, (1, 3), lambda u: {"size": abs(2 + u((1, 0))) + imaginary}, degree=14)
    k = np.linspace(1, 3, 50)
    assert np.abs(response(k)["size"] - np.abs(2 + np.exp(1j * k))).max() < 3e-6


@pytest.mark.study
def test_noise_ends_the_search_with_a_warning_and_an_honest_estimate():
    random = np.random.default_rng(0)
    with pytest.warns(tv.AccuracyWarning, match="tol=1e-06 was not reached: 'probe'.*stopped helping"):
        response = tv.spectrum(free, (1, 2), lambda u: {"probe": u((0.5, 0)) + 1e-4 * random.normal()}, degree=8)
    assert response.n_solves < 150
    assert response.estimate > 1e-4


def test_the_solves_warnings_reach_the_caller():
    with pytest.warns(tv.AccuracyWarning, match="solves gave warnings. At k = 1.0.*outside the mesh"):
        response = tv.spectrum(free, (1, 2), lambda u: {"probes": u([(0.5, 0), (7, 0)])}, degree=8, tol=1e-3)
    assert response(1.5).probes.isnull().values.tolist() == [False, True]


class Counted:
    """A measure that counts its calls, and is interrupted at one of them."""

    def __init__(self, fatal=None):
        self.calls, self.fatal = 0, fatal

    def __call__(self, u):
        self.calls += 1
        if self.calls == self.fatal:
            raise KeyboardInterrupt
        return probe(u)


def test_a_store_resumes_where_it_was_interrupted(tmp_path):
    settings = {"store": tmp_path / "store", "degree": 8, "tol": 1e-4}
    with pytest.raises(KeyboardInterrupt):
        tv.spectrum(free, (1, 2), Counted(fatal=15), **settings)
    response = tv.spectrum(free, (1, 2), rest := Counted(), **settings)
    again = tv.spectrum(free, (1, 2), check := Counted(), **settings)
    assert rest.calls == response.n_solves - 14 + 1  # one is solved again, as the measure is not the same
    assert check.calls <= 1
    assert again([1.3]).equals(response([1.3]))
    stored = xarray.open_zarr(tmp_path / "store").load()
    stored = stored.where(stored.status == 1, drop=True)
    assert stored.sizes["solve"] == response.n_solves
    assert np.allclose(stored.probe, np.exp(0.5j * stored.parameter), 0, 1e-4)


def test_a_store_of_format_version_1_still_resumes(tmp_path):
    """This store, with 14 solves done, must never be rewritten."""
    shutil.copytree(ROOT / "tests/released/spectrum-1.zarr", tmp_path / "store")
    stored = xarray.open_zarr(tmp_path / "store").load()
    response = tv.spectrum(free, (1, 2), probe, store=tmp_path / "store", degree=8, tol=1e-4)
    assert np.allclose(response([1.3, 1.9]).probe, np.exp([0.65j, 0.95j]), 0, 1e-4)
    assert (stored.status == 1).sum() == 14
    assert xarray.open_zarr(tmp_path / "store").probe[:14].equals(stored.probe[:14])


def test_a_finished_store_solves_nothing_and_refuses_other_studies(tmp_path, monkeypatch):
    settings = {"store": tmp_path / "store", "degree": 8}
    first = tv.spectrum(free, (1, 2), probe, tol=1e-4, **settings)
    with pytest.raises(tv.InputError, match="another band"):
        tv.spectrum(free, (1, 3), probe, tol=1e-4, **settings)
    with pytest.raises(tv.InputError, match="from another spectrum: build and measure now give another 'probe'"):
        tv.spectrum(lambda k: free(2 * k), (1, 2), probe, tol=1e-4, **settings)
    with pytest.raises(tv.InputError, match="not a sweep's store"):
        tv.sweep(free, {"k": [1]}, probe, **settings)
    tv.sweep(free, {"k": [1]}, probe, store=tmp_path / "sweep", degree=8)
    with pytest.raises(tv.InputError, match="not a spectrum's store"):
        tv.spectrum(free, (1, 2), probe, store=tmp_path / "sweep", degree=8)
    monkeypatch.setattr(tv.Solution, "__init__", None)
    assert tv.spectrum(free, (1, 2), probe, tol=1e-4, **settings).n_solves == first.n_solves


@pytest.mark.study
def test_a_cluster_gives_the_same(tmp_path):
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **LOCAL) as local, Client(local) as client:
        response = tv.spectrum(step, (2.5, 4), step_amplitudes, client=client, store=tmp_path / "store")
    k = np.linspace(2.5, 4, 100)
    assert np.abs(response(k).left - fresnel(k)[0]).max() < 1e-6
    assert tv.spectrum(step, (2.5, 4), step_amplitudes, store=tmp_path / "store")(k).equals(response(k))


def test_the_result_is_labelled_draws_itself_and_keeps_to_its_band():
    response = tv.spectrum(free, (1, 2), lambda u: {"slope": u.gradient([(0, 0)] * 3)}, degree=8, tol=1e-3)
    assert response([1, 2]).slope.sizes == {"k": 2, "slope_0": 3, "slope_1": 2}
    assert response(1.5).slope.values[0] == pytest.approx([1.5j, 0], abs=1e-3)
    assert response([]).slope.shape == (0, 3, 2)
    assert f"'slope' for k from 1 to 2; {response.n_solves} solves, 0 poles" in repr(response)
    k, drawn = response.plot().lines[0].get_data()
    assert drawn == pytest.approx(k, abs=2e-3)
    for bad, message in ((2.01, "k = 2.01 lies outside the band"), (1.5j, "real numbers"), ([[1.5]], "shape")):
        with pytest.raises(tv.InputError, match=message):
            response(bad)


@pytest.mark.parametrize(
    "measure",
    [lambda u: {"all": u.orders("right").amplitude}, lambda u: {"one": u.orders("right").amplitude.sel(order=1)}],
)
def test_orders_that_come_and_go_are_refused_with_the_remedy(measure):
    with pytest.raises(tv.InputError, match=r"k = \d.* fails.*reindex"):
        tv.spectrum(step, (2.5, 4), measure)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"band": (2, 1)}, "band must be two numbers"),
        ({"band": 2}, "band must be two numbers"),
        ({"band": (1, np.inf)}, "band must be finite"),
        ({"band": (1, 1 + 1e-12)}, "too narrow"),
        ({"band": (-1, 3)}, "k must be positive"),
        ({"tol": 0}, "tol must lie between"),
        ({"degre": 3}, "Did you mean 'degree'"),
        ({"store": 3}, "store must be"),
        ({"build": free(1)}, "build must be a function"),
        ({"build": lambda k, angle: free(k)}, "build must take one number"),
        ({"build": lambda k: k}, "What build returns"),
        ({"measure": lambda u: u((0, 0))}, "must return a dict"),
        ({"measure": lambda u: {}}, "no values"),
        ({"measure": lambda u: {"k": 1j}}, "taken by the parameter"),
        ({"measure": lambda u: {"a": np.inf}}, "'a' is infinite"),
        ({"measure": lambda u: {"a": 1j if u((1, 0)).real > 0 else np.nan}}, "'a' is NaN at only one of"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(tv.InputError, match=message):
        tv.spectrum(**{"build": free, "band": (1, 2), "measure": probe, "degree": 8, **changes})
