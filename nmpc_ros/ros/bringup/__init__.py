"""The process graph of a scenario, and the two ways to start it."""
