"""The solvers, behind one interface: prepare(), feedback(x) and solve(x)."""
