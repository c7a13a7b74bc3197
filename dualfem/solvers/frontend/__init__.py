"""`solve_qp`: the solvers for a user's own matrices."""
