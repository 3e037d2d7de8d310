"""What the solvers share: their interface, the program and its line search."""
