import numpy as np
import pytest

from dualfem.solvers.sets import cones


def inside(rng, width):
    points = rng.standard_normal((50, width))
    points[:, 0] = np.linalg.norm(points[:, 1:], axis=1) + rng.random(50)
    return points


@pytest.mark.parametrize("width", [1, 3])
def test_cone_algebra(width):
    rng = np.random.default_rng(width)
    s, z, step = inside(rng, width), inside(rng, width), rng.standard_normal((50, width))
    scaling = cones.Scaling.between(s, z)
    assert scaling.apply(z) == pytest.approx(scaling.solve(s))
    assert cones.product(z, cones.divide(step, z)) == pytest.approx(step)
    lengths = cones.step_to_boundary(s, step)
    finite = np.isfinite(lengths)
    ends = s[finite] + lengths[finite, None] * step[finite]
    assert ends[:, 0] == pytest.approx(np.linalg.norm(ends[:, 1:], axis=1), abs=1e-9)
    assert (step[~finite, 0] >= np.linalg.norm(step[~finite, 1:], axis=1)).all()
