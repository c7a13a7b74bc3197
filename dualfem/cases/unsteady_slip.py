"""The branched channel, started from rest with an inflow that pulses."""

import numpy as np

from dualfem.cases.branched_channel import channel
from dualfem.cases.catalog import Case
from dualfem.errors import check_count, check_number


def build(
    size: int = 16,
    element: str = "taylor-hood",
    g: float = 0.2,
    kappa: float = 0.3,
    dt: float = 0.1,
    steps: int = 10,
) -> Case:
    """Backward Euler with `steps` steps of length `dt`."""
    times = check_number("dt", dt, above=0) * np.arange(check_count("steps", steps) + 1)
    return channel(
        size, element, g, kappa, lambda t: 1 + 0.5 * np.sin(2 * np.pi * t), times.round(12).tolist()
    )
