"""Vectors, parallel matrices, factorizations and conjugate gradients. Knows no QP."""
