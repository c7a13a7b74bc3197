"""What a picture consists of, before anything is drawn."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

type Colour = str | tuple[float, ...]

# A value below this share of the largest is rounding, and so is a range.
_NOISE = 1e-6


@dataclass(frozen=True)
class Layer:
    """A mesh in one colour. With a `name` it is in the legend. `size` is of points or lines."""

    mesh: Any
    colour: Colour
    name: str = ""
    size: float = 1.0
    opacity: float = 1.0


@dataclass
class Panel:
    """One view: a `mesh` that is coloured by its array `scalars`, and further layers.

    Attributes:
        frame: the points that must be in view.
        eye: the direction to the viewer, or None for the plane z = 0.
        noise: the size below which the scalars are rounding.
        flow: a plane mesh whose velocity is drawn as stream lines.
        is_to_scale: false if a length cannot be read off.
        is_matt: whether it has no shading, so that its colours are exactly those of the bar.
    """

    title: str
    frame: Any
    eye: tuple[float, ...] | None
    mesh: Any = None
    scalars: str = ""
    colours: str = "viridis"
    layers: list[Layer] = field(default_factory=list)
    noise: float = 0.0
    flow: Any = None
    has_edges: bool = False
    is_to_scale: bool = True
    is_matt: bool = False

    @property
    def axes(self) -> Any:
        """The directions to the right, up and to the viewer, as rows."""
        if self.eye is None:
            return np.eye(3)
        eye = np.divide(self.eye, np.linalg.norm(self.eye))
        right = np.cross((0, 0, 1), eye) / np.hypot(*eye[:2])
        return np.array([right, np.cross(eye, right), eye])

    @property
    def box(self) -> Any:
        """The lowest and highest coordinates of the frame along those."""
        seen = self.frame @ self.axes.T
        return np.array([seen.min(axis=0), seen.max(axis=0)])

    @property
    def span(self) -> tuple[float, float]:
        """The least and the greatest of the scalars."""
        values = self.mesh[self.scalars]
        values = np.where(np.abs(values) > self.noise, values, 0.0)
        return float(values.min()), float(values.max())


def round_ticks(low: float, high: float) -> Any:
    """A few round numbers, of which the first and the last enclose a range."""
    size = max(abs(low), abs(high))
    if high - low <= _NOISE * size:
        low, high = (min(low, 0), max(high, 0)) if size else (0, 1)
    slack = 1e-3 * (high - low)
    ticks = MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low + slack, high - slack)
    return np.where(np.abs(ticks) < _NOISE * size, 0.0, ticks)
