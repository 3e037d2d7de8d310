"""What was frozen of release 1."""

import json
from functools import cache
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "release_1"
STORED = FOLDER / "stored"
ROBOTS = ["summit", "diff_drive", "ackermann", "omni", "quadrotor", "cart_pendulum"]
SCENARIOS = [
    *("doorway", "pendulum_swingup", "quadrotor_tracking", "robot"),
    *("summit_avoidance", "summit_tracking", "summit_two_obstacles"),
]


@cache
def frozen(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def parameters_of(node, robot):
    rows = frozen("parameters")
    return {row["name"]: row for row in rows if row["node"] == node and robot in row["robots"]}


def flattened(tree, prefix=""):
    """Nested dictionaries as one, with dotted keys."""
    flat = {}
    for key, value in tree.items():
        is_branch = isinstance(value, dict)
        flat |= flattened(value, f"{prefix}{key}.") if is_branch else {prefix + key: value}
    return flat


def assert_has_the_form_of(folder, stored):
    """Its files, its columns in their places, and its keys with their types."""
    files = {path.name for path in stored.iterdir()} | {"report.png"}
    assert files <= {path.name for path in folder.iterdir()}
    new, old = (
        (each / "trajectory.csv").read_text().partition("\n")[0].split(",")
        for each in (folder, stored)
    )
    assert new[: len(old)] == old
    new, old = (
        flattened(json.loads((each / "summary.json").read_text())) for each in (folder, stored)
    )
    assert {key: type(new.get(key, ...)) for key in old} == {key: type(old[key]) for key in old}
