"""Nonlinear solids: material laws at quadrature points, and their forces and tangents."""
