"""From a problem to its solutions: steps, the outer iteration, the plan and the routes."""
