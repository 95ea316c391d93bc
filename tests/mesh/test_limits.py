"""Meshing refuses what is too large before it starts, and its memory grows in proportion to its input."""

import gzip
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
import shapely

import tvem_jax as tv

BOX = tv.Rectangle(-2, -2, 2, 2)


@contextmanager
def within(megabytes):
    """Of what Python and NumPy allocate."""
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 1e6 * megabytes
    finally:
        tracemalloc.stop()


def ring(count, ripple=0):
    z = np.exp(2j * np.pi * np.arange(count) / count) * (1 + ripple * (np.arange(count) % 2))
    return np.column_stack([z.real, z.imag])


def bars(count):
    """That cross each other 4 count² times."""
    places = np.linspace(-1, 1, count)
    return [shapely.box(*bounds) for x in places for bounds in ((x, -3, x + 1 / count, 3), (-3, x, 3, x + 1 / count))]


def test_a_layout_of_ten_thousand_vertices_is_meshed_in_a_gigabyte(monkeypatch):
    monkeypatch.setenv("TVEM_MEMORY_GB", "1")
    mesh = tv.mesh.from_shapes(BOX, {"rod": ring(10_000)})
    assert mesh.areas[mesh.regions["rod"]].sum() == pytest.approx(5000 * np.sin(np.pi / 5000), rel=1e-12)


@pytest.mark.parametrize(
    "make",
    [
        lambda: tv.mesh.from_shapes(ring(100_000)),
        lambda: tv.mesh.from_shapes(BOX, {"a": [ring(1000)] * 60}),
        lambda: tv.mesh.from_shapes(BOX, holes={"a": shapely.Polygon(ring(100_000))}),
        lambda: tv.mesh.from_shapes(BOX, screens={"a": ring(100_000)}),
        lambda: tv.Piecewise(1, (ring(100_000), 2)),
        lambda: tv.mesh.from_shapes(BOX, {"a": bars(150)}),
        lambda: tv.Piecewise(1, (bars(150)[::2], 2), (bars(150)[1::2], 3)),
    ],
)
def test_too_many_vertices_are_refused(make):
    with pytest.raises(tv.InputError, match=r"vertices, and the limit is 50,000\. Draw curves as"):
        make()


def cut_into_stripes():
    return tv.solve(tv.Problem(tv.mesh.rectangle(200, 2), tv.Piecewise(1, (bars(300)[1::2], 2)), tv.Neumann()), 3)


@pytest.mark.parametrize(
    "make",
    [
        lambda: tv.mesh.rectangle(1000, 1000),
        lambda: tv.mesh.voronoi(100_001),
        lambda: tv.mesh.graded(18, grading=0.5),
        lambda: tv.mesh.graded(10**6, "anisotropic", 1 - 1e-9),
        lambda: tv.mesh.from_shapes(BOX, size=0.01),
        lambda: tv.mesh.from_shapes(tv.Rectangle(0, 0, 1, 1e-8), size=1e-5),
        lambda: tv.mesh.from_shapes(BOX, {"a": [tv.Circle((0, 0), 1)] * 10_000}),
        lambda: tv.mesh.from_shapes(BOX, holes={"a": ring(200, 0.05)}, corner_levels=32),
        lambda: tv.mesh.coarsen(tv.mesh.rectangle(2, 2), 0.005),
        lambda: tv.mesh.coarsen(tv.mesh.rectangle(250, 250), 1),
        lambda: tv.Mesh(ring(3), np.tile([0, 1, 2], (100_000, 1))),
        pytest.param(cut_into_stripes, marks=pytest.mark.study),
    ],
)
def test_what_cannot_fit_is_refused_beforehand(monkeypatch, make):
    monkeypatch.setenv("TVEM_MEMORY_GB", "0.2")
    with within(40), pytest.raises(tv.InputError, match=r"GB of memory.*the limit here is 0.2 GB.*TVEM_MEMORY_GB"):
        make()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.obj", lambda: b"v 0 0 0\n" * 10**6),
        ("a.obj.gz", lambda: gzip.compress(b"\n" * 10**6) * 100),
        ("a.vtk", lambda: b"# vtk\nx\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 2000 2000 1\n"),
    ],
)
def test_a_file_that_cannot_fit_is_refused_before_it_is_parsed(monkeypatch, tmp_path, name, content):
    monkeypatch.setenv("TVEM_MEMORY_GB", "0.2")
    (tmp_path / name).write_bytes(content())
    with within(40), pytest.raises(tv.InputError, match=rf"{name}: its .* the limit here is 0.2 GB"):
        tv.read_mesh(tmp_path / name)


def test_many_names_take_no_table_of_names_and_cells():
    fine = tv.mesh.rectangle(60, 60)
    named = fine.with_regions(**{f"r{i}": lambda x, i=i: x[:, 0] < -0.5 + i % 2 for i in range(400)})
    with within(20):
        assert tv.mesh.coarsen(named, 1).n_cells < 10


@pytest.mark.study
def test_the_corners_of_a_long_polygon_are_not_compared_in_pairs(monkeypatch):
    monkeypatch.setenv("TVEM_MEMORY_GB", "0.3")
    problem = tv.Problem(tv.mesh.from_shapes(ring(4000)), 3, tv.Impedance(1))
    with within(150), pytest.raises(tv.InputError, match="TVEM_MEMORY_GB"):
        tv.solve(problem, 6)
