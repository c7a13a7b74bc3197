"""The primal check: how well a solution satisfies the problem, whatever the solver said."""

import numpy as np

from dualfem.algebra.vectors import Array, norm, ratio, total
from dualfem.dualization.laws import condition_errors, relative_sizes, states
from dualfem.dualization.primal import PrimalSolution
from dualfem.dualization.scaled import ScaledProblem, TornSolution

# A contact force below this share of all forces is within the default tolerance of none.
_NO_FORCE = 2e-9


def checked_solution(instance: ScaledProblem, torn: TornSolution) -> PrimalSolution:
    """Assemble the solution, and measure its residuals with the primal matrices."""
    problem, rows, blocks = instance.problem, instance.constraints.rows, instance.constraints.blocks
    comm, operators, multipliers = blocks.comm, problem.operators, torn.multipliers
    smallest = _without_needless_motion(instance, torn)
    copies = smallest * blocks.inverse_root + instance.lift
    internal = operators.forces(copies)
    imbalance = (internal - instance.load) * blocks.inverse_root
    imbalance += rows.matrix.apply_transpose(multipliers)
    u = np.where(operators.fixed, problem.fixed_values, blocks.average(copies))

    values = (
        rows.full.apply(np.r_[smallest, torn.local_pressures])
        - instance.offset
        - rows.give(multipliers)
    )
    feasible = instance.feasible
    violation = feasible.violation(multipliers, -values)
    errors = {
        "equilibrium": imbalance,
        "jumps": violation[rows.of_gluing],
        "fixed": violation[rows.of_fixed],
        **condition_errors(problem.rows, values, violation),
    }

    assembled = blocks.copies.spread(u)
    energy = assembled @ operators.forces(assembled) / 2 - problem.load @ u
    p, stresses, squeezing = None, internal, 0.0
    if blocks.pressures and operators.divergence:
        pressures, matrix = blocks.pressures, operators.divergence.matrix
        imbalance += operators.collect(pressures.local_rows.T @ torn.local_pressures)
        local = np.zeros(pressures.copies.size)
        local[pressures.local] = torn.local_pressures
        p = pressures.copies.add_up(local)
        p[pressures.shared] = multipliers[rows.of_divergence]
        demanded = np.zeros_like(p) if problem.source is None else problem.source
        if pressures.compliance is not None:
            change = pressures.compliance.apply(pressures.copies.spread(p))
            change = pressures.copies.add_up(change)
            demanded, squeezing = demanded + ratio(change, pressures.scale), float(p @ change)
        p *= pressures.scale
        stresses = internal + operators.collect(matrix.T @ pressures.copies.spread(p))
        divergence = pressures.copies.add_up(matrix @ operators.extend(copies))
        errors["divergence"] = (divergence - demanded) * pressures.scale
        energy += p @ (pressures.copies.add_up(matrix @ operators.extend(assembled)) - demanded)
        energy += squeezing / 2

    # The rounding in a runaway body's rigid motion must not pass for strain.
    basis = blocks.kernels.basis
    elastic = copies - blocks.inverse_root * (basis @ total(comm, basis.T @ smallest))
    strain = elastic @ internal + squeezing + multipliers @ (rows.compliance * multipliers)
    scale = instance.scale(strain, multipliers, copies**2 @ blocks.weights)
    residuals = relative_sizes(comm, errors, scale)

    admissible, at_bound = states(problem.rows, feasible, multipliers, values, scale)
    row_forces = admissible[rows.of_conditions] * rows.force_scale
    # With each constraint term written as force times value, the energy's error is quadratic.
    energy += row_forces @ (rows.conditions.apply(u) - problem.rows.offset)
    energy -= admissible @ (rows.compliance * admissible) / 2
    reactions = blocks.copies.add_up(stresses) + rows.conditions.apply_transpose(row_forces)
    reactions = (reactions - problem.load) * operators.fixed
    return PrimalSolution(
        u, p, row_forces, at_bound, total(comm, energy), residuals, reactions, scale
    )


def _without_needless_motion(instance: ScaledProblem, torn: TornSolution) -> Array:
    """Of all solutions that differ by a rigid motion, a small one, whichever the solver found."""
    blocks, support = instance.constraints.blocks, instance.constraints.support
    if not (support.loose.size or support.floating.size):
        return torn.u
    basis, forces = blocks.kernels.basis, torn.multipliers
    gaps, negligible = torn.gradient, _NO_FORCE * norm(blocks.comm, forces)
    idle = instance.unilateral & (forces <= np.maximum(negligible, gaps))
    amounts = total(blocks.comm, basis.T @ torn.u)
    return torn.u - basis @ support.needless_motion(amounts, idle, gaps)
