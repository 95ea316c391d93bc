"""Every cell and every label of a file either arrives or is reported."""

import base64

import numpy as np
import pytest
from scipy.io import savemat

import tvem_jax as tv
from tests.mesh.reading.writers import ENTITIES, NAMES, POINTS, gmsh, obj, summary

XYZ = " ".join(f"{x} {y} 0" for x, y in POINTS)


def array(kind, name, values, components=1, form="ascii"):
    return (
        f'<DataArray type="{kind}" Name="{name}" NumberOfComponents="{components}" format="{form}">{values}</DataArray>'
    )


def two_squares(suffix, cells=(), points=(), fields=()):
    """The file's content and name. An array is its XML type, its name, its values and perhaps more."""
    if suffix == "vtu":
        cell_data, point_data, field_data = ("".join(array(*own) for own in part) for part in (cells, points, fields))
        lists = [("Int64", "connectivity", "0 1 4 3 1 2 5 4"), ("Int64", "offsets", "4 8"), ("UInt8", "types", "9 9")]
        return (
            f'<VTKFile type="UnstructuredGrid"><UnstructuredGrid><FieldData>{field_data}</FieldData>'
            f'<Piece NumberOfPoints="6" NumberOfCells="2"><Points>{array("Float64", "p", XYZ, 3)}</Points>'
            f"<Cells>{''.join(array(*own) for own in lists)}</Cells><CellData>{cell_data}</CellData>"
            f"<PointData>{point_data}</PointData></Piece></UnstructuredGrid></VTKFile>"
        ), "a.vtu"

    def field(arrays):
        kinds = {"UInt8": "unsigned_char", "Int32": "int", "Int64": "long", "Float64": "double", "Bit": "bit"}
        rows = [(kinds[kind], name, values, *more, 1)[:4] for kind, name, values, *more in arrays]
        return f"FIELD data {len(rows)}\n" + "".join(
            f"{name} {width} {len(values.split()) // width} {kind}\n{values}\n" for kind, name, values, width in rows
        )

    return (
        f"# vtk\nx\nASCII\nDATASET UNSTRUCTURED_GRID\n{field(fields)}POINTS 6 double {XYZ}\n"
        f"CELLS 2 10 4 0 1 4 3 4 1 2 5 4\nCELL_TYPES 2 9 9\nCELL_DATA 2\n{field(cells)}POINT_DATA 6\n{field(points)}"
    ), "a.vtk"


both_kinds = pytest.mark.parametrize("suffix", ["vtu", "vtk"])
MATERIAL = ("Int32", "material", "1 2")


@both_kinds
@pytest.mark.parametrize(("on_cells", "on_points"), [("0 32", "0"), ("16 8", "1"), ("0 0", "2")])
def test_cells_that_vtk_does_not_show_are_left_out(read, suffix, on_cells, on_points):
    cells, points = (
        [MATERIAL, ("UInt8", "vtkGhostType", on_cells)],
        [("UInt8", "vtkGhostType", f"0 0 {on_points} 0 0 0")],
    )
    with pytest.warns(tv.TvemWarning, match="hidden in vtkGhostType are left out: 1 of 2"):
        mesh = read(*two_squares(suffix, cells, points))
    assert (mesh.centers.tolist(), list(mesh.regions)) == ([[0.5, 0.5]], ["1"])


@both_kinds
@pytest.mark.parametrize(("kind", "values"), [("Bit", "0 1"), ("Int64", f"{2**53} {2**53 + 1}")])
def test_labels_of_one_bit_and_of_many_arrive(read, suffix, kind, values):
    assert list(read(*two_squares(suffix, [(kind, "material", values)])).regions) == values.split()


def test_packed_bits_start_with_the_highest(read):
    packed = base64.b64encode(b"\1\0\0\0" + bytes([0b1000_0000])).decode()
    mesh = read(*two_squares("vtu", [("Bit", "material", packed, 1, "binary")]))
    assert {name: cells.tolist() for name, cells in mesh.regions.items()} == {"1": [0], "0": [1]}


@both_kinds
def test_only_the_fields_that_meshio_writes_for_gmsh_are_names(read, suffix):
    fields = [("Float64", "TimeRange", "1 2"), ("Int32", "glass", "2 2")]
    assert list(read(*two_squares(suffix, [MATERIAL], fields=fields)).regions) == ["1", "2"]
    assert list(read(*two_squares(suffix, [("Int32", "gmsh:physical", "1 2")], fields=fields)).regions) == [
        "1",
        "glass",
    ]


FREEFEM = "3 1 3\n0 0 1\n1 0 7\n0 1 1\n1 2 3 0\n1 2 1\n2 3 1\n3 1 1\n"
MEDIT = "MeshVersionFormatted 2\nDimension 2\nVertices 3\n0 0 1\n1 0 1\n0 1 2\nTriangles 1\n1 2 3 1\nEnd\n"
NETGEN = (
    "mesh3d\ndimension\n2\nsurfaceelements\n1\n2 1 0 0 3 1 2 3\npoints\n3\n0 0 0\n1 0 0\n0 1 0\n"
    "pointelements\n2\n1 1\n2 2\ncd2names\n2\n1 feed\n2 default\nendmesh\n"
)
PLY = (
    "ply\nformat ascii 1.0\nelement vertex 3\nproperty float x\nproperty float y\nproperty int marker\n"
    "element face 1\nproperty list uchar int vertex_indices\nend_header\n0 0 1\n1 0 1\n0 1 0\n3 0 1 2\n"
)
WITH_POINT = {"entities": [(0, 15, (9,), [(0,)]), *ENTITIES], "names": NAMES | {(0, 9): "feed"}}


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (gmsh("2.2", False, **WITH_POINT), "a.msh", "single points are left out.*: 'feed'.$"),
        (gmsh("2.2", True, entities=WITH_POINT["entities"]), "a.msh", "single points are left out.*: '9'.$"),
        (NETGEN, "a.vol", "single points are left out.*: 'feed'.$"),
        (FREEFEM, "a.msh", "single points are left out.*: '7'.$"),
        (obj() + b"g feed\np 1\n", "a.obj", "single points are left out.*: 'feed'.$"),
        (MEDIT, "a.mesh", "'medit:ref' are left out, since they belong to nodes"),
        (PLY, "a.ply", "'marker' are left out, since they belong to nodes"),
        *(
            (*two_squares(suffix, points=[("Int32", "marker", "1 0 0 1 0 0")]), "'marker' .* belong to nodes")
            for suffix in ("vtu", "vtk")
        ),
        *(
            (*two_squares(suffix, [("Int32", "material", "1 0 2 0", 2)]), "'material' .* several components")
            for suffix in ("vtu", "vtk")
        ),
        (*two_squares("vtu", [("Variant", "material", "1 2")]), "'material' is left out, since its type 'Variant'"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith("a.") else "",
)
def test_labels_that_cannot_arrive_are_reported(read, content, name, message):
    with pytest.warns(tv.TvemWarning, match=message):
        read(content, name)


def test_matlab_labels_may_be_text(tmp_path):
    names = np.array(["air", "glass"], dtype=object)
    savemat(tmp_path / "a.mat", {"Node": POINTS, "Element": [(1, 2, 5, 4), (2, 3, 6, 5)], "material": names})
    assert summary(tv.read_mesh(tmp_path / "a.mat"))["regions"] == {"air": 1, "glass": 1}
