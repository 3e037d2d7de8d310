"""The symbolic statement of an optimal control problem, and its result."""
