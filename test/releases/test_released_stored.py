"""Stored parameter files and run folders open whole and run, and a new run has the same form."""

import json
from pathlib import Path

import pytest
import yaml
from releases import (
    FOLDER,
    STORED_2,
    assert_has_the_form_of,
    flattened,
    parameters_of,
    summary_in,
)
from support import nmpc, thorough

from nmpc_ros.control.scenario.load import load_scenario

RUNS = sorted(FOLDER.glob("*/stored/runs/*"))
SCENARIOS = sorted(FOLDER.glob("*/stored/scenarios/*.yaml"))
# These hold every parameter, but for the empty lists.
COMPLETE = [*(run / "parameters.yaml" for run in RUNS), *STORED_2.glob("trial/*/*.yaml")]
FROM_TOOLS = [STORED_2 / command / "parameters.yaml" for command in ("identify", "tune")]
ALWAYS_RUN = ("summit_avoidance", "doorway", "robot_diff_drive", "arm")


def name_of(path):
    return str(path.relative_to(FOLDER)).replace("/stored", "")


def values_in(path):
    """By node and name. A user's robot is named from the file's folder."""
    values = {
        (node, name): value
        for node, section in yaml.safe_load(path.read_text()).items()
        for name, value in flattened(section["ros__parameters"]).items()
    }
    return {key: resolved(value, path.parent) for key, value in values.items()}


def resolved(value, folder):
    if isinstance(value, str) and ".py:" in value:
        return str((folder / value).resolve())
    if isinstance(value, str) and value.endswith(".yaml"):  # each run has its own copy of a map
        return (folder / value).read_text()
    return list(value) if isinstance(value, tuple) else value


def assert_arrives(file, folder):
    result = nmpc("simulate", file, "--out", folder)
    assert result.returncode == 0, result.stdout + result.stderr
    summary = summary_in(folder)
    assert summary["reached"]
    assert summary["min_clearance"] is None or summary["min_clearance"] > 0


@pytest.mark.parametrize("file", [*SCENARIOS, *COMPLETE, *FROM_TOOLS], ids=name_of)
def test_every_value_comes_back(file):
    stored, opened = values_in(file), load_scenario(str(file)).parameters
    if file in COMPLETE:
        release = file.relative_to(FOLDER).parts[0]
        robot = Path(stored["nmpc_controller", "robot"]).name
        for node in {node for node, _ in stored}:
            for name, row in parameters_of(release, node, robot).items():
                if row["type"] == "list":
                    stored.setdefault((node, name), [])
    assert {(n, name): resolved(opened[n][name], file.parent) for n, name in stored} == stored


@pytest.mark.parametrize(
    "stored", [run if run.name in ALWAYS_RUN else thorough(run) for run in RUNS], ids=name_of
)
@pytest.mark.thorough
def test_a_run_repeats_and_fills_a_folder_of_the_same_form(stored, tmp_path):
    assert_arrives(stored / "parameters.yaml", tmp_path)
    assert_has_the_form_of(tmp_path, stored)
    old, new = values_in(stored / "parameters.yaml"), values_in(tmp_path / "parameters.yaml")
    assert {key: new.get(key) for key in old} == old


@pytest.mark.parametrize(
    "file",
    [
        file if file.stem == "tricycle" else thorough(file)
        for file in SCENARIOS
        if file.stem != "robot"  # it has no goal
    ],
    ids=name_of,
)
def test_a_scenario_arrives_with_todays_defaults(file, tmp_path):
    assert_arrives(file, tmp_path)


@pytest.mark.parametrize("namespace", ["fleet/left", "fleet/right"])
def test_one_file_for_a_fleet_says_the_same_to_each_robot(namespace):
    file = STORED_2 / "robots/fleet.yaml"
    old = flattened(json.loads(file.with_suffix(".json").read_text())[namespace])
    new = flattened(load_scenario("robot", files=[file], namespace=namespace).parameters)
    assert {key: resolved(new[key], file.parent) for key in old} == old


def test_the_same_is_taken_from_a_nav2_file():
    old = json.loads((STORED_2 / "robots/nav2.json").read_text())
    result = nmpc("nav2", "nav2.yaml", "ours.yaml", "--json", cwd=STORED_2 / "robots")
    assert result.returncode == 0, result.stderr
    new = json.loads(result.stdout)["parameters"]
    assert {name: new.get(name) for name in old} == old
