"""Moving-horizon estimation, stated as a problem for the same solvers."""
