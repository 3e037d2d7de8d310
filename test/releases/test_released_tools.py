"""Release 2's `replay`, `identify`, `trial` and `tune`: their flags, and the files that they keep.

How the controller drives may change, so no test here compares a wheeled base's commands.
"""

import csv
import json
import math
import shutil
from contextlib import closing

import pytest
import yaml
from commands import figures
from flights import recording, saved
from joystick import Motor, joystick_drive
from releases import (
    ARM,
    STORED_2,
    assert_has_the_form_of,
    assert_has_the_keys_of,
    flattened,
    located,
    summary_in,
)
from support import closed_loop, nmpc, thorough

from nmpc_ros import InputError
from nmpc_ros.io.bags.bag import Bag
from nmpc_ros.tools.trials.job_bundle import pack, trial_scenario
from nmpc_ros.tools.trials.results_log import ResultsLog

TRIAL = "robot ours.yaml --set robot=diff_drive --seed 3 --misstate 0.02 --given --workers 1"


def unpacked(flight, folder):
    shutil.unpack_archive(STORED_2 / f"flights/{flight}.zip", folder / flight)
    return folder / flight


def columns_in(path):
    with path.open() as file:
        return {name: column for name, *column in zip(*csv.reader(file), strict=True)}


def parameters_in(folder):
    """Without the robot, which may be a path."""
    values = flattened(yaml.safe_load((folder / "parameters.yaml").read_text()))
    return {key: value for key, value in values.items() if not key.endswith(".robot")}


def outcomes_in(folder):
    return [json.loads(line) for line in (folder / "outcomes.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("flight", ["diff_drive", "arm", thorough("summit"), thorough("quadrotor")])
def test_a_flight_recording_opens_whole_and_replays(tmp_path, flight):
    stored, out = STORED_2 / "replays" / flight, tmp_path / "out"
    words = ["--set", f"robot={located(ARM)}"] if flight == "arm" else []
    words += "--from", summary_in(stored)["time"] - 0.2  # each picture of the animation takes time
    summary = figures("replay", unpacked(flight, tmp_path), *words, "--out", out)
    assert summary == summary_in(out)
    assert_has_the_form_of(out, stored, ["report.png", "replay.gif"])
    recorded = {k: v for k, v in parameters_in(stored).items() if k.startswith("nmpc_controller")}
    assert recorded.items() <= parameters_in(out).items()
    new, old = columns_in(out / "cycles.csv"), columns_in(stored / "cycles.csv")
    for name in old:
        if name == "t" or name.startswith("recorded_"):
            assert new[name] == old[name], name
    assert "driving" in new["state"]
    assert math.isfinite(summary["command_difference"])
    # These follow from the recorded measurements, goal and obstacles, whatever is commanded.
    for key in ("time", "goal_distance", "min_clearance"):
        assert summary[key] == pytest.approx(summary_in(stored)[key], abs=0.1), key


def test_replay_with_each_flag_makes_the_world_again_from_recorded_scans(tmp_path):
    (tmp_path / "slow.yaml").write_text("/**: {ros__parameters: {limits: {speed: 0.5}}}")
    flags = (
        "--scan /scan --odom /odom --cmd-vel /cmd_vel --set ignore_within=0.1 --from 0.9 --until 1"
    )
    words = unpacked("diff_drive", tmp_path) / "flight_0.mcap", tmp_path / "slow.yaml"
    summary = figures("replay", *words, *flags.split(), "--out", tmp_path / "out")
    assert summary["time"] == pytest.approx(1, abs=0.1)
    assert 0 < summary["min_clearance"] < 3
    assert parameters_in(tmp_path / "out")["nmpc_controller.ros__parameters.limits.speed"] == 0.5


def test_a_new_recording_has_the_same_files_and_topics(tmp_path):
    loop = closed_loop("doorway", flight_recorder__folder=str(tmp_path), flight_recorder__seconds=2)
    recorder = recording(loop)
    loop.run(until=3)
    folders = saved(recorder), unpacked("diff_drive", tmp_path)
    new, old = ({path.name for path in folder.iterdir()} for folder in folders)
    assert old <= new
    with Bag(str(folders[0])) as new, Bag(str(folders[1])) as old:
        missing = {topic for topic, _ in old.kinds.items() - new.kinds.items()}
    assert missing <= {"/scan", "/tf_static", "/plan"}  # only a node or a new goal adds these


def test_identify_with_each_flag_fills_a_folder_of_the_same_form(tmp_path):
    motors = Motor(0.16, 1.0, 0.7, 1.2), Motor(0.16, 2.0, 1.4, 3.0)
    bag = joystick_drive(motors, 0.13, seconds=20).write(tmp_path / "drive")
    flags = "--robot diff_drive --odom /odom --cmd-vel /cmd_vel --set radius=0.3"
    out, stored = tmp_path / "out", STORED_2 / "identify"
    assert figures("identify", bag, "--check", bag, *flags.split(), "--out", out) == summary_in(out)
    assert_has_the_form_of(out, stored, ["fit.png", "check.png"])
    assert parameters_in(stored).keys() <= parameters_in(out).keys()


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ("trial", "--runs 2"),
        thorough(
            "tune",
            "--vary damping --vary approach=0.5:2 --candidates 3 --runs 1 --fresh 2 "
            "--smoothness 0.1 --clearance 0.1",
        ),
    ],
)
@pytest.mark.thorough
def test_trial_and_tune_with_each_flag_fill_a_folder_of_the_same_form(tmp_path, command, flags):
    words = command, *TRIAL.split(), *flags.split(), "--out", tmp_path, "--json"
    result = nmpc(*words, cwd=STORED_2 / "robots")
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout) == summary_in(tmp_path)
    assert_has_the_form_of(tmp_path, STORED_2 / command, [])
    for new, old in zip(outcomes_in(tmp_path)[:2], outcomes_in(STORED_2 / command), strict=False):
        assert_has_the_keys_of(new, old)


@pytest.mark.parametrize("command", ["trial", "tune"])
def test_stored_outcomes_are_read_whole_but_never_mixed_with_another_releases(tmp_path, command):
    folder = shutil.copytree(STORED_2 / command, tmp_path / command)
    file, (heading, *rows) = folder / "outcomes.jsonl", outcomes_in(folder)
    bundle = pack(trial_scenario("robot", [], {"robot": "diff_drive"}, False), 3, 0.02, False)
    text = file.read_text()
    with pytest.raises(InputError):
        ResultsLog(folder, bundle)
    assert file.read_text() == text
    file.write_text(text.replace(heading["inputs"], bundle.digest))  # as if it began today
    with closing(ResultsLog(folder, bundle)) as results:
        read = [run._asdict() | outcome._asdict() for run, outcome in results.outcomes.items()]
    for new, old in zip(json.loads(json.dumps(read)), rows, strict=True):
        assert old.items() <= new.items()


@pytest.mark.thorough
def test_a_failure_that_a_trial_kept_still_runs(tmp_path):
    failure = summary_in(STORED_2 / "trial")["failures"][0]
    assert figures("simulate", STORED_2 / "trial" / failure, "--out", tmp_path)["time"] > 0
