"""What the picture of a solution needs: its title, the field asked for, and its obstacles."""

from dataclasses import replace

import numpy as np

from dualfem.algebra.vectors import Array
from dualfem.errors import InputError, unknown_name
from dualfem.outputs.picture import Drawing
from dualfem.outputs.vtk import Piece
from dualfem.results.backdrop import backdrop_of, membrane_bounds
from dualfem.results.fields import piece_of
from dualfem.results.state import State

_COMPONENTS = {3: ("x", "y", "z"), 6: ("xx", "yy", "zz", "xy", "yz", "xz")}


def title_of(state: State, unknowns: int, time: float) -> str:
    """The kind of model, its size, and the time of a step."""
    kind = {"velocity": "Flow", "displacement": "Solid"}.get(state.field_name, "Membrane")
    kind = f"Axisymmetric {kind.lower()}" if state.space.is_revolved else kind
    return f"{kind} with {unknowns:,} unknowns" + f", t = {time:.4g}" * bool(time or state.step > 1)


def add_frame(
    drawing: Drawing, number: int, state: State, field: str | None
) -> tuple[str, str] | None:
    """Returns the VTK name and the label of the field. Collective."""
    with state.space.given_domain.as_it_was():
        piece = piece_of(state, membrane_bounds(state))
        backdrop = backdrop_of(state)
    source = None
    if field is not None:
        name, values = _chosen(piece, field)
        place = "cell_data" if name in piece.cell_data else "point_data"
        data = {"point_data": piece.point_data, "cell_data": piece.cell_data}
        data[place] = data[place] | {"chosen": values.astype(float)}
        piece, source = (
            replace(piece, point_data=data["point_data"], cell_data=data["cell_data"]),
            (name, field),
        )
    drawing.add(number, piece, backdrop)
    return source


def _chosen(piece: Piece, field: str) -> tuple[str, Array]:
    """A vector or a tensor stands for its size, and `name_x` for one component."""
    if not isinstance(field, str):
        raise InputError(f"field must be the name of a field, not {field!r}.")
    arrays = piece.point_data | piece.cell_data
    known = [each for each in arrays if each not in ("lower", "upper")]
    field = {"u": known[0], "p": "pressure", "speed": "velocity"}.get(field, field)
    if field in known:
        values = arrays[field]
        if values.ndim == 1:
            return field, values
        return field, np.sqrt(values**2 @ np.repeat([1, 2], 3)[: values.shape[1]])
    name, _, component = field.rpartition("_")
    if name in known and arrays[name].ndim == 2:
        if component in (components := _COMPONENTS[arrays[name].shape[1]]):
            return name, arrays[name][:, components.index(component)]
    raise unknown_name("field", field, known)
