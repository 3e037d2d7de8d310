"""BFGS on the dual of the dynamics. Correa (2016)."""
