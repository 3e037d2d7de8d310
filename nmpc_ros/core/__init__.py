"""The solver core: problems, integrators, QP methods, solvers, estimators and their compilation.

It knows nothing of robots or ROS, and imports nothing from the other packages.
"""
