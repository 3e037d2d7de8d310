"""The papers' own comparisons, redone."""

from __future__ import annotations

from importlib import import_module

from benchmarks.results import Table

PAPERS = ("deng", "verheijen", "iacob", "hespanhol", "correa")


def run() -> list[Table]:
    return [table for name in PAPERS for table in import_module(f"{__name__}.{name}").run()]
