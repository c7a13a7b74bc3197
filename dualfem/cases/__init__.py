"""The built-in cases, the tables of the papers, and refinement studies."""
