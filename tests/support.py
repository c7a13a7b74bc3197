"""What several test modules need."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

import dualfem

COMM = MPI.COMM_WORLD
ROOT = Path(__file__).parent.parent
DUAL_SOLVERS = ["auto", "interior-point", "path-following", "smale"]


def integral(form):
    return COMM.allreduce(fem.assemble_scalar(fem.form(form)))


def surface(geometry, where):
    import reference

    return reference.surface(geometry.mesh, where)


def volume(geometry):
    return integral(1 * ufl.dx(geometry.mesh))


def nodal_error(function, exact):
    """The largest difference from a function of x, at the nodes."""
    x = function.function_space.tabulate_dof_coordinates().T
    wanted = exact(x) if function.ufl_shape else [exact(x)]
    values = np.column_stack([np.broadcast_to(each, x.shape[1]) for each in wanted]).ravel()
    return COMM.allreduce(np.abs(function.x.array - values).max(initial=0), MPI.MAX)


def counts(interface, *states):
    return tuple(int((interface.state == state).sum()) for state in states)


@contextmanager
def gmsh_session():
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield gmsh
    finally:
        gmsh.finalize()


def meshed(draw, dim, size, order=1, **options):
    """A geometry from `draw(occ)`; each keyword names the facets whose centre it accepts."""
    with gmsh_session() as gmsh:
        draw(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        for name, accepts in options.items():
            boxes = {
                tag: np.reshape(gmsh.model.getBoundingBox(dim - 1, tag), (2, 3))
                for _, tag in gmsh.model.getEntities(dim - 1)
            }
            gmsh.model.addPhysicalGroup(
                dim - 1, [tag for tag, box in boxes.items() if accepts(*box)], name=name
            )
        gmsh.option.setNumber("Mesh.MeshSizeMin", size)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.model.mesh.generate(dim)
        gmsh.model.mesh.setOrder(order)
        return dualfem.from_gmsh(gmsh.model)


def python(*arguments, ranks=1, timeout=200, cwd=None):
    """Run Python, under mpiexec for several ranks. A time-out ends every rank."""
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)] * (ranks > 1)
    command = [*launcher, sys.executable, *map(str, arguments)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, cwd=cwd, start_new_session=True, **pipes) as process:
        try:
            out, err = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGTERM)
            out, err = process.communicate()
            raise AssertionError(f"timed out:\n{out}\n{err}") from None
    return subprocess.CompletedProcess(command, process.returncode, out, err)


def grid(lower, upper, cells, simplices=False):
    """A rectangle or a box."""
    if len(lower) == 2:
        return dualfem.rectangle(lower, upper, cells, "triangle" if simplices else "quadrilateral")
    return dualfem.box(lower, upper, cells, "tetrahedron" if simplices else "hexahedron")
