"""The command's arguments."""

import argparse
from pathlib import Path

import dualfem
from dualfem.solvers.table import SOLVERS


def make_parser() -> argparse.ArgumentParser:
    """The parser, for which nothing heavy is loaded."""
    parser = argparse.ArgumentParser(
        prog="dualfem",
        description="Contact, friction and stick-slip flow on FEniCSx.",
        epilog="Exit status: 0 for success, 1 for no convergence, 2 for bad input.",
    )
    parser.add_argument("--version", action="version", version=f"dualfem {dualfem.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands.add_parser("list", help="list the cases and their settings")

    shared = argparse.ArgumentParser(add_help=False)
    shared.add_argument("case", metavar="CASE", help="a name from `dualfem list`")
    shared.add_argument("--solver", metavar="NAME", help=", ".join(["auto", *SOLVERS]))
    shared.add_argument(
        "--subdomains", metavar="N|AxB[xC]", help="a count, or a grid over each body"
    )
    shared.add_argument(
        "--rtol", type=float, default=1e-8, metavar="X", help="the tolerance (1e-8)"
    )
    shared.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a setting of the case, or solver.KEY of the solver; may be repeated",
    )
    shared.add_argument("--out", type=Path, metavar="DIR", help="the output folder (outputs/CASE)")

    run = commands.add_parser(
        "run", parents=[shared], help="solve a case, and write VTK, a picture and a report"
    )
    run.add_argument("--size", type=int, metavar="N", help="the size of the mesh")
    run.add_argument(
        "--json", action="store_true", help="print the report as JSON, and nothing else"
    )
    study = commands.add_parser(
        "study", parents=[shared], help="solve a case on finer and finer meshes"
    )
    study.add_argument(
        "--sizes", type=int, nargs="+", required=True, metavar="N", help="two or more sizes"
    )
    reproduce = commands.add_parser("reproduce", help="recompute the tables of the papers")
    reproduce.add_argument(
        "table",
        nargs="?",
        metavar="TABLE",
        help="smale, multigrid, or experiment-1 to experiment-5; all by default",
    )
    reproduce.add_argument("--full", action="store_true", help="at the papers' sizes")
    info = commands.add_parser("info", help="describe a mesh file and its regions")
    info.add_argument("mesh", type=Path, metavar="MESH", help="a .msh, .med, .inp or .xdmf file")
    return parser
