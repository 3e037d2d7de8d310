"""What release 1 stored opens whole and runs, and a run folder still has its form."""

import json

import pytest
import yaml
from release_1 import STORED, assert_has_the_form_of, flattened, parameters_of
from support import nmpc, thorough

from nmpc_ros.control.scenario.load import load_scenario

RUNS = sorted((STORED / "runs").iterdir())
FILES = [*sorted(STORED.glob("scenarios/*.yaml")), *(run / "parameters.yaml" for run in RUNS)]
ALWAYS_RUN = ("summit_avoidance", "doorway", "robot_diff_drive")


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
    return list(value) if isinstance(value, tuple) else value


def assert_arrives(file, folder):
    result = nmpc("simulate", file, "--out", folder)
    assert result.returncode == 0, result.stdout + result.stderr
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["reached"]
    assert summary["min_clearance"] is None or summary["min_clearance"] > 0


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_every_value_comes_back(file):
    stored, opened = values_in(file), load_scenario(str(file)).parameters
    if file.name == "parameters.yaml":  # it holds everything but the empty lists
        for node in {node for node, _ in stored}:
            for name, row in parameters_of(node, stored["nmpc_controller", "robot"]).items():
                if row["type"] == "list":
                    stored.setdefault((node, name), [])
    assert {(n, name): resolved(opened[n][name], file.parent) for n, name in stored} == stored


@pytest.mark.parametrize(
    "name", [run.name if run.name in ALWAYS_RUN else thorough(run.name) for run in RUNS]
)
def test_a_run_repeats_and_fills_a_folder_of_the_same_form(name, tmp_path):
    stored = STORED / "runs" / name
    assert_arrives(stored / "parameters.yaml", tmp_path)
    assert_has_the_form_of(tmp_path, stored)
    old, new = values_in(stored / "parameters.yaml"), values_in(tmp_path / "parameters.yaml")
    assert {key: new.get(key) for key in old} == old


@pytest.mark.parametrize(
    "name",
    [
        file.stem if file.stem == "tricycle" else thorough(file.stem)
        for file in sorted(STORED.glob("scenarios/*.yaml"))
        if file.stem != "robot"  # it has no goal
    ],
)
def test_a_scenario_arrives_with_todays_defaults(name, tmp_path):
    assert_arrives(STORED / f"scenarios/{name}.yaml", tmp_path)
