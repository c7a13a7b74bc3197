"""Saddle-point methods, and the multigrid cycles that precondition them."""
