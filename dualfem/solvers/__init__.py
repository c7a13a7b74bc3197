"""Quadratic programs over intervals, discs and equalities, and their algorithms."""
