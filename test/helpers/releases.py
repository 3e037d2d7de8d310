"""What each release wrote into test/releases, and how today's output is compared with it."""

import json
from functools import cache
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "releases"
RELEASES = ["release_1", "release_2"]
STORED_1, STORED_2 = (FOLDER / release / "stored" for release in RELEASES)
ROBOTS = ["summit", "diff_drive", "ackermann", "omni", "quadrotor", "cart_pendulum"]
ARM = "arm.py:arm"  # a user's own system, among release 2's scenarios


@cache
def frozen(release, name):
    return json.loads((FOLDER / release / f"{name}.json").read_text())


def parameters_of(release, node, robot):
    rows = frozen(release, "parameters")
    return {row["name"]: row for row in rows if row["node"] == node and robot in row["robots"]}


def located(robot):
    return str(STORED_2 / "scenarios" / robot) if robot == ARM else robot


def flattened(tree, prefix=""):
    """Nested dictionaries as one, with dotted keys."""
    flat = {}
    for key, value in tree.items():
        is_branch = isinstance(value, dict)
        flat |= flattened(value, f"{prefix}{key}.") if is_branch else {prefix + key: value}
    return flat


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def assert_has_the_keys_of(new, old):
    """With their types."""
    new, old = flattened(new), flattened(old)
    assert {key: type(new.get(key, ...)) for key in old} == {key: type(old[key]) for key in old}


def assert_has_the_form_of(folder, stored, pictures=("report.png",)):
    """Its files, its columns in their places, and its keys. Pictures were not stored."""
    files = {path.name for path in stored.glob("*.*")} | set(pictures)
    assert files <= {path.name for path in folder.iterdir()}
    for table in stored.glob("*.csv"):
        new, old = (
            (each / table.name).read_text().partition("\n")[0].split(",")
            for each in (folder, stored)
        )
        assert new[: len(old)] == old
    assert_has_the_keys_of(summary_in(folder), summary_in(stored))
