"""The answer to a model."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np

from dualfem.discretization.loads import locate_point
from dualfem.errors import InputError, check_point
from dualfem.geometries.domain import Domain, RegionLike, describe, region_keys
from dualfem.outputs import picture, vtk
from dualfem.outputs.files import as_path, prepare_folder
from dualfem.outputs.report import Report
from dualfem.results.fields import piece_of
from dualfem.results.interface import Interface, interface_of
from dualfem.results.state import State


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` returns and `steps` yields. Under MPI, call its methods on every rank.

    Attributes:
        u: the deflection, displacement or velocity, as a `dolfinx.fem.Function`.
        p: the pressure of a flow, and None otherwise.
        energy: the minimised functional, with its friction and adhesion terms.
        time: the time of this step; zero for `solve`.
        report: the status, cost and residuals.
    """

    u: dolfinx.fem.Function
    p: dolfinx.fem.Function | None
    energy: float
    time: float
    report: Report
    _state: State

    @property
    def _domain(self) -> Domain:
        return self._state.space.given_domain

    def __repr__(self) -> str:
        return f"<Solution: {self.report.status}, energy {self.energy:.10g}>"

    def at(self, point: Any) -> Any:
        """The value of `u` at a point: a number for a membrane, and otherwise an array."""
        dim = self._domain.dim
        coordinates = check_point("The point", point, tuple(range(dim, 4)))
        x, value = np.pad(coordinates, (0, 3 - len(coordinates))), None
        with self._domain.as_it_was():
            if (cell := locate_point(self._domain, coordinates)) is not None:
                value = self.u.eval(x, np.array([cell], np.int32))
        value = next(each for each in self._domain.comm.allgather(value) if each is not None)
        return value if len(value) > 1 else float(value[0])

    def interface(self, region: RegionLike | None = None) -> Interface:
        """The state of the condition on a region, which may be left out if there is only one.

        For the second body of a contact, the values stay at the first body's nodes, and the
        vectors change sign.
        """
        sides = [
            (interface, side) for interface in self._state.conditions for side in interface.sides
        ]
        if not sides:
            raise InputError("The model has no contact, obstacle or slip condition.")
        if region is None:
            found = [each for each in sides if not each[1].is_part]
            found = [each for each in found if each[1].region is None] or found
        else:
            wanted = self._identity(region)
            named = [
                (each, self._identity(each[1].region))
                for each in sides
                if each[1].region is not None
            ]
            found = [each for each, keys in named if keys == wanted]
            found = [each for each in found if not each[1].is_part] or found
            if not found:
                # Some entries of a list: their parts, where it has any, and else all of it.
                lists = [each for each, keys in named if wanted < keys]
                calls = {(side.call, side.sign) for _, side in lists}
                parts = [each for each, keys in named if keys < wanted and each[1].is_part]
                found = [each for each in parts if (each[1].call, each[1].sign) in calls] or lists
        found = [each for each in found if each[1].sign > 0] or found
        if len({side.call for _, side in found}) != 1:
            problem = "No condition is" if not found else "Several conditions are"
            where = "in the model" if region is None else f"on the region {describe(region)}"
            known = "; ".join(dict.fromkeys(describe(side.region) for _, side in sides))
            raise InputError(f"{problem} {where}. Name one of these regions: {known}.")
        with self._domain.as_it_was():
            return interface_of(found)

    def write(self, path: str | os.PathLike[str]) -> Path:
        """Write VTK for ParaView, and return the file to open.

        A `.vtu` name becomes `.pvtu` on several ranks. With a `.pvd` name, each solution of one
        `steps` call adds itself to that series.
        """
        file, comm = as_path(path), self._domain.comm
        if not file.suffix:
            file = file.with_name(f"{file.name}.vtu")
        if file.suffix not in (".vtu", ".pvtu", ".pvd"):
            raise InputError(
                f"write needs a name that ends in .vtu, .pvtu or .pvd, not {file.name!r}."
            )
        prepare_folder(comm, file.parent)
        if file.suffix != ".pvd":
            return vtk.write_grid(comm, file, self._piece)
        vtk.write_step(comm, file, self._piece, self._state.series, self._state.step, self.time)
        return file

    def plot(self, path: str | os.PathLike[str] | None = None) -> None:
        """Draw the solution into a `.png` or `.jpg` file, or without a path into a window."""
        file = None if path is None else as_path(path)
        if file is not None:
            if file.suffix.lower() not in (".png", ".jpg", ".jpeg"):
                raise InputError(f"plot needs a name that ends in .png or .jpg, not {file.name!r}.")
            prepare_folder(self._domain.comm, file.parent)
        picture.draw(self._domain.comm, self._piece, file)

    @cached_property
    def _piece(self) -> vtk.Piece:
        with self._domain.as_it_was():
            return piece_of(self._state)

    def _identity(self, region: Any) -> set[object]:
        return {
            key if callable(key) else self._domain.lookup(key)[0].name
            for key in region_keys(region)
        }


def solution_of(state: State, report: Report, energy: float, time: float) -> Solution:
    """The solution with functions of its own, which the user may write to."""
    u, p = state.space.function(state.u, state.field_name), None
    if state.pressure_space is not None and state.p is not None:
        p = state.pressure_space.function(state.p, "pressure")
    return Solution(u, p, energy, time, report, state)
