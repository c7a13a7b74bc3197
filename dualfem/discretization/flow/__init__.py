"""What only flows need: walls, fluxes, closed domains and nested grids."""
