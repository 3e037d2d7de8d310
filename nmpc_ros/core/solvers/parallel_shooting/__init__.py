"""Parallel shooting SQP. Verheijen, Haghi, Lazar and Goswami."""
