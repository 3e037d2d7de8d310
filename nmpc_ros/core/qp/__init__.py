"""The stage-wise quadratic program, and the methods that solve it."""
