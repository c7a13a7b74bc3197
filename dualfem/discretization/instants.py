"""The data of a moment, which may lie between two times or on the ramp up from rest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

# Within an interval, data are taken at so many times and joined by straight lines. So a step that
# is cut follows a curved path, and yet gets across a jump.
_PIECES = 32


@dataclass(frozen=True)
class Instant:
    """A weighted mean of some times.

    Attributes:
        share: how much is applied of the data that are already there at the `start`.
    """

    terms: tuple[tuple[float, float], ...]
    start: float = 0.0
    share: float = 1.0

    @classmethod
    def at(cls, time: float, start: float = 0.0) -> Instant:
        """One time, with all its data."""
        return cls(((time, 1.0),), start)

    @classmethod
    def within(cls, begin: float, end: float, fraction: float, start: float) -> Instant:
        """A fraction of the way through an interval. The one from the `start` has the ramp."""
        piece, rest = divmod(fraction * _PIECES, 1.0)
        times = [end - (end - begin) * (1 - each / _PIECES) for each in (piece, piece + 1)]
        terms: tuple[tuple[float, float], ...] = ((times[0], 1 - rest), (times[1], rest))
        if not rest or begin == end:
            terms = ((times[0] if fraction else begin, 1.0),)
        return cls(terms, start, fraction if begin == start else 1.0)

    @property
    def time(self) -> float:
        """The mean time."""
        return self.mean(float)

    def towards(self, later: Instant, fraction: float) -> Instant:
        """On the straight line to a later one."""
        ends = ((self, 1 - fraction), (later, fraction))
        terms = tuple((time, part * weight) for end, part in ends for time, weight in end.terms)
        return Instant(terms, self.start, self.share + fraction * (later.share - self.share))

    def mean(self, of_time: Callable[[float], Any]) -> Any:
        """The value of a quantity that has no ramp, such as a position."""
        return sum(weight * of_time(time) for time, weight in self.terms)

    def ramped(self, of_time: Callable[[float], Any]) -> Any:
        """The value of one that is zero at rest, such as a load."""
        value = self.mean(of_time)
        return value if self.share == 1 else value - (1 - self.share) * of_time(self.start)
