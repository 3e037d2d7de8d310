"""What the solvers share: their interface, the nonlinear program and its line search."""
