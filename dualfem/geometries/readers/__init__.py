"""Readers that turn mesh files into a `RawMesh`. None of them runs anything that a file says."""
