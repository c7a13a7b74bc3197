"""The nonlinear problems of solids.py by GetFEM with MUMPS. Run it with the system's Python.

`getfem_solids.py NAME MESH.json` reads the six-node triangles that dualfem solves on. Each
problem has the fastest line search and augmentation that were found to converge.
"""

import json
import resource
import sys
import time
from collections.abc import Callable

import getfem as gf
import numpy as np

SOLVE = ("max_res", 1e-8, "max_iter", 60, "lsolver", "mumps")
TOUCHING, CLAMPED, LEFT, BOTTOM = range(1, 5)


class Setup:
    """Quadratic displacements, and nodal multipliers on the region that touches."""

    def __init__(self, path: str, touches: Callable[[np.ndarray], np.ndarray]) -> None:
        with open(path) as file:
            cells = np.array(json.load(file))
        self.mesh = mesh = gf.Mesh("empty", 2)
        mesh.add_convex(gf.GeoTrans("GT_PK(2,2)"), cells.transpose(2, 1, 0))
        points = mesh.pts()
        lowest = points[1].min()
        for region, chosen in (
            (TOUCHING, touches(points)),
            (LEFT, points[0] < 1e-9),
            (BOTTOM, points[1] < lowest + 1e-9),
        ):
            mesh.set_region(region, mesh.faces_from_pid(np.flatnonzero(chosen)))
        self.start = time.perf_counter()
        self.space, self.multipliers = gf.MeshFem(mesh, 2), gf.MeshFem(mesh, 1)
        self.space.set_classical_fem(2)
        self.multipliers.set_classical_fem(2)
        self.rule = gf.MeshIm(mesh, gf.Integ("IM_TRIANGLE(2)"))
        self.edge_rule = gf.MeshIm(mesh, gf.Integ("IM_NC(2,2)"))
        self.model = gf.Model("real")

    def displacement(self, **fixed: list[int]) -> None:
        """Add u without the components that are zero on the left or at the bottom."""
        held = [
            self.space.basic_dof_on_region({"left": LEFT, "bottom": BOTTOM}[name])[axis::2]
            for name, axes in fixed.items()
            for axis in axes
        ]
        kept = np.setdiff1d(np.arange(self.space.nbdof()), np.concatenate(held))
        self.free = gf.MeshFem("partial", self.space, kept)
        self.model.add_fem_variable("u", self.free)

    def neo_hooke(self) -> None:
        """With E = 1 and ν = 0.3, by GetFEM's compiled law."""
        self.model.add_initialized_data("rubber", [1 / 5.2, 1 / 2.4])
        self.model.add_finite_strain_elasticity_brick(
            self.rule, "Compressible Neo Hookean", "u", "rubber"
        )

    def contact(self, gap: str, normal: str, stiffness: float, friction: float = 0.0) -> None:
        """Alart and Curnier's equations, for the pressure `pn` and any shear `pt`."""
        model = self.model
        model.add_filtered_fem_variable("pn", self.multipliers, TOUCHING)
        model.add_macro("gap", gap)
        model.add_macro("n", normal)
        model.add_macro("pressing", f"pos_part(pn - {stiffness}*gap)")
        terms = f"-pn*n.Test_u + (pn - pressing)*Test_pn/{stiffness}"
        if friction:
            model.add_filtered_fem_variable("pt", self.multipliers, TOUCHING)
            model.add_macro("along", "[-n(2), n(1)]")
            trial = f"pt - {stiffness}*along.(u - before - shift)"
            bounded = f"max(-{friction}*pressing, min({friction}*pressing, {trial}))"
            terms += f" - pt*along.Test_u + (pt - {bounded})*Test_pt/{stiffness}"
        model.add_nonlinear_term(self.edge_rule, terms, TOUCHING)

    def solve(self, *options: object) -> None:
        """Raise if Newton's method fails."""
        if not self.model.solve(*SOLVE, *options)[1]:
            raise SystemExit("GetFEM did not converge.")

    def force(self, traction: str = "pn*n") -> float:
        """The size of its vertical resultant."""
        return abs(gf.asm_generic(self.edge_rule, 0, f"({traction})(2)", TOUCHING, self.model))


def disc(path: str) -> tuple[Setup, float]:
    """A quarter of a disc under a plane."""
    setup = Setup(path, lambda x: np.hypot(*x) > 1 - 1e-6)
    setup.displacement(left=[0], bottom=[1])
    setup.neo_hooke()
    setup.model.add_initialized_data("height", [1.0])
    setup.contact("height - X(2) - u(2)", "[0, -1]", 10.0)
    for height in np.linspace(0.9, 0.5, 5):
        setup.model.set_variable("height", [height])
        setup.solve("lsearch", "simplest")
    return setup, 2 * setup.force()


def ironing(path: str) -> tuple[Setup, float]:
    """A rigid cylinder that sinks into a slab and slides along it."""
    setup = Setup(path, lambda x: x[1] > -1e-9)
    setup.displacement(bottom=[0, 1])
    setup.neo_hooke()
    model, centre = setup.model, np.array([2.0, 1.0])
    model.add_fem_data("before", setup.free)
    model.add_initialized_data("centre", centre)
    model.add_initialized_data("shift", 0 * centre)
    setup.contact("Norm(X + u - centre) - 1", "Normalized(X + u - centre)", 1.0, friction=0.2)
    for shift in [(0, -0.04)] * 10 + [(0.05, 0)] * 40:
        centre += shift
        model.set_variable("before", model.variable("u"))
        model.set_variable("centre", centre)
        model.set_variable("shift", shift)
        setup.solve()
    return setup, setup.force("pn*n + pt*along")


def indentation(path: str) -> tuple[Setup, float]:
    """A rigid cylinder that dents a plastic block and is withdrawn. Stresses are in units of E."""
    setup = Setup(path, lambda x: x[1] > -1e-9)
    setup.displacement(left=[0], bottom=[0, 1])
    model = setup.model
    model.add_fem_data("Previous_u", setup.free)
    for name, shape in (("xi", 1), ("Previous_xi", 1), ("Ep", [2, 2]), ("alpha", 1)):
        model.add_im_data(name, gf.MeshImData(setup.rule, -1, shape))
    law = ("plane strain isotropic plasticity linear hardening", 0, "u", "xi", "Ep", "alpha")
    law += (str(0.3 / 1.3 / 0.4), str(1 / 2.6), "0.002", "0", "0.01")
    model.add_small_strain_elastoplasticity_brick(setup.rule, *law)
    model.add_initialized_data("centre", [0.0, 100.0])
    setup.contact(
        "Norm(X - centre) - 100 + u.Normalized(X - centre)", "Normalized(X - centre)", 1.0
    )
    forces = []
    for depth in 0.1 - np.abs(np.linspace(-0.09, 0.1, 20)):
        model.set_variable("centre", [0, 100 - depth])
        setup.solve("lsearch", "basic")
        model.small_strain_elastoplasticity_next_iter(setup.rule, *law)
        forces.append(setup.force())
    return setup, 2 * 2e5 * max(forces)


if __name__ == "__main__":
    gf.util_trace_level(0)
    gf.util_warning_level(0)
    setup, answer = {each.__name__: each for each in (disc, ironing, indentation)}[sys.argv[1]](
        sys.argv[2]
    )
    seconds, memory = (
        time.perf_counter() - setup.start,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    )
    print(json.dumps({"seconds": seconds, "gigabytes": memory / 1e6, "answer": answer}))
