"""What a release promises, as plain data. `python surface.py FOLDER` records the installed one."""

import argparse
import dataclasses
import inspect
import json
import sys
import tempfile
from pathlib import Path

import pyvista

import dualfem
from dualfem import cli
from dualfem.cli.arguments import make_parser

# A steady case and a series, whose reports are stored as the release wrote them.
RUNS = {
    "report.json": ["run", "tresca-brick", "--size", "2"],
    "series-report.json": ["run", "unsteady-slip", "--size", "2", "--set", "steps=2"],
}


def parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
        if not each.name.startswith("_")
    ]


def signatures():
    """The parameters of each public function, constructor and method; None for an attribute."""
    found = {}
    for name in dualfem.__all__:
        value = getattr(dualfem, name)
        # Users receive these from the library, and do not make them.
        made_for_users = name in ("Solution", "Error", "InputError")
        found[name] = None if made_for_users else parameters(value)
        if not inspect.isclass(value):
            continue
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        for member in {*dir(value), *(each.name for each in fields)} - set(dir(Exception)):
            if not member.startswith("_"):
                method = getattr(value, member, None)
                found[f"{name}.{member}"] = parameters(method) if callable(method) else None
    return found


def flags():
    """The arguments of each sub-command, with their number of values and their default."""
    parser = make_parser()
    commands = next(a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{name} {flag}".strip(): [action.nargs, action.required, repr(action.default)]
        for name, each in {"": parser, **commands.choices}.items()
        for action in each._actions
        for flag in action.option_strings or [action.dest]
    }


def vtk_fields(folder):
    """The number of components of each point and cell field, for each kind of model."""
    square = dualfem.rectangle((0, 0), (1, 1), 2, "triangle")
    models = {
        "membrane": dualfem.Membrane(square),
        "elasticity": dualfem.Elasticity(square, 1, 0.3),
        "stokes": dualfem.Stokes(square, 1),
        "crouzeix-raviart": dualfem.Stokes(square, 1, "crouzeix-raviart"),
    }
    found = {}
    for name, model in models.items():
        model.fix("left")
        grid = pyvista.read(model.solve().write(folder / f"{name}.vtu"))
        for place, arrays in (("point", grid.point_data), ("cell", grid.cell_data)):
            found |= {f"{name} {place} {key}": arrays[key][0].size for key in arrays}
    return found


def case_settings():
    from dualfem.cases import catalog

    return {
        f"{case} {key}": repr(default)
        for case in catalog.SUMMARIES
        for key, default in catalog.defaults(case).items()
    }


def report_of(arguments, folder):
    assert cli.main([*arguments, "--out", str(folder)]) == 0
    return (folder / "report.json").read_text()


if __name__ == "__main__":
    target, scratch = Path(sys.argv[1]), Path(tempfile.mkdtemp())
    promises = {
        "signatures": signatures(),
        "flags": flags(),
        "cases": case_settings(),
        "vtk": vtk_fields(scratch),
    }
    for kind, entries in promises.items():
        lines = [f"{json.dumps(key)}: {json.dumps(entries[key])}" for key in sorted(entries)]
        (target / f"{kind}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for name, arguments in RUNS.items():
        (target / name).write_text(report_of(arguments, scratch))
