"""Sequential quadratic programming, run to convergence. Verheijen et al. (2023), section II."""
