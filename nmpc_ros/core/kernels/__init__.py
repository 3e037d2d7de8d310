"""Compiles CasADi expressions and Python loops to machine code, caches it, and runs threads."""
