"""The tables for parts as engineers mesh them. See run.py."""

import shutil
import sys

from harness import HERE, Result, command, head, measured, ours, plainly, row

# Each part of real_parts.py, with the fineness that gives it seven to ten times the unknowns, and
# the linear solvers that can win there, the likely winner first.
PARTS = {
    "tets": (0.445, "gamg"),
    "ball": (0.43, "gamg"),
    "lug": (0.42, "gamg"),
    "sheets": (0.32, "mumps gamg"),
    "leaves": (0.425, "mumps gamg"),
    "rubber": (0.42, "mumps gamg"),
    "shim": (0.37, "mumps gamg"),
}
_COLUMNS = ("Part", "Unknowns", "Products", "Linear solve, s", "dualfem, s", "Ratio", "GB")


def _cells(name: str, linear: Result, own: Result) -> list[object]:
    return [
        f"`{name}`",
        f"{own['unknowns']:,}",
        own["products"],
        f"{linear['seconds']:.1f} ({linear['method'].upper()})",
        f"{own['seconds']:.1f}",
        f"**{own['seconds'] / linear['seconds']:.1f}**",
        f"{own['gigabytes']:.1f}",
    ]


def against_linear_solves() -> None:
    """Contact with friction in units of one linear solve, and the gain from a second rank."""
    head(*_COLUMNS, "2 ranks are faster by")
    for name in PARTS:
        linear, own, shared = measured(
            command("linear", name=name), command("part", name=name), command("part", 2, name=name)
        )
        if abs(shared["answer"] / own["answer"] - 1) > 1e-5:
            raise SystemExit(f"{name}: 2 ranks give {shared['answer']}, and one {own['answer']}")
        row(*_cells(name, linear, own), f"{own['seconds'] / shared['seconds']:.1f}")


def ten_times_larger() -> None:
    """The same on one rank, with up to ten times the unknowns."""
    head(*_COLUMNS)
    for name, (fineness, methods) in PARTS.items():
        linear = command("linear", name=name, fineness=fineness, methods=methods)
        own = command("part", name=name, fineness=fineness)
        row(*_cells(name, *measured(linear, own, repeats=1)))


def wide_contact() -> None:
    """Elastic-plastic torsion as a membrane, against `solve_qp` on the same matrix."""
    head("Cells", "`solve_qp`, s", "`Membrane`, s", "Ratio")
    for size in (150, 300, 500):
        bare, own = measured(*(command("torsion", size=size, by_matrix=by) for by in (True, False)))
        seconds = bare["seconds"], own["seconds"], own["seconds"] / bare["seconds"]
        row(f"{size}²", *(f"{each:.2f}" for each in seconds))


def against_calculix() -> None:
    """A spherical punch that is pressed in and then moved sideways, on the same mesh."""
    if not shutil.which("ccx"):
        print("CalculiX is not installed (calculix-ccx), so the punch is skipped.")
        return
    head("Cells", "Unknowns", "CalculiX, s", "dualfem, s", "Ratio", "Normal force", "Drag")
    for cell in ("hexahedron", "tetrahedron"):
        [own] = measured(command("part", name="punch", cell=cell))
        [other] = measured([sys.executable, HERE / "calculix_punch.py", cell], repeats=1)
        row(
            cell,
            f"{own['unknowns']:,}",
            f"{other['seconds']:.0f}",
            f"{own['seconds']:.1f}",
            f"**{other['seconds'] / own['seconds']:.0f}**",
            *(f"{other['answer'][axis]:.0f} / {own['answer'][axis]:.0f}" for axis in (2, 0)),
        )


def with_threads() -> None:
    """A serial run in a plain environment, against one that is limited to one thread."""
    head("Problem", "One thread, s", "Plain, s", "Faster by")
    for name, limited in {
        "`tresca-brick`, N = 16": ours("tresca-brick", 16),
        "torsion, 150²": command("torsion", size=150),
        "`tets`": command("part", name="tets"),
        "`rubber`": command("part", name="rubber"),
    }.items():
        one, plain = (each["seconds"] for each in measured(limited, plainly(limited)))
        row(name, f"{one:.2f}", f"{plain:.2f}", f"{one / plain:.2f}")
