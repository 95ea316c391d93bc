"""VTK's two kinds of file, and the choice of a label array."""

import base64
import lzma
import zlib

import numpy as np
import pytest
from scipy.io import savemat

import tvem_jax as tv
from tests.mesh.reading.writers import POINTS, gmsh, summary
from tvem_jax._cli import main
from tvem_jax._cli.cases.case import Case
from tvem_jax._cli.cases.geometry import mesh_of

# A polyline, a pixel and a strip that repeats a node.
MIXED = [(4, (0, 3, 4)), (8, (0, 1, 3, 4)), (6, (1, 2, 4, 5, 5))]
LABELS = {"material": [5, 1, 2]}
EXPECTED = {"cells": 3, "edges": 8, "regions": {"1": 1, "2": 1}, "boundaries": {"5": [(0, 0.5), (0.5, 1)]}}


def xyz(points):
    return np.pad(np.array(points, float), [(0, 0), (0, 1)]).ravel()


def legacy(cells=MIXED, arrays=LABELS, points=POINTS, binary=False, offsets=False):
    def section(head, values, kind):
        body = np.array(values, kind).tobytes() if binary else " ".join(map(str, values)).encode()
        return b"%b\n%b\n" % (head.encode(), body)

    nodes = [node for _, own in cells for node in own]
    content = f"# vtk DataFile Version 5.1\n\n{'BINARY' if binary else 'ascii'}\ndataset unstructured_grid\n".encode()
    content += section("FIELD FieldData 1\nTimeValue 1 1 double", [0.5], ">f8")
    content += section(f"points {len(points)} double", xyz(points), ">f8")
    content += (
        b"METADATA\nCOMPONENT_NAMES\n\ny\n\nINFORMATION 1\nNAME L2_NORM_RANGE LOCATION vtkDataArray\nDATA 2 0 1\n\n"
    )
    if offsets:
        ends = np.cumsum([0, *(len(own) for _, own in cells)])
        content += section(f"CELLS {len(ends)} {len(nodes)}\nOFFSETS vtktypeint64", ends, ">i8")
        content += section("CONNECTIVITY vtktypeint32", nodes, ">i4")
    else:
        flat = [entry for _, own in cells for entry in (len(own), *own)]
        content += section(f"cells {len(cells)} {len(flat)}", flat, ">i4")
    content += section(f"CELL_TYPES {len(cells)}", [kind for kind, _ in cells], ">i4")
    content += section(
        f"POINT_DATA {len(points)}\nSCALARS region short\nLOOKUP_TABLE default", [9] * len(points), ">i2"
    )
    content += section(f"CELL_DATA {len(cells)}\nVECTORS flow float", [0.5] * 3 * len(cells), ">f4")
    content += b"FIELD FieldData %d\n" % len(arrays)
    return content + b"".join(section(f"{name} 1 {len(own)} double", own, ">f8") for name, own in arrays.items())


def xml(pieces, form="ascii", compressor=None):
    """A piece is its points, its cells and its arrays."""
    appended = bytearray()

    def array(name, values, components=1):
        head, data = (
            f'<DataArray type="Float64" Name="{name}" NumberOfComponents="{components}"',
            np.array(values, ">f8"),
        )
        if form == "ascii":
            return f'{head} format="ascii">{" ".join(map(str, values))}</DataArray>'
        parts = [np.array([data.nbytes], ">u8").tobytes(), data.tobytes()]
        if compressor:
            pack = lzma.compress if compressor == "LZMA" else zlib.compress
            blocks = [pack(parts[1][start : start + 32]) for start in range(0, data.nbytes, 32)]
            parts = [
                np.array([len(blocks), 32, data.nbytes % 32, *map(len, blocks)], ">u8").tobytes(),
                b"".join(blocks),
            ]
        content = b"".join(parts if form == "raw" else map(base64.b64encode, parts))
        if form == "binary":
            return f'{head} format="binary">{content.decode()}</DataArray>'
        appended.extend(content)
        return f'{head} format="appended" offset="{len(appended) - len(content)}"/>'

    body = "".join(
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}">'
        f"<Points>{array('Points', xyz(points), 3)}</Points><Cells>"
        + array("connectivity", [node for _, own in cells for node in own])
        + array("offsets", np.cumsum([len(own) for _, own in cells]))
        + array("types", [kind for kind, _ in cells])
        + f"</Cells><CellData>{''.join(array(*item) for item in arrays.items())}</CellData></Piece>"
        for points, cells, arrays in pieces
    )
    packed = f' compressor="vtk{compressor}DataCompressor"' if compressor else ""
    head = f'<VTKFile type="UnstructuredGrid" byte_order="BigEndian" header_type="UInt64"{packed}>'
    tail = b'<AppendedData encoding="%b">\n_%b\n</AppendedData>' % (form.encode(), appended) if appended else b""
    return f"{head}<UnstructuredGrid>{body}</UnstructuredGrid>".encode() + tail + b"</VTKFile>"


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("offsets", [False, True])
def test_legacy_files(read, binary, offsets):
    assert summary(read(legacy(binary=binary, offsets=offsets), "a.vtk")) == EXPECTED


@pytest.mark.parametrize("form", ["ascii", "binary", "base64", "raw"])
@pytest.mark.parametrize("compressor", [None, "ZLib", "LZMA"])
def test_xml_files(read, form, compressor):
    assert summary(read(xml([(POINTS, MIXED, LABELS)], form, compressor), "a.vtu")) == EXPECTED


def test_every_piece_arrives_without_its_copies_of_the_others(read):
    pieces = [
        (POINTS, MIXED, LABELS | {"vtkGhostType": [0, 0, 1]}),
        (POINTS[::-1], [(9, (4, 3, 0, 1)), (9, (5, 4, 1, 2))], {"material": [2, 1], "vtkGhostType": [0, 1]}),
    ]
    with pytest.warns(tv.TvemWarning, match="2 duplicate"):
        assert summary(read(xml(pieces, "raw", "ZLib"), "a.vtu")) == EXPECTED | {"cells": 2, "edges": 7}


def test_polydata_counts_its_cells_as_vertices_lines_polygons_and_strips(read):
    text = f"""# vtk DataFile Version 3.0\nx\nASCII\nDATASET POLYDATA\nPOINTS 6 float {" ".join(map(str, xyz(POINTS)))}
        TRIANGLE_STRIPS 1 5 4 1 2 4 5 POLYGONS 1 5 4 0 1 4 3 LINES 1 3 2 0 3 VERTICES 1 2 1 0
        CELL_DATA 4 FIELD FieldData 1 material 1 4 string\ndot\ninlet\nwater\nolive%20oil\n"""
    with pytest.warns(tv.TvemWarning, match="single points are left out.*'dot'"):
        found = summary(read(text, "a.vtk"))
    assert (found["regions"], found["boundaries"]) == ({"water": 1, "olive oil": 1}, {"inlet": [(0, 0.5)]})


@pytest.mark.parametrize(
    "dataset",
    [
        "STRUCTURED_POINTS\nDIMENSIONS 3 2 1\nORIGIN 0 0 0\nSPACING 1 1 1",
        "RECTILINEAR_GRID\nDIMENSIONS 3 2 1\nX_COORDINATES 3 int 0 1 2\nY_COORDINATES 2 int 0 1\nZ_COORDINATES 1 int 4",
        f"STRUCTURED_GRID\nDIMENSIONS 3 2 1\nPOINTS 6 float {' '.join(map(str, xyz(POINTS)))}",
    ],
    ids=lambda text: text[:16],
)
def test_structured_files(read, dataset):
    mesh = read(f"# vtk\nx\nASCII\nDATASET {dataset}\nCELL_DATA 2\nSCALARS mat_id int 1\n7 8\n", "a.vtk")
    assert mesh.centers[mesh.regions["8"]].tolist() == [[1.5, 0.5]]


def test_the_sides_of_a_lagrange_quad_run_along_the_axes(read):
    thirds = (1 / 3, 2 / 3)
    nodes = [(0, 0), (1, 0), (1, 1), (0, 1), *((t, 0) for t in thirds), *((1, t) for t in thirds)]
    nodes += [*((t, 1) for t in thirds), *((0, t) for t in thirds), *((s, t) for t in thirds for s in thirds)]
    points = [(x, y * (1 + x**3)) for x, y in nodes]
    mesh = read(legacy([(70, range(16))], {}, points), "a.vtk")
    # The area under 1 + x³, and its first moment.
    assert (mesh.areas[0], mesh.areas[0] * mesh.centers[0, 0]) == pytest.approx((5 / 4, 7 / 10))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.vtk", legacy([(76, range(6))], {}), r"type 76 \(Bézier triangle\) is not supported"),
        ("a.vtk", legacy([(10, range(4))], {}), "3D mesh"),
        ("a.vtk", legacy().replace(b"cells 3", b"cells 2"), "declares 2 cells in CELLS, but holds 3"),
        ("a.vtk", legacy(arrays={"material": [1, 2]}), "declares 3 cells for the array 'material', but holds 2"),
        ("a.vtu", xml([(POINTS, MIXED, {})], "raw", "LZ4"), "vtkLZ4DataCompressor is not supported"),
        ("a.vtu", xml([(POINTS, MIXED, {})]).replace(b'Cells="3"', b'Cells="4"'), "declares 4 cells, but holds 3"),
        ("a.vtu", xml([(POINTS, MIXED, {})], "raw")[:-40], "truncated"),
        ("a.vtu", xml([(POINTS[:5], MIXED, {}), (POINTS, MIXED[:1], {})]), "node that is not among"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_name_the_cause(read, name, content, message):
    with pytest.raises(tv.InputError, match=message):
        read(content, name)


def test_labels_keep_all_their_digits(read):
    mesh = read(legacy(arrays={"material": [1.25, 123456789, 1.5]}), "a.vtk")
    assert (list(mesh.regions), list(mesh.boundaries)) == (["123456789", "1.5"], ["1.25"])


UNKNOWN = {"pressure": [0.1, 0.2, 0.3], "phase": [5, 1, 2], "grain": [0, 3, 4], "vtkOriginalCellIds": [0, 1, 2]}


def test_arrays_that_look_like_labels_are_listed_and_can_be_chosen(read):
    content = legacy(arrays=UNKNOWN)
    with pytest.warns(tv.TvemWarning, match="those in 'phase', 'grain' are left out. Choose with labels='phase'"):
        assert not read(content, "a.vtk").regions
    assert summary(read(content, "a.vtk", labels="phase")) == EXPECTED
    assert not read(content, "a.vtk", labels=False).regions
    with pytest.raises(tv.InputError, match=r"Did you mean 'phase'\? Known: 'pressure', 'phase'"):
        read(content, "a.vtk", labels="Phase")
    with pytest.raises(tv.InputError, match=r"labels must be the name of a cell array.*got 3"):
        read(content, "a.vtk", labels=3)


def test_a_second_array_is_mentioned_only_if_it_tells_more(read):
    assert summary(read(legacy(arrays={"mat_id": [6, 7, 8]} | LABELS), "a.vtk")) == EXPECTED
    with pytest.warns(tv.TvemWarning, match="come from 'material', so those in 'region' are left out"):
        read(legacy(arrays={"material": [5, 1, 1], "region": [5, 1, 2]}), "a.vtk")


def test_other_formats_have_arrays_to_choose_too(read, tmp_path):
    assert summary(read(gmsh("4.1", True), labels="gmsh:geometrical"))["regions"] == {"2": 1, "3": 1}
    savemat(tmp_path / "a.mat", {"Node": POINTS, "Element": [(1, 2, 5, 4), (2, 3, 6, 5)], "phase": [1, 2]})
    assert summary(tv.read_mesh(tmp_path / "a.mat", labels="phase"))["regions"] == EXPECTED["regions"]


def test_the_command_and_case_files_choose_the_array(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.vtk").write_bytes(legacy(arrays=UNKNOWN))
    (tmp_path / "case.toml").write_text('[mesh]\nfile = "a.vtk"\nlabels = "phase"\n')
    assert summary(mesh_of(Case.read(tmp_path / "case.toml").table, tmp_path)) == EXPECTED
    assert main(["mesh", "a.vtk", "--labels", "grain"]) == 0
    assert "'4': 2 cells" in capsys.readouterr().out
    assert main(["mesh", "case.toml", "--labels", "grain"]) == 2
    assert "set labels under [mesh]" in capsys.readouterr().err
