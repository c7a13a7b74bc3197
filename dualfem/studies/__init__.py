"""Refinement studies and their norms."""
