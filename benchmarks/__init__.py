"""`make bench`. docs/benchmarks.md describes each suite."""
