"""Rigid obstacles that move, and the cylinder."""

import numpy as np
import pytest
from support import grid

from dualfem import Coulomb, Cylinder, Elasticity, InputError, Plane, Sphere

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("dim", [2, 3])
def test_a_moving_plane_is_a_plane_at_rest_under_a_moving_body(dim):
    up = np.eye(dim)[-1]

    def path(t):
        return 0.01 * (min(t, 1) * up + 4 * max(t - 1, 0) * np.eye(dim)[0])

    def interfaces(point, top):
        model = Elasticity(grid([0] * dim, [1] * dim, 4), 1, 0.3)
        model.fix("top", top)
        model.contact("bottom", Plane(point, up), Coulomb(0.3))
        return [each.interface() for each in model.steps([0, 1, 1.1, 2])]

    moving, resting = interfaces(path, 0), interfaces(0 * up, lambda x, t: tuple(-path(t)))
    assert "stick" in moving[1].state and moving[2].force[0] > 0.29 * moving[2].force[-1]
    for one, other in zip(moving, resting, strict=True):
        assert one.force == pytest.approx(other.force, abs=1e-9)
        assert one.slip_vector == pytest.approx(other.slip_vector, abs=1e-8)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_cylinder_is_its_signed_distance(dim):
    def force(obstacle):
        model = Elasticity(grid([-1] * dim, [1] * (dim - 1) + [0], 8), 1, 0.3)
        model.fix("bottom")
        model.contact("top", obstacle)
        return model.solve().interface().force

    rod = Cylinder(1.95 * np.eye(dim)[-1], (0, 0, 1) if dim == 2 else (0, 3, 0), 2)
    wanted = force(lambda x: np.hypot(x[0], x[dim - 1] - 1.95) - 2)
    assert wanted[-1] < -0.01 and force(rod) == pytest.approx(wanted, abs=1e-8)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: Cylinder((0, 2), (0, 0, 0), 1), "must not be zero"),
        (lambda: Cylinder((0, 2), (1, 0, 0), 1), "In 2D"),
        (lambda: Sphere(lambda x, t: (0, 2), 1), "function of t alone"),
        (lambda: Sphere(lambda t: (0, np.nan), 1), "finite coordinates"),
        (lambda: Plane(lambda t: (0, 1), (0, 1)), "never face"),
    ],
)
def test_a_wrong_obstacle_is_named(make, message):
    model = Elasticity(grid((0, 0), (1, 1), 2), 1, 0.3)
    model.fix("bottom")
    with pytest.raises(InputError, match=message):
        model.contact("top", make())
        model.solve()
