"""Backward correction and its parallel form. Deng and Ohtsuka (2018)."""
