"""dualfem beside its peers: `python benchmarks/run.py [parts] [peers] …`.

Every measurement is a fresh process with one thread. The contestants of a row take turns, and the
best of the repeats counts. Tables go to standard output, and data and plots to outputs/bench.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import on_parts
from harness import BIN, HERE, OUT, REPEATS, command, head, measured, ours, peer, row
from matplotlib.figure import Figure

SYSTEM_PYTHON = "/usr/bin/python3"


def finds_getfem() -> bool:
    """Say so if it is missing."""
    check = [SYSTEM_PYTHON, "-c", "import getfem"]
    if Path(SYSTEM_PYTHON).exists() and not subprocess.run(check, capture_output=True).returncode:
        return True
    print("GetFEM is not installed (python3-getfem), so its rows are skipped.")
    return False


def nonlinear_solids() -> None:
    """Against GetFEM, on the same meshes and with the same steps."""
    if not finds_getfem():
        return
    head(
        "Problem", "Unknowns", "QPs a step", "GetFEM, s", "dualfem, s", "Ratio", "Forces differ by"
    )
    for name in ("disc", "ironing", "indentation"):
        mesh = str(OUT / f"{name}.json")
        own, other = measured(
            command("solid", name=name, mesh=mesh),
            [SYSTEM_PYTHON, HERE / "getfem_solids.py", name, mesh],
        )
        if (difference := abs(other["answer"] / own["answer"] - 1)) > 5e-3:
            raise SystemExit(f"{name}: GetFEM gives {other['answer']}, dualfem {own['answer']}")
        times = [
            f"{each:.2f}"
            for each in (other["seconds"], own["seconds"], other["seconds"] / own["seconds"])
        ]
        row(name, f"{own['unknowns']:,}", f"{own['corrections']:.1f}", *times, f"{difference:.0e}")


def with_convection() -> None:
    """DFG 2D-1 against plain DOLFINx, and with a cylinder that sticks and slips."""
    head("Unknowns", "SNES, s", "dualfem, s", "Ratio", "With slip, s", "Ratio", "Drags differ by")
    for size in (96, 288):
        own, other, slipping = measured(
            *(
                command("dfg", size=size, **each)
                for each in ({}, {"by_snes": True}, {"threshold": 0.005})
            )
        )
        base, plain, slip = (each["seconds"] for each in (own, other, slipping))
        times = (f"{each:.2f}" for each in (plain, base, plain / base, slip, slip / base))
        row(f"{own['unknowns']:,}", *times, f"{abs(other['answer'] / own['answer'] - 1):.0e}")


def against_peers() -> None:
    """Times, ratios and peak memory, after checking that the answers agree."""
    getfem = [SYSTEM_PYTHON, HERE / "getfem_brick.py", "12"]
    has_getfem = finds_getfem()
    problems = {
        "two-membranes, N = 512": (
            ours("two-membranes", 512),
            {"SNES + MUMPS": peer("membranes_snes", 512)},
        ),
        "tresca-brick, N = 16": (
            ours("tresca-brick", 16),
            {"Clarabel": peer("brick_clarabel", 16)},
        ),
        "Coulomb brick, N = 12": (
            ours("tresca-brick", 12, friction="coulomb"),
            {"GetFEM": getfem} if has_getfem else {},
        ),
        "tresca-brick, N = 32": (
            ours("tresca-brick", 32),
            {"one linear solve": peer("brick_gamg", 32)},
        ),
        "unstructured brick, N = 16": (
            ours("unstructured-brick", 16),
            {
                "Clarabel": peer("brick_clarabel", 16, unstructured=True),
                "one linear solve": peer("brick_gamg", 16, unstructured=True),
            },
        ),
        "slip-square, N = 128": (
            ours("slip-square", 128),
            {"Clarabel": peer("square_clarabel", 128)},
        ),
        "multigrid-stokes, level 8": (
            ours("multigrid-stokes", 8),
            {"MINRES + GAMG": peer("cavity_minres", 8), "MUMPS": peer("cavity_mumps", 8)},
        ),
    }
    head(
        "Problem",
        "Peer",
        "Peer, s",
        "dualfem, s",
        "Peer / dualfem",
        "Peer, GB",
        "dualfem, GB",
        "Answers differ by",
    )
    ratios = {}
    for problem, (own_command, peers) in problems.items():
        own, *others = measured(own_command, *peers.values())
        for name, other in zip(peers, others, strict=True):
            difference = (
                None if other["answer"] is None else abs(other["answer"] / own["answer"] - 1)
            )
            if difference is not None and difference > 2e-6:
                raise SystemExit(
                    f"{problem}: {name} gives {other['answer']}, dualfem {own['answer']}"
                )
            ratio = ratios[f"{problem}: {name}"] = other["seconds"] / own["seconds"]
            times, sizes = (
                [f"{each[key]:.{digits}f}" for each in (other, own)]
                for key, digits in (("seconds", 2), ("gigabytes", 1))
            )
            row(
                problem,
                name,
                *times,
                f"{ratio:.2f}",
                *sizes,
                "" if difference is None else f"{difference:.0e}",
            )
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(
        list(ratios),
        list(ratios.values()),
        color=["C0" if each > 1 else "C3" for each in ratios.values()],
    )
    axes.bar_label(bars, fmt="%.1f", padding=2)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(
        xscale="log",
        xlim=(0.1, 50),
        xlabel="peer's time / dualfem's time",
        ylim=axes.get_ylim()[::-1],
    )
    figure.savefig(OUT / "peers.png", dpi=90)


def at_scale() -> None:
    """Cost per unknown as problems grow, and on two ranks."""
    groups = [
        {
            "tresca-brick, N = 24": ours("tresca-brick", 24),
            "the same on 2 ranks": ours("tresca-brick", 24, ranks=2),
        },
        {"tresca-brick, N = 48": ours("tresca-brick", 48)},
        {f"two-membranes, N = {size}": ours("two-membranes", size) for size in (512, 1600)},
        {f"multigrid-stokes, level {level}": ours("multigrid-stokes", level) for level in (6, 8)},
    ]
    head("Problem", "Unknowns", "Subdomains", "Products", "Seconds", "µs per unknown", "GB a rank")
    for number, group in enumerate(groups):
        for name, each in zip(
            group,
            measured(*group.values(), repeats=1 if number in (1, 2) else REPEATS),
            strict=True,
        ):
            cost = 1e6 * each["seconds"] / each["unknowns"]
            row(
                name,
                f"{each['unknowns']:,}",
                each["subdomains"],
                each["products"],
                f"{each['seconds']:.2f}",
                f"{cost:.1f}",
                f"{each['gigabytes']:.2f}",
            )


def by_subdomains() -> None:
    """Products, as the number of subdomains of one size grows."""
    series = {
        "two-membranes, 16² cells each": [
            ours("two-membranes", 16 * n, subdomains=(n, n)) for n in (2, 4, 8, 16, 32)
        ],
        "tresca-brick, 4³ cells each": [
            ours("tresca-brick", 4 * n, subdomains=(3 * n, n, n)) for n in (1, 2, 3, 5, 9)
        ],
        "slip-square, 8² squares each": [
            ours("slip-square", 8 * n, subdomains=(n, n), element="mini")
            for n in (3, 6, 12, 22, 45)
        ],
    }
    figure = Figure(figsize=(6, 3.4), layout="constrained")
    axes = figure.subplots()
    head("Problem", "Subdomains: products (Newton steps)")
    for name, commands in series.items():
        results = measured(*commands, repeats=1)
        row(name, ", ".join(map("{subdomains}: {products} ({iterations})".format_map, results)))
        points = [(each["subdomains"], each["products"]) for each in results]
        axes.semilogx(*zip(*points, strict=True), marker="o", label=name)
    axes.set(xlabel="subdomains", ylabel="products to 1e-8", ylim=(0, None))
    axes.legend()
    figure.savefig(OUT / "subdomains.png", dpi=90)


def start_up() -> None:
    """The time until the command answers."""
    head("Command", "Seconds")
    with tempfile.TemporaryDirectory() as folder:
        for arguments in (["--help"], ["run", "two-membranes"]):
            times = []
            for _ in range(3):
                start = time.perf_counter()
                subprocess.run(
                    [BIN / "dualfem", *arguments], cwd=folder, capture_output=True, check=True
                )
                times.append(time.perf_counter() - start)
            row(f"dualfem {' '.join(arguments)}", f"{min(times):.2f}")


if __name__ == "__main__":
    parts = {
        "parts": on_parts.against_linear_solves,
        "large": on_parts.ten_times_larger,
        "torsion": on_parts.wide_contact,
        "punch": on_parts.against_calculix,
        "threads": on_parts.with_threads,
        "solids": nonlinear_solids,
        "convection": with_convection,
        "peers": against_peers,
        "scale": at_scale,
        "subdomains": by_subdomains,
        "start": start_up,
    }
    if unknown := set(sys.argv[1:]) - set(parts):
        raise SystemExit(f"Unknown parts {sorted(unknown)}. Known: {', '.join(parts)}.")
    OUT.mkdir(parents=True, exist_ok=True)
    (OUT / "measurements.jsonl").unlink(missing_ok=True)
    for part in sys.argv[1:] or parts:
        parts[part]()
