import contextlib
import warnings

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import tvem_jax as tv
from tests.helpers import MESHES, l2_error, needs_meshes, one_medium
from tests.mesh.reading import writers
from tests.mesh.reading.writers import (
    CELLS,
    ENTITIES,
    LINE,
    LINE3,
    POINTS,
    QUAD,
    TETRAHEDRON,
    TRIANGLE,
    TRIANGLE6,
    gmsh,
    summary,
)

GMSH = pytest.mark.parametrize(("version", "binary"), [("2.2", False), ("2.2", True), ("4.1", False), ("4.1", True)])
CLEAN = {
    "cells": 3,
    "edges": 8,
    "regions": {"water": 1.0, "café au lait": 1.0},
    "boundaries": {"inlet": [(0, 0.5)], "seam": [(1, 0.5)]},
}


@GMSH
@pytest.mark.parametrize(
    "variant",
    [
        {},
        {"entities": [*ENTITIES[:2], (2, QUAD, (1,), [(3, 4, 1, 0)]), (2, TRIANGLE, (2,), [(1, 2, 5), (4, 5, 1)])]},
        {"points": [*POINTS, (9, 9)]},
        {"z": 2.5},
        {"entities": [(1, LINE, (), [(0, 1), (1, 2)]), *ENTITIES]},
    ],
    ids=["clean", "clockwise", "unused node", "flat z", "SaveAll"],
)
def test_gmsh_variants_give_the_clean_mesh(read, version, binary, variant):
    assert summary(read(gmsh(version, binary, **variant))) == CLEAN


@pytest.mark.parametrize("version", ["2.2", "4.1"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_windows_files_give_the_clean_mesh(read, version, encoding):
    assert summary(read(gmsh(version, False).decode().replace("\n", "\r\n").encode(encoding), "MESH.MSH")) == CLEAN


@GMSH
def test_groups_may_overlap_lack_names_or_share_one(read, version, binary):
    entities = [(1, LINE, (1, 7, 8), [(0, 3)]), ENTITIES[2], (2, TRIANGLE, (2, 9), CELLS[1:])]
    found = summary(read(gmsh(version, binary, entities=entities, names={(1, 1): "water", (2, 1): "water"})))
    assert found["cells"] == 3
    assert found["regions"] == {"water": 1, "2": 1, "9": 1}
    assert found["boundaries"] == {name: [(0, 0.5)] for name in ("water", "7", "8")}


@GMSH
def test_regions_meshed_apart_are_welded_and_keep_their_names(read, version, binary):
    points = [*POINTS, (1 + 1e-9, 0), (1, 1 - 1e-9), (1 + 1e-9, 0.25)]
    entities = [*ENTITIES[:3], (2, TRIANGLE, (2,), [(6, 2, 8), (8, 2, 5), (8, 5, 7)])]
    with pytest.warns(tv.TvemWarning, match="2 duplicate and 1 hanging"):
        mesh = read(gmsh(version, binary, points, entities))
    assert summary(mesh)["boundaries"]["seam"] == [(1, 0.125), (1, 0.625)]
    assert l2_error(seam_case(mesh), 16) < 1e-12


def seam_case(mesh):
    """The data is wrong on the seam, so that only a welded mesh gives the exact solution."""
    exact = tv.exact.plane_wave(2, 0.4)
    on_seam = lambda x: (np.abs(x[:, 0] - 1) < 1e-6) & (np.abs(x[:, 1] - 0.5) < 0.499)  # noqa: E731
    return tv.Problem(mesh, 2, tv.Dirichlet(lambda x, n: exact(x) + on_seam(x))), exact


@GMSH
def test_second_order_edges_stay_curved_and_named(read, version, binary):
    points = [(0, 0), (1, 0), (0, 1), (0.5, 0), (0.6, 0.6), (0, 0.5)]
    mesh = read(gmsh(version, binary, points, [(1, LINE3, (1,), [(2, 1, 4)]), (2, TRIANGLE6, (1,), [range(6)])]))
    assert mesh.areas == pytest.approx([0.5 + 2 / 3 * 0.2])  # Archimedes
    assert mesh.points[mesh.edges[mesh.boundaries["inlet"]]].tolist() == [[[1, 0], [0, 1]]]
    problem, exact = one_medium(mesh, 2)
    assert tv.reference.solve(problem, 14)((0.59, 0.59)) == pytest.approx(exact((0.59, 0.59)), abs=1e-12)


def test_names_that_gmsh_itself_dropped_are_reported(read):
    with pytest.warns(tv.TvemWarning, match="no element has one.*Save as 4.1"):
        mesh = read(gmsh("2.2", False, entities=[(*entity[:2], (), entity[3]) for entity in ENTITIES]))
    assert summary(mesh) == CLEAN | {"regions": {}, "boundaries": {}}


def test_names_guard_the_conditions(read):
    mesh = read(gmsh("4.1", False))
    with pytest.raises(tv.InputError, match="'seam' runs inside the domain"):
        tv.Problem(mesh, 1, {"seam": tv.Absorbing()})
    with pytest.raises(tv.InputError, match=r"unnamed edge at .*with_boundaries"):
        tv.Problem(mesh, 1, {"inlet": tv.Dirichlet()})
    u = tv.reference.solve(one_medium(mesh, 2, tv.exact.plane_wave(2, 0))[0], 14)
    assert [u.flux("seam", direction) for direction in ((1, 0.5), (-1, 0))] == pytest.approx([2, -2])


@pytest.mark.parametrize(
    ("name", "content", "regions"),
    [
        ("a.obj", writers.obj(), CLEAN["regions"] | {"café": 1, "au": 1, "lait": 1}),
        ("a.off", writers.off(), {}),
        ("a.vtk", writers.polydata(False), {"1": 1, "2": 1}),
        ("b.vtk", writers.polydata(True), {"1": 1, "2": 1}),
    ],
    ids=["obj", "off", "polydata", "binary polydata"],
)
def test_polygon_formats(read, name, content, regions):
    expected = {"cells": 3, "edges": 8, "regions": regions, "boundaries": {}}
    assert summary(read(content, name)) == expected
    if b"BINARY" not in content:
        assert summary(read(b"\xef\xbb\xbf" + content.replace(b"\n", b"\r\n"), name.upper())) == expected


def meshio_file(path, **options):
    cells = [("quad", CELLS[:1]), ("triangle", CELLS[1:]), ("line", [(0, 3)])]
    meshio.write(
        path,
        meshio.Mesh(
            np.pad(np.array(POINTS, float), [(0, 0), (0, 1)]), cells, cell_data={"gmsh:physical": [[1], [2, 2], [5]]}
        ),
        **options,
    )
    return path


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk"])
@pytest.mark.parametrize("binary", [False, True])
def test_unstructured_vtk_formats(tmp_path, name, binary):
    found = summary(tv.read_mesh(meshio_file(tmp_path / name, binary=binary)))
    assert found == {"cells": 3, "edges": 8, "regions": {"1": 1, "2": 1}, "boundaries": {"5": [(0, 0.5)]}}


def cell_array(cells):
    return np.array([np.add(cell, 1.0) for cell in cells], dtype=object)


@pytest.mark.parametrize(
    "variables",
    [
        {"Node": POINTS, "Element": cell_array(CELLS)},
        {"mesh": {"vertices": POINTS, "elements": cell_array(CELLS)}},
        {"vertices": POINTS, "elements": [(1, 2, 5, 4), (2, 3, 6, 0), (2, 6, 5, np.nan)]},
    ],
)
def test_matlab_files(tmp_path, variables):
    savemat(tmp_path / "a.mat", variables)
    assert [cell.tolist() for cell in tv.read_mesh(tmp_path / "a.mat").cells] == list(map(list, CELLS))


@pytest.mark.parametrize(
    ("variables", "message"),
    [({"Node": POINTS, "Element": [(0, 1, 4), (1, 2, 5)]}, "count the vertices from 1"), ({"p": 1}, "but holds 'p'")],
)
def test_bad_matlab_files(tmp_path, variables, message):
    savemat(tmp_path / "a.mat", variables)
    with pytest.raises(tv.InputError, match=message):
        tv.read_mesh(tmp_path / "a.mat")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.msh", gmsh("4.1", False, entities=[(3, TETRAHEDRON, (1,), [(0, 1, 3, 5)])]), "3D mesh"),
        ("a.msh", gmsh("2.2", True, entities=ENTITIES[:2]), "lines but no cells"),
        ("a.msh", gmsh("4.1", False)[:-60], "truncated"),
        ("a.msh", gmsh("2.2", False, entities=[(2, TRIANGLE, (1,), [(0, 1, 77)])]), "not among the file's 6"),
        ("a.msh", b"<html>404</html>", "not a gmsh mesh"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nv 0 1 1\nv 1 1 3\nf 1 2 3\nf 2 4 3\n", "surface in 3D"),
        ("a.obj", b"<html>404</html>", "no cells"),
        ("a.obj", writers.obj()[:-4], "truncated"),
        ("a.off", writers.off()[:-8], "truncated"),
        ("a.vtk", writers.polydata(False)[:140], "truncated"),
        ("a.vtu", b"<html>404</html>", "not a vtu mesh"),
        ("a.vtk", b"<html>404</html>", "not a vtk mesh"),
        ("a.mat", b"<html>404</html>", "not a MATLAB file"),
        ("a.docx", b"PK", "no known mesh format"),
        ("a.msh", b"", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_name_the_cause(read, name, content, message):
    with pytest.raises(tv.InputError, match=f"{name}: .*{message}"):
        read(content, name)


SAMPLES = [
    ("a.obj", writers.obj()),
    ("a.off", writers.off()),
    ("a.vtk", writers.polydata(False)),
    ("a.vtk", writers.polydata(True)),
]
SAMPLES += [("a.msh", gmsh(version, binary)) for version in ("2.2", "4.1") for binary in (False, True)]


@settings(max_examples=600)
@given(
    sample=st.sampled_from(SAMPLES),
    start=st.integers(0, 900),
    length=st.sampled_from([0, 1, 9, 9999]),
    junk=st.sampled_from([b"", b"9", b"-", b"\xff", b" 1e99 ", b"\n"]),
)
def test_a_damaged_file_gives_a_valid_mesh_or_an_input_error(tmp_path_factory, sample, start, length, junk):
    path, content = tmp_path_factory.getbasetemp() / sample[0], sample[1]
    start %= len(content)
    path.write_bytes(content[:start] + junk + content[start + length :])
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(tv.InputError):
        assert tv.read_mesh(path).areas.min() > 0


@needs_meshes
@pytest.mark.parametrize("name", sorted(path.name for path in MESHES.glob("*_*.*")))
@pytest.mark.filterwarnings("ignore:Labels of single points")
def test_every_public_mesh_loads_and_solves(name):
    mesh = tv.read_mesh(MESHES / name)
    k = 20 if name.endswith(".obj") else 8 / np.ptp(mesh.points, axis=0).max()
    assert l2_error(one_medium(mesh, k), 16) < 1e-11


@needs_meshes
def test_two_materials_of_a_public_mesh():
    mesh = tv.read_mesh(MESHES / "ferrite_matrix-inclusion.msh")
    problem = tv.Problem(mesh, {"matrix": 10, "inclusions": 15}, tv.Absorbing(), incident=tv.exact.plane_wave(10, 0))
    u = tv.solve(problem, 8)
    assert u.estimate < 1e-3
    assert abs(u.flux("inclusions")) < 1e-3 * abs(u.flux("right"))
    coarse = tv.read_mesh(MESHES / "ferrite_matrix-inclusion.msh", coarsen=0.25)
    assert coarse.n_cells < mesh.n_cells / 5
    assert summary(coarse)["regions"] == summary(mesh)["regions"]
