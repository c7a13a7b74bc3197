"""The Coulomb brick by GetFEM's nodal contact with MUMPS. Run it with the system's Python."""

import json
import resource
import sys
import time

import getfem as gf
import numpy as np


def main(size: int, augmentation: float = 1e3) -> None:
    """Print the time, the memory and the normal force as JSON."""
    gf.util_trace_level(0)
    edge = np.linspace(0, 1, size + 1)
    mesh = gf.Mesh("cartesian", np.linspace(0, 3, 3 * size + 1), edge, edge)
    for number, normal in enumerate([(-1, 0, 0), (1, 0, 0), (0, 0, 1), (0, 0, -1)], 1):
        mesh.set_region(number, mesh.outer_faces_with_direction(normal, 0.01))
    space = gf.MeshFem(mesh, 3)
    space.set_classical_fem(1)
    rule = gf.MeshIm(mesh, gf.Integ("IM_GAUSS_PARALLELEPIPED(3,2)"))

    start = time.perf_counter()
    model = gf.Model("real")
    model.add_fem_variable("u", space)
    young, poisson = 2.119e5, 0.277
    data = {
        "la": young * poisson / (1 + poisson) / (1 - 2 * poisson),
        "mu": young / 2 / (1 + poisson),
        "on_right": [10, 0, 20],
        "on_top": [0, 0, -30],
        "r": augmentation,
        "friction": 0.3,
    }
    for name, value in data.items():
        model.add_initialized_data(name, np.atleast_1d(value))
    model.add_isotropic_linearized_elasticity_brick(rule, "u", "la", "mu")
    model.add_source_term_brick(rule, "u", "on_right", 2)
    model.add_source_term_brick(rule, "u", "on_top", 3)
    model.add_Dirichlet_condition_with_simplification("u", 1)
    bottom = space.basic_dof_on_region(4)[2::3]
    nodes = np.setdiff1d(bottom, space.basic_dof_on_region(1))
    normal, tangent = (gf.Spmat("empty", rows * len(nodes), space.nbdof()) for rows in (1, 2))
    for row, dof in enumerate(nodes.tolist()):
        normal[row, dof], tangent[2 * row, dof - 2], tangent[2 * row + 1, dof - 1] = -1.0, 1.0, 1.0
    model.add_variable("normal", len(nodes))
    model.add_variable("tangent", 2 * len(nodes))
    model.add_initialized_data("gap", np.zeros(len(nodes)))
    model.add_initialized_data("alpha", np.ones(len(nodes)))
    model.add_basic_contact_brick(
        "u", "normal", "tangent", "r", normal, tangent, "friction", "gap", "alpha", 1
    )
    model.solve("max_res", 1e-8, "max_iter", 100, "lsolver", "mumps")
    seconds, memory = (
        time.perf_counter() - start,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    )
    print(
        json.dumps(
            {
                "seconds": seconds,
                "gigabytes": memory / 1e6,
                "answer": -model.variable("normal").sum(),
            }
        )
    )


if __name__ == "__main__":
    main(int(sys.argv[1]), *map(float, sys.argv[2:]))
