"""The less common ways in which each format can state a mesh."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, io
from dolfinx import mesh as dolfinx_mesh
from mpi4py import MPI
from support import COMM, gmsh_session, volume

import dualfem
from dualfem import InputError, read_mesh
from dualfem.geometries.geometry import domain_of
from dualfem.geometries.selection import lookup
from dualfem.layouts import lagrange_element

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("error")]

NODES = "*NODE\n" + "".join(f"{4 * j + i + 1}, {i}., {j}.\n" for j in range(4) for i in range(4))
CELLS = "".join(
    f"{3 * j + i + 1}, {n}, {n + 1}, {n + 5}, {n + 4}\n"
    for j in range(3)
    for i in range(3)
    for n in [4 * j + i + 1]
)
SQUARE = f"{NODES}*ELEMENT, TYPE=CPS4, ELSET=all\n{CELLS}"  # 3 × 3 cells of size one
CUBE = (
    "*NODE\n1,0,0,0\n2,1,0,0\n3,1,1,0\n4,0,1,0\n5,0,0,1\n6,1,0,1\n7,1,1,1\n8,0,1,1\n9,0,0,2\n"
    "10,1,0,2\n*ELEMENT,TYPE=C3D8,ELSET=cube\n1,1,2,3,4,5,6,7,8\n"
)


def assembly(part, placement="", sets=""):
    return (
        f"*Part, name=P\n{part}*End Part\n*Assembly\n*Instance, name=I, part=P\n{placement}"
        f"*End Instance\n{sets}*End Assembly\n"
    )


@pytest.fixture
def read(folder):
    def written(text, name="mesh.inp", **others):
        if COMM.rank == 0:
            for path, content in {name: text, **others}.items():
                (folder / path).parent.mkdir(exist_ok=True)
                (folder / path).write_text(content)
        COMM.barrier()
        return read_mesh(folder / name)

    return written


def extent(geometry, name):
    """A region's kind, its number of entities, and its bounding box."""
    domain = domain_of(geometry)
    (region,) = lookup(domain, name)
    entities = domain.owned(region.dim, region.entities[region.dim])
    domain.connectivity(region.dim, domain.dim)
    nodes = dolfinx_mesh.entities_to_geometry(domain.mesh, region.dim, entities)
    x = np.concatenate(COMM.allgather(domain.mesh.geometry.x[nodes.ravel(), : domain.dim]))
    box = np.round(np.r_[x.min(axis=0), x.max(axis=0)], 9).tolist()
    return domain.kind(region.dim), COMM.allreduce(len(entities)), box


LEFT_AND_LOW = "*SURFACE,NAME=a\n1,S4\n4,S4\n*SURFACE,NAME=b\n1,S4\n1,S1\n"
TWO_NODE_SURFACES = "*SURFACE,NAME=a,TYPE=NODE\n1\n*SURFACE,NAME=b,TYPE=NODE\n6\n"


@pytest.mark.parametrize(
    "text, wanted",
    [
        (SQUARE + "*SURFACE,NAME=x\nall,\n", ("facets", 12, [0, 0, 3, 3])),
        (SQUARE + "*SURFACE,NAME=x\n1\n2\n", ("facets", 3, [0, 0, 2, 1])),
        (CUBE + "*SURFACE,NAME=x\ncube\n", ("facets", 6, [0, 0, 0, 1, 1, 1])),
        (SQUARE + "*ELSET,ELS=x,GEN\n1,5\n", ("cells", 5, [0, 0, 3, 2])),
        (SQUARE + "*SURF,NAM=x,TYP=NOD\n2\n", ("points", 1, [1, 0, 1, 0])),
        ("*NSET,NSET=x,GENERATE\n1,13,4\n" + SQUARE, ("points", 4, [0, 0, 0, 3])),
        (SQUARE + "*NSET,NSET=x,\n UNSORTED\n1,4\n", ("points", 2, [0, 0, 3, 0])),
        (SQUARE + "*NSET,\nNSET=x,\n** note\ngen\n1,3\n", ("points", 3, [0, 0, 2, 0])),
        (SQUARE + "*ELSET,ELSET=x,\nall\n", ("cells", 9, [0, 0, 3, 3])),
        (SQUARE + "*NSET,NSET=x,\n1,2\n", ("points", 2, [0, 0, 1, 0])),
        (SQUARE.replace("CPS4", "S4R") + "*SURFACE,NAME=x\n1,S3\n", ("facets", 1, [0, 0, 1, 0])),
        (SQUARE.replace("CPS4", "S4") + "*SURFACE,NAME=x\n1,E4\n", ("facets", 1, [0, 0, 0, 1])),
        (SQUARE.replace("CPS4", "S4") + "*SURFACE,NAME=x\n5,SPOS\n", ("cells", 1, [1, 1, 2, 2])),
        *(
            (SQUARE + parts + f"*SURFACE,NAME=x,COMBINE={how}\na,b\n", wanted)
            for parts, how, wanted in [
                (LEFT_AND_LOW, "UNION", ("facets", 3, [0, 0, 1, 2])),
                (LEFT_AND_LOW, "INTERSECTION", ("facets", 1, [0, 0, 0, 1])),
                (LEFT_AND_LOW, "DIFFERENCE", ("facets", 1, [0, 1, 0, 2])),
                (TWO_NODE_SURFACES, "UNION", ("points", 2, [0, 0, 1, 1])),
            ]
        ),
    ],
)
def test_sets_and_surfaces(read, text, wanted):
    assert extent(read(text), "x") == wanted


@pytest.mark.parametrize(
    "text, box",
    [
        (assembly(SQUARE, ",,\n0,0,0,0,0,1,90\n"), [-3, 0, 0, 3]),
        (assembly(SQUARE, "\n0,0,0,0,0,1,90\n"), [-3, 0, 0, 3]),
        (assembly(SQUARE, "1,0,0\n0,0,0,0,0,1,90\n"), [-3, 1, 0, 4]),
        ("*SYSTEM\n0,5,0\n" + SQUARE, [0, 5, 3, 8]),
        ("*SYSTEM\n1,0,0,1,2,7\n" + SQUARE + "*SYSTEM\n", [-2, 0, 1, 3]),
        ("*SYSTEM\n0,0,0,1,0,0\n4,-1,0\n" + SQUARE, [0, -3, 3, 0]),
        ("*SYSTEM\n0,5,0\n*SYSTEM\n" + SQUARE, [0, 0, 3, 3]),
        (
            "*NODE,SYSTEM=C\n1,1,0\n2,2,90\n3,0,0\n*ELEMENT,TYPE=CPE3,ELSET=all\n1,1,2,3",
            [0, 0, 1, 2],
        ),
        (
            "*NODE\n1,-1.-1,0\n2,.2+1,0\n3,0,3.D0\n*ELEMENT,TYPE=CPE3,ELSET=all\n1,1,2,3",
            [-0.1, 0, 2, 3],
        ),
        (SQUARE + "*ELEMENT,TYPE=JOINTC\n20,1,2\n*ELEMENT,TYPE=ITSUNI\n21,1,2\n", [0, 0, 3, 3]),
    ],
)
def test_where_the_nodes_lie(read, text, box):
    assert extent(read(text), "all")[2] == box


def test_a_part_and_its_assembly_may_use_one_name(read):
    inner = "*SURFACE,NAME=s\n1,S4\n*NSET,NSET=n\n1\n*ELSET,ELSET=own\n1\n"
    geometry = read(assembly(SQUARE + inner, sets="*SURFACE,NAME=s\nI.3,S2\n*NSET,NSET=n\nI.2\n"))
    boxes = [extent(geometry, name)[2] for name in ("s", "I.s", "n", "I.n", "own")]
    assert boxes == [[3, 0, 3, 1], [0, 0, 0, 1], [1, 0, 1, 0], [0, 0, 0, 0], [0, 0, 1, 1]]


def test_a_node_set_and_a_node_surface_may_use_one_name(read):
    with pytest.warns(UserWarning, match="the surface is 'a.surface'"):
        geometry = read(SQUARE + "*NSET,NSET=a\n1\n*SURFACE,NAME=a,TYPE=NODE\n2\n")
    assert [extent(geometry, each)[2][0] for each in ("a", "a.surface")] == [0, 1]


def test_includes_from_the_jobs_folder_and_from_their_own(read):
    many = {f"sets/{k}.inp": f"*NSET,NSET=n{k}\n1\n" for k in range(250)}
    job = "*INCLUDE,INPUT=mesh/all.inp\n" + "".join(f"*INCLUDE,INPUT={name}\n" for name in many)
    files = {
        "mesh/all.inp": "*INCLUDE,INPUT=mesh/nodes.inp\n*ELEMENT,TYPE=CPS4,INPUT=cells.inp\n",
        "mesh/nodes.inp": NODES,
        "mesh/cells.inp": CELLS,
    }
    geometry = read(job, **files, **many)
    assert volume(geometry) == pytest.approx(9) and len(geometry.regions) == 250


def test_shells_beside_solids_are_named(read):
    with pytest.warns(UserWarning, match=r"shells are left out: 'fin' \(S4R\)"):
        assert volume(read(CUBE + "*ELEMENT,TYPE=S4R,ELSET=fin\n2,5,6,10,9\n")) == pytest.approx(1)
    with pytest.warns(UserWarning, match="'fin' that are no faces of solids"):
        read(CUBE + "*ELEMENT,TYPE=CPS4,ELSET=fin\n2,5,6,10,9\n", "other.inp")


def test_axisymmetric_elements_are_not_solved_as_plane_without_a_word(read):
    geometry = dualfem.join(tube=read(SQUARE.replace("CPS4", "CAX4R")).refine())
    assert "axisymmetric" in geometry.describe()
    with pytest.warns(UserWarning, match="axisymmetric elements"):
        dualfem.Elasticity(geometry, 1, 0.3)


FOLDED = "*NODE\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n5,1.5,.5\n*ELEMENT,TYPE=CPS3\n1,1,2,5\n2,2,3,5\n"


@pytest.mark.parametrize(
    "text, cause",
    [
        (assembly(SQUARE.replace("16, 3., 3.\n", "")), "node 16 of the instance 'I'"),
        (FOLDED, "fold over each other"),
        (SQUARE.replace("6, 1., 1.", "6, 2.5, 2.5"), "fold over"),
        (CUBE.replace("5,6,7,8\n", "5,6,8,7\n"), "fold over themselves"),
        (SQUARE + "*SURFACE,NAME=x\n1,S5\n", "face S5"),
        ("*SYSTEM\n0,0,0,0,0,1\n" + SQUARE, "lie on one line"),
    ],
)
def test_refusals(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_curved_cell_that_folds_over_is_named(read):
    nodes = "*NODE\n1,0,0\n2,1,0\n3,0,1\n4,.5,.6\n5,.5,.5\n6,0,.5\n"
    with pytest.warns(UserWarning, match="so curved"):
        read(nodes + "*ELEMENT,TYPE=CPS6\n1,1,2,3,4,5,6\n")


@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_repeated_sections(read, version):
    if version == "2.2":
        nodes = ["3\n1 0 0 0\n2 1 0 0\n3 1 1 0", "2\n3 1 1 0\n4 0 1 0"]
        cells = ["1\n1 2 0 1 2 3", "1\n2 2 0 1 3 4"]
    else:
        nodes = ["1 3 1 3\n2 1 0 3\n1 2 3\n0 0 0 1 0 0 1 1 0", "1 1 4 4\n2 1 0 1\n4\n0 1 0"]
        cells = ["1 1 1 1\n2 1 2 1\n1 1 2 3", "1 1 2 2\n2 1 2 1\n2 1 3 4"]
    text = f"$MeshFormat\n{version} 0 8\n$EndMeshFormat\n" + "".join(
        f"$Nodes\n{a}\n$EndNodes\n$Elements\n{b}\n$EndElements\n"
        for a, b in zip(nodes, cells, strict=True)
    )
    assert volume(read(text, "mesh.msh")) == pytest.approx(1)


@pytest.mark.parametrize("version, binary", [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
def test_parametric_nodes(folder, version, binary):
    if COMM.rank == 0:
        with gmsh_session() as gmsh:
            gmsh.model.occ.addBox(0, 0, 0, 1, 2, 3)
            gmsh.model.occ.synchronize()
            gmsh.model.mesh.generate(3)
            for name, value in {"MshFileVersion": version, "Binary": binary}.items():
                gmsh.option.setNumber(f"Mesh.{name}", value)
            gmsh.option.setNumber("Mesh.SaveParametric", 1)
            gmsh.write(str(folder / "box.msh"))
    COMM.barrier()
    assert volume(read_mesh(folder / "box.msh")) == pytest.approx(6)


def test_xdmf_with_references_and_numbers_from_one(read):
    text = """<Xdmf><Domain>
    <DataItem Name="points" Dimensions="4 2">0 0 1 0 1 1 0 1</DataItem>
    <Grid><Topology TopologyType="Triangle" BaseOffset="1">
      <DataItem Dimensions="2 3">1 2 3 1 3 4</DataItem></Topology>
      <Geometry GeometryType="XY"><DataItem Reference="/Xdmf/Domain/DataItem[@Name='points']"/>
      </Geometry></Grid>
    <Grid><Topology TopologyType="PolyLine"><DataItem Dimensions="2 2">0 1 1 2</DataItem></Topology>
      <Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>
      <Attribute Center="Cell"><DataItem Dimensions="2">7 8</DataItem></Attribute></Grid>
    </Domain></Xdmf>"""
    geometry = read(text, "mesh.xdmf")
    assert volume(geometry) == pytest.approx(1)
    assert extent(geometry, 8) == ("facets", 1, [1, 0, 1, 1])


@pytest.mark.parametrize("says_which", [True, False])
def test_xdmf_with_two_meshes(folder, says_which):
    with io.XDMFFile(COMM, folder / "two.xdmf", "w") as file:
        for tag, name in enumerate(("lower", "upper"), 1):
            mesh = dolfinx_mesh.create_rectangle(COMM, [(0, 2 * tag), (tag, 2 * tag + 1)], (tag, 2))
            mesh.name = name
            mesh.topology.create_connectivity(1, 2)
            left = dolfinx_mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] < 1e-9)
            tags = dolfinx_mesh.meshtags(mesh, 1, left, tag)
            tags.name = f"{name} tags"
            file.write_mesh(mesh)
            which = f"[@Name='{name}']" * says_which
            file.write_meshtags(tags, mesh.geometry, f"/Xdmf/Domain/Grid{which}/Geometry")
    if not says_which:
        with pytest.raises(InputError, match="which mesh"):
            read_mesh(folder / "two.xdmf")
        return
    with pytest.warns(UserWarning, match="separate bodies"):
        geometry = read_mesh(folder / "two.xdmf")
    assert extent(geometry, 2) == ("facets", 2, [0, 4, 0, 5])
    assert extent(geometry, "lower") == ("cells", 4, [0, 2, 1, 3])


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron"])
def test_cubic_cells_from_dolfinx(folder, cell):
    points = lagrange_element(cell, 3).basix_element.points.copy()
    points[:, 0] += 0.2 * points[:, 0] * points[:, 1] ** 2
    element = ufl.Mesh(lagrange_element(cell, 3, points.shape[1:]))
    mesh = dolfinx_mesh.create_mesh(MPI.COMM_SELF, np.arange(len(points))[None], element, points)
    with io.XDMFFile(MPI.COMM_SELF, folder / f"{COMM.rank}.xdmf", "w") as file:
        file.write_mesh(mesh)
    wanted = fem.assemble_scalar(fem.form(1 * ufl.dx(mesh)))
    assert volume(read_mesh(folder / "0.xdmf")) == pytest.approx(wanted)
