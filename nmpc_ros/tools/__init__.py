"""What runs on a workstation: simulation, trials, identification and replay.

Nothing that drives a real robot imports this package.
"""
