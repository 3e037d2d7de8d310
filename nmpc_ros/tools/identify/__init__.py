"""A base's delay, lags, limits and noise, from a recorded drive."""
