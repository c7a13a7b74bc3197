"""The feasible sets of a QP: intervals and discs, their cones and their curvature."""
