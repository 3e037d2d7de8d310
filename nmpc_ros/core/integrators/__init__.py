"""Runge-Kutta integrators with exact first and second derivatives."""
