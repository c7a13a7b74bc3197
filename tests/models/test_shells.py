"""Free slip in an annulus and a spherical shell, against the solutions of Kramer et al. (2021)."""

import assess
import numpy as np
import pytest
from parts import part, ring

from dualfem import Stokes
from dualfem.studies.norms import error_norms

pytestmark = pytest.mark.parallel

INNER, OUTER = 1.22, 2.22


def shell(size):
    return part(
        lambda occ: occ.cut(
            [(3, occ.addSphere(0, 0, 0, OUTER))], [(3, occ.addSphere(0, 0, 0, INNER))]
        ),
        3,
        size,
        2,
    )


@pytest.mark.parametrize(
    "dim, sizes", [(2, (0.2, 0.1)), pytest.param(3, (0.7, 0.35), marks=pytest.mark.slow)]
)
def test_third_order(dim, sizes):
    if dim == 2:
        exact = assess.CylindricalStokesSolutionSmoothFreeSlip(2, 2)
    else:
        exact = assess.SphericalStokesSolutionSmoothFreeSlip(2, 1, 2)

    def pointwise(function):
        return lambda x: np.array([function(each) for each in x[:dim].T]).T

    errors = []
    for size in sizes:
        model = Stokes(ring(INNER, OUTER, size, 2) if dim == 2 else shell(size), viscosity=1)
        model.slip("skin")
        model.load(pointwise(lambda x: -exact.delta_rho_cartesian(x) * x / np.linalg.norm(x)))
        with pytest.warns(UserWarning, match="No condition resists"):
            solution = model.solve()
        errors.append(error_norms(solution.u, pointwise(exact.velocity_cartesian))[0])
    assert np.log2(errors[0] / errors[1]) > 2.7
