import json
import os

import numpy as np
import pytest
from dolfinx import io
from dolfinx import mesh as dolfinx_mesh
from support import COMM, gmsh_session, python, volume

import dualfem
from dualfem import InputError, read_mesh
from dualfem.geometries.readers.gmsh_types import gmsh_layout

parallel = pytest.mark.parallel

PLATE = """\
** Two parts, with numbers of their own
*Heading
*PART, name=Plate
*node
10, 0., 0.
 7, 1., 0.
 3, 1., 1.
 4, 0., 1.
 5, 2., 0.5
99, 9., 9.
*Element, Type=cps4r, elset=Quads
1, 10, 7,
   3, 4
*ELEMENT,TYPE=CPS3
2, 7, 3, 5
*Elset, elset=All, generate
1, 2, 1
*Nset, nset="Left édge"
10, 4
*Elset, elset=_Top_S3, internal
quads
*Surface, type=ELEMENT, name=Top
_Top_S3, s3
*End Part
*Assembly, name=Assembly
*Instance, name=One, part=Plate
*End Instance
*Instance, name=Two, part=plate
0., 5., 0.
0., 5., 0., 0., 5., 1., 90.
*End Instance
*Nset, nset=Tip, instance=Two
5,
*End Assembly
*Step
*Node Output
U
*End Step
"""


def on_root(write):
    if COMM.rank == 0:
        write()
    COMM.barrier()


def save_with_gmsh(path, dim=2, order=1, recombine=False, groups=True, partitions=0, **options):
    """The unit square or cube, with its side x = 0 in two groups."""

    def write():
        with gmsh_session() as gmsh:
            occ = gmsh.model.occ
            occ.addRectangle(0, 0, 0, 1, 1) if dim == 2 else occ.addBox(0, 0, 0, 1, 1, 1)
            occ.synchronize()
            if groups:
                side = [
                    tag
                    for _, tag in gmsh.model.getEntitiesInBoundingBox(
                        -0.1, -1, -1, 0.1, 2, 2, dim - 1
                    )
                ]
                gmsh.model.addPhysicalGroup(dim - 1, side, 7, "côté gauche")
                gmsh.model.addPhysicalGroup(dim - 1, side, 8)
                gmsh.model.addPhysicalGroup(dim, [1], 1, "all")
                gmsh.model.addPhysicalGroup(dim, [1], 2, "again")
            gmsh.option.setNumber("Mesh.MeshSizeMin", 0.5)
            if recombine:
                gmsh.model.mesh.setTransfiniteAutomatic()
            for name, value in options.items():
                gmsh.option.setNumber(f"Mesh.{name}", value)
            gmsh.model.mesh.generate(dim)
            gmsh.model.mesh.setOrder(order)
            if partitions:
                gmsh.model.mesh.partition(partitions)
            gmsh.write(str(path))

    on_root(write)
    return path


def save_with_meshio(path, data_format, *shape):
    source = save_with_gmsh(path.with_suffix(".msh"), *shape, MshFileVersion=2.2)
    code = "import sys, meshio; _, a, b, kind = sys.argv; meshio.read(a).write(b, data_format=kind)"
    assert python("-c", code, source, path, data_format).returncode == 0


def check_unit_domain(geometry, side):
    """A linear solution is reproduced only if every node is where its cell expects it."""
    model = dualfem.Membrane(geometry)
    model.fix(side)
    model.load(1, lambda x: x[0] > 1 - 1e-9)
    assert volume(geometry) == pytest.approx(1)
    assert model.solve().energy == pytest.approx(-0.5)


@parallel
def test_public_files(data):
    for name, wanted in json.loads((data / "meshes/expected.json").read_text()).items():
        if "refuse" in wanted:
            with pytest.raises(
                InputError, match="prisms" if "prisms" in wanted["refuse"] else "shell"
            ):
                read_mesh(data / "meshes" / name)
            continue
        geometry = read_mesh(data / "meshes" / name)
        assert geometry.mesh.topology.dim == wanted["dim"], name
        assert volume(geometry) == pytest.approx(wanted["measure"], rel=1e-7), name
        assert set(wanted["regions"]) <= set(geometry.regions), name
    assert (
        "130 (tetrahedron" in read_mesh(data / "meshes/asimov/cont-blocks_sk24_fnx.xdmf").describe()
    )


def test_node_orders_are_gmshs():
    with gmsh_session() as gmsh:
        for kind in (8, 26, 9, 20, 21, 16, 10, 39, 36, 11, 137, 29, 17, 12, 99, 92):
            name, _, _, count, points, _ = gmsh.model.mesh.getElementProperties(kind)
            points = points.reshape(count, -1)
            assert gmsh_layout(kind).points == pytest.approx(
                points if name[0] == "T" else (points + 1) / 2
            ), name


@parallel
@pytest.mark.parametrize("version, binary", [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
def test_gmsh_formats(folder, version, binary):
    geometry = read_mesh(save_with_gmsh(folder / "a.msh", MshFileVersion=version, Binary=binary))
    assert sorted(geometry.regions) == ["8", "again", "all", "côté gauche"]
    check_unit_domain(geometry, 7)


@parallel
@pytest.mark.parametrize("options", [{"SaveParametric": 1}, {"partitions": 3}, {"SaveAll": 1}])
def test_gmsh_options(folder, options):
    check_unit_domain(read_mesh(save_with_gmsh(folder / "a.msh", **options)), "côté gauche")


@pytest.mark.parametrize("suffix, order", [(".msh", 2), (".msh", 3), (".med", 2), (".inp", 2)])
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("recombine, incomplete", [(False, 0), (False, 1), (True, 0), (True, 1)])
def test_higher_order_cells(folder, suffix, order, dim, recombine, incomplete):
    path = save_with_gmsh(
        folder / f"a{suffix}", dim, order, recombine, groups=False, SecondOrderIncomplete=incomplete
    )
    geometry = read_mesh(path)
    assert geometry.mesh.geometry.cmaps[0].degree == order and not any(
        name.isdecimal() for name in geometry.regions
    )
    check_unit_domain(geometry, lambda x: x[0] < 1e-9)


@parallel
@pytest.mark.parametrize("order, incomplete", [(1, 0), (2, 1), (3, 0)])
def test_mixed_cells_are_split(folder, order, incomplete):
    options = {
        "RecombineAll": 1,
        "RecombinationAlgorithm": 0,
        "MeshSizeMin": 0.2,
        "SecondOrderIncomplete": incomplete,
    }
    path = save_with_gmsh(folder / "a.msh", 2, order, **options)
    geometry = read_mesh(path)
    assert geometry.mesh.topology.cell_name() == "triangle"
    check_unit_domain(geometry, 8)


@parallel
@pytest.mark.parametrize(
    "encoding, newline",
    [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")],
)
def test_text_as_editors_save_it(folder, encoding, newline):
    on_root(lambda: (folder / "a.INP").write_text(PLATE, encoding, newline=newline))
    geometry = read_mesh(folder / "a.INP")
    names = {
        f"{instance}.{name}"
        for instance in ("One", "Two")
        for name in ("Quads", "All", "Top", "Left édge")
    }
    assert set(geometry.regions) == names | {"Tip"}
    assert "[-1, 2] x [0, 7]" in geometry.describe()
    model = dualfem.Membrane(geometry)
    model.fix("Two.All", 3)
    model.fix("One.Left édge")
    model.obstacle(upper=0, region="One.All")
    model.load(2, "One.Top")
    assert model.solve().at((-0.5, 7)) == pytest.approx(3)

    text = save_with_gmsh(folder / "b.msh").read_text("utf-8")
    on_root(lambda: (folder / "c.msh").write_text(text, encoding, newline=newline))
    check_unit_domain(read_mesh(folder / "c.msh"), "côté gauche")


@parallel
def test_xdmf_from_dolfinx(folder):
    domain = dolfinx_mesh.create_unit_cube(COMM, 2, 2, 2, dolfinx_mesh.CellType.hexahedron)
    facets = dolfinx_mesh.locate_entities_boundary(domain, 2, lambda x: x[0] < 1e-9)
    tags = dolfinx_mesh.meshtags(domain, 2, facets, np.full_like(facets, 4))
    with io.XDMFFile(COMM, folder / "a.xdmf", "w") as file:
        file.write_mesh(domain)
        file.write_meshtags(tags, domain.geometry)
    check_unit_domain(read_mesh(folder / "a.xdmf"), 4)
    check_unit_domain(dualfem.Geometry(domain, facet_tags=tags, names={4: "left"}), "left")


@pytest.mark.parametrize("data_format", ["XML", "HDF"])
def test_xdmf_from_meshio(folder, data_format):
    save_with_meshio(folder / "a.xdmf", data_format, 3, 2)
    check_unit_domain(read_mesh(folder / "a.xdmf"), 7)


@parallel
@pytest.mark.parametrize(
    "name, text, cause",
    [
        ("a.vtk", "# vtk", "format '.vtk' is unknown"),
        ("a.geo", "Point(1) = {0, 0, 0};", "script"),
        ("a.msh", "", "not a gmsh mesh"),
        ("a.msh", "$MeshFormat\n4 0 8\n$EndMeshFormat\n", "version 4"),
        ("a.msh", "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n3\n1 0 0", "cut"),
        (
            "a.msh",
            "$MeshFormat\n2.2 0 "
            "8\n$EndMeshFormat\n$Nodes\n9000000\n$EndNodes\n$Elements\n0\n$EndElements",
            "more than it holds",
        ),
        (
            "a.msh",
            "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 1e15 1 "
            "1\n$EndNodes\n$Elements\n$EndElements",
            "limit",
        ),
        ("a.med", "not HDF5", "damaged"),
        ("a.xdmf", "<Xdmf><Domain>", "cut"),
        ("a.inp", "*NODE\n1,0,0,0\n*ELEMENT,TYPE=C3D6\n1,1,1,1,1,1,1", "prisms"),
        ("a.inp", "*NODE\n1,0,0,0\n2,1,0,0\n3,0,1,1\n*ELEMENT,TYPE=S3\n1,1,2,3", "shell"),
        ("a.inp", "*NODE\n1,0,0\n2,1,0\n3,2,0\n*ELEMENT,TYPE=CPS3\n1,1,2,3", "no volume"),
        ("a.inp", "*NODE\n1,0,0\n*ELEMENT,TYPE=CPS3\n1,1,2,3", "node 2"),
        ("a.inp", "*INCLUDE,INPUT=a.inp", "includes itself"),
        ("a.inp", "*INCLUDE,INPUT=../b.inp", "its own folder"),
    ],
)
def test_refusals(folder, name, text, cause):
    on_root(lambda: (folder / name).write_text(text))
    with pytest.raises(InputError, match=cause):
        read_mesh(folder / name)


def test_no_file_runs_a_command_or_disturbs_gmsh(folder):
    script = f'SystemCall "touch {folder / "ran"}";\n'
    good = save_with_gmsh(folder / "good.msh")
    (folder / "good.msh.opt").write_text(script)
    with gmsh_session() as gmsh:
        gmsh.model.add("mine")
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        for suffix in (".msh", ".med", ".inp", ".xdmf", ".geo"):
            (folder / f"bad{suffix}").write_text(script)
            with pytest.raises(InputError):
                read_mesh(folder / f"bad{suffix}")
        assert volume(read_mesh(good)) == pytest.approx(1)
        assert gmsh.model.getCurrent() == "mine" and gmsh.model.getEntities(2) == [(2, 1)]
    assert not (folder / "ran").exists()


def damaged(content, rng):
    content = bytearray(content)
    place = rng.integers(len(content))
    match rng.integers(5):
        case 0:
            del content[place:]
        case 1:
            del content[place : place + rng.integers(1, 40)]
        case 2:
            content[place:place] = rng.choice(
                [b"99999999999999999999", b"-", b"nan", b"\n", b"\xff\xff\xff\x7f", b"1e400"]
            )
        case 3:
            digits = [each for each, byte in enumerate(content) if chr(byte).isdecimal()]
            for each in rng.choice(digits, 2):
                content[each] = ord("0") + rng.integers(10)
        case _:
            for each in rng.integers(len(content), size=4):
                content[each] = rng.integers(256)
    return content


@pytest.mark.parametrize(
    "kind", ["text 2", "binary 2", "text 4", "binary 4", "hexahedra", "inp", "med", "xdmf"]
)
def test_damaged_files_give_a_mesh_or_an_input_error(folder, kind):
    path = folder / f"a.{kind if kind in ('inp', 'med', 'xdmf') else 'msh'}"
    if kind == "inp":
        path.write_text(PLATE, "utf-8")
    elif kind == "xdmf":
        save_with_meshio(path, "XML")
    elif kind == "hexahedra":
        save_with_gmsh(path, 3, 2, recombine=True)
    else:
        save_with_gmsh(path, MshFileVersion=2.2 if "2" in kind else 4.1, Binary="binary" in kind)
    content, rng, refused = path.read_bytes(), np.random.default_rng(len(kind)), 0
    trials = int(os.environ.get("DUALFEM_FUZZ", 150)) // (12 if kind == "med" else 1)
    for _ in range(trials):
        path.write_bytes(damaged(content, rng))
        try:
            assert read_mesh(path).describe()
        except InputError:
            refused += 1
    assert refused > trials / 5
