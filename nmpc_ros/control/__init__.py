"""One control cycle: estimate, reference, solve, check, command."""
