import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
from support import COMM

import dualfem
from dualfem.cases.catalog import build
from dualfem.outputs import vtk

SYSTEM_PYTHON = "/usr/bin/python3"


def pressed_block(cell, degree):
    """u = (0.003x, …, −0.01·last), under the stress −1 along the last axis."""
    dim = 2 if cell in ("triangle", "quadrilateral") else 3
    geometry = (dualfem.rectangle if dim == 2 else dualfem.box)([0] * dim, [1] * dim, 2, cell)
    model = dualfem.Elasticity(geometry, 100, 0.3, degree, "stress" if dim == 2 else "strain")
    for axis, side in enumerate(["left", "front"][: dim - 1]):
        model.fix(side, component=axis)
    model.pressure("top", 1)
    model.contact("bottom", dualfem.Plane([0] * dim, np.eye(dim)[-1]))
    return model.solve(subdomains=2), dim


def channel(element):
    model = dualfem.Stokes(dualfem.rectangle((0, 0), (2, 1), 4, "triangle"), 1, element)
    model.fix("left", lambda x, t: (1 + t, 0))
    if element == "crouzeix-raviart":
        model.fix(["top", "bottom"], component=1)
    else:
        model.slip(["top", "bottom"])
    return model


@pytest.mark.parallel
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_a_solids_fields(folder, cell, degree):
    solution, dim = pressed_block(cell, degree)
    path = solution.write(folder / "new" / 'a <&"> é.vtu')
    assert path.suffix == (".vtu" if COMM.size == 1 else ".pvtu")
    grid = pv.read(path)
    assert grid.integrate_data()["Area" if dim == 2 else "Volume"] == pytest.approx(1)
    assert grid["displacement"] == pytest.approx(
        grid.points * np.where(np.arange(3) == dim - 1, -0.01, 0.003), abs=1e-9
    )
    assert grid["stress"] == pytest.approx(
        np.tile(-np.eye(6)[dim - 1], (grid.n_points, 1)), abs=1e-6
    )
    assert grid["von_mises"] == pytest.approx(1, rel=1e-6)
    bottom = grid.points[:, dim - 1] < 1e-9
    assert grid["contact_pressure"] == pytest.approx(1.0 * bottom, abs=1e-6)
    assert (grid["state"] == 2 * bottom).all() and len(
        set(grid["subdomain"])
    ) == solution.report.subdomains


@pytest.mark.parallel
@pytest.mark.parametrize("element", ["taylor-hood", "mini", "crouzeix-raviart"])
def test_a_series_is_readable_after_every_step(folder, element):
    for count, solution in enumerate(channel(element).steps([0, 0.5, 1], initial=(1, 0)), 1):
        reader = pv.get_reader(solution.write(folder / "flow.pvd"))
        assert reader.time_values == [0.5, 1][:count]
        reader.set_active_time_value(solution.time)
        grid = reader.read()[0]
        assert grid["velocity"] == pytest.approx(
            np.tile([1 + solution.time, 0, 0], (grid.n_points, 1)),
            abs=0.1 if element == "crouzeix-raviart" else 1e-6,  # its pressure cannot be linear
        )
        assert grid["pressure"].max() == pytest.approx(2, abs=0.2)
        COMM.barrier()


@pytest.mark.parallel
def test_an_interrupted_write_keeps_the_old_file(folder, monkeypatch):
    old, new = (build("obstacle", size).model.solve() for size in (4, 6))
    path = old.write(folder / "u.vtu")

    def broken(file, piece):
        file.write(b"<VTKFile")
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(dualfem.InputError, match="No space"):
        patch.setattr(vtk, "write_piece", broken)
        new.write(folder / "u.vtu")
    assert pv.read(path).n_cells == 16
    COMM.barrier()
    assert pv.read(new.write(folder / "u.vtu")).n_cells == 36
    COMM.barrier()
    assert len(list(folder.iterdir())) == (1 if COMM.size == 1 else 1 + COMM.size)


@pytest.mark.parallel
def test_paraview_reads_every_kind_of_output(folder):
    clean = {"PATH": "/usr/bin:/bin", "HOME": os.environ.get("HOME", "/")}
    script = Path(__file__).with_name("paraview_probe.py")
    if (
        not Path(SYSTEM_PYTHON).exists()
        or subprocess.run(
            [SYSTEM_PYTHON, "-c", "import paraview"], env=clean, capture_output=True
        ).returncode
    ):
        pytest.skip("ParaView is not installed for the system's Python")
    blocks = [("triangle", 1), ("quadrilateral", 2), ("tetrahedron", 2), ("hexahedron", 2)]
    files = [pressed_block(*each)[0].write(folder / f"{each[0]}.vtu") for each in blocks]
    files.append(build("two-membranes", 8).model.solve().write(folder / "membranes.vtu"))
    files += {
        each.write(folder / "flow.pvd")
        for each in channel("taylor-hood").steps([0, 0.5, 1], initial=(1, 0))
    }
    if COMM.rank:
        return
    finished = subprocess.run(
        [SYSTEM_PYTHON, script, *files], env=clean, capture_output=True, text=True, timeout=120
    )
    assert finished.returncode == 0 and "ERR" not in finished.stderr, finished.stderr
    *solids, membranes, flow = json.loads(finished.stdout.splitlines()[-1])
    for solid, (cell, _) in zip(solids, blocks, strict=True):
        assert solid["ranges"]["von_mises"] == pytest.approx([1, 1], rel=1e-6)
        assert solid["ranges"]["contact_pressure"] == pytest.approx([0, 1], abs=1e-6)
        upper = [1.003, 0.99, 0] if cell in ("triangle", "quadrilateral") else [1.003, 1.003, 0.99]
        assert solid["warped"][1::2] == pytest.approx(upper)
    assert set(membranes["ranges"]) == {"u", "gap", "contact_pressure", "state", "subdomain"}
    assert flow["times"] == [0.5, 1] and flow["ranges"]["velocity"] == pytest.approx(
        [2, 2], rel=1e-6
    )
    assert flow["stream"][0] < 0.5 and flow["stream"][1] > 1.9


@pytest.mark.parallel
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_no_cell_is_inside_out(folder, cell, degree):
    dim = 2 if cell in ("triangle", "quadrilateral") else 3
    cube = (dualfem.rectangle if dim == 2 else dualfem.box)([0] * dim, [1] * dim, 2, cell)
    cube.mesh.geometry.x[:, 0] *= -1
    model = dualfem.Membrane(cube, degree=degree)
    model.fix("left", 2)
    grid = pv.read(model.solve().write(folder / "cube.vtu"))
    assert grid.integrate_data()["u"] == pytest.approx(2)
    # By the corners, since VTK 9.6 gives every triquadratic hexahedron a negative size.
    x = grid.points[grid.cell_connectivity.reshape(grid.n_cells, -1)]
    edges = x - x[:, :1]
    up = (0, 0, 1) if dim == 2 else edges[:, 3 if cell == "tetrahedron" else 4]
    assert (np.vecdot(np.cross(edges[:, 1], edges[:, 2]), up) > 0).all()


@pytest.mark.parametrize("cells", range(1, 13))
def test_meshio_reads_any_number_of_points(folder, cells):
    import meshio

    strip = dualfem.rectangle((0, 0), (1, 1), (cells, 1 + cells % 4))
    for model in (
        dualfem.Membrane(strip),
        dualfem.Elasticity(strip, 1, 0),
        dualfem.Stokes(strip, 1),
    ):
        model.fix("left", lambda x: [x[1]] * (1 if isinstance(model, dualfem.Membrane) else 2))  # noqa: B023
        path = model.solve().write(folder / "strip.vtu")
        read, wanted = meshio.read(path), pv.read(path)
        assert (read.points == wanted.points).all()
        assert all((read.point_data[name] == wanted[name]).all() for name in wanted.point_data)
