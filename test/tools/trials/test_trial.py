"""`nmpc trial` and `nmpc tune`, on real Dask processes over loopback."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from commands import figures, printed
from support import NMPC, ROOT, environment, nmpc

from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.core.errors import InputError

BASE = "robot", "--set", "robot=diff_drive"
RUNS = 16
HANG = 600


def outcomes(folder):
    path = folder / "outcomes.jsonl"
    lines = path.read_text().splitlines()[1:] if path.exists() else []
    return sorted(line for line in lines if line.endswith("}"))


def wait(condition):
    hang = time.monotonic() + HANG
    while not condition():
        assert time.monotonic() < hang
        time.sleep(0.02)


@contextmanager
def started(*words, cwd):
    process = subprocess.Popen(
        list(map(str, words)),
        cwd=cwd,
        env=environment(),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE if "nmpc_ros" in words else subprocess.DEVNULL,
        text=True,
        start_new_session=True,
    )
    try:
        yield process
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


@contextmanager
def cluster(folder):
    """A scheduler's address, and two workers that nothing restarts."""
    folder.mkdir()
    dask, file = [sys.executable, "-m", "dask"], ["--scheduler-file", folder / "scheduler.json"]
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    worker = *dask, "worker", *file, *local, "--nthreads", 1, "--no-nanny"
    with (
        started(*dask, "scheduler", *file, *local, "--port", 0, cwd=folder),
        started(*worker, cwd=folder) as one,
        started(*worker, cwd=folder) as two,
    ):
        wait(lambda: file[1].exists() and file[1].read_text().rstrip().endswith("}"))
        yield json.loads(file[1].read_text())["address"], one, two


@pytest.fixture(scope="module")
def embedded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("embedded")
    ended = nmpc("trial", *BASE, "--runs", RUNS, "--seed", 5, "--out", folder, "--json")
    assert (
        ended.returncode,
        [line for line in ended.stderr.splitlines() if " of " not in line],
    ) == (0, [])
    return json.loads(ended.stdout), outcomes(folder)


@pytest.mark.thorough
def test_a_cluster_gives_the_same_even_if_a_worker_is_killed(tmp_path, embedded):
    summary, rows = embedded
    assert (summary["runs"], summary["reached"], summary["collided"]) == (RUNS, RUNS, 0)
    assert summary["min_clearance"] == min(json.loads(row)["clearance"] for row in rows) > 0.03
    assert len({json.loads(row)["time"] for row in rows}) > RUNS / 2
    words = "trial", *BASE, "--runs", RUNS, "--seed", 5, "--out", tmp_path / "out", "--json"
    with (
        cluster(tmp_path / "dask") as (address, one, _),
        started(*NMPC, *words, "--cluster", address, cwd=tmp_path) as trial,
    ):
        wait(lambda: len(outcomes(tmp_path / "out")) >= 3 or trial.poll() is not None)
        one.kill()
        assert json.loads(trial.communicate(timeout=HANG)[0]) == summary
    assert outcomes(tmp_path / "out") == rows


@pytest.mark.thorough
def test_ctrl_c_keeps_what_has_ended_and_the_same_command_resumes(tmp_path, embedded):
    words = "trial", *BASE, "--seed", 5, "--json", "--runs"
    with started(*NMPC, *words, 100_000, cwd=tmp_path) as trial:
        wait(lambda: any(outcomes(folder) for folder in tmp_path.glob("runs/*")))
        (folder,) = tmp_path.glob("runs/*")
        with pytest.raises(InputError, match="another trial is writing"):
            printed(*words, 1, "--out", folder)
        os.killpg(trial.pid, signal.SIGINT)
        said = trial.communicate(timeout=HANG)[1]
    assert (trial.returncode, "Traceback" in said) == (130, False)
    assert f"interrupted: {len(kept := outcomes(folder))} runs are kept" in said
    with (folder / "outcomes.jsonl").open("a") as file:
        file.write('{"number": 15, "chan')  # as a power loss leaves it
    ended = nmpc(*words, RUNS, cwd=tmp_path)
    assert f"resuming after {len(kept)} runs" in ended.stderr
    assert json.loads(ended.stdout) == embedded[0]
    assert len(set(rows := outcomes(folder))) == len(rows)
    with pytest.raises(InputError, match="holds a trial of other parameters"):
        printed(*words, 1, "--out", folder, "--set", "margin=0.2")


@pytest.mark.thorough
def test_a_robot_file_and_a_map_reach_workers_and_a_failure_repeats_anywhere(tmp_path):
    mine = shutil.copytree(ROOT / "config/maps", tmp_path / "mine")
    shutil.copy(ROOT / "examples/tricycle.py", mine)
    changes = [
        "robot=tricycle.py:tricycle",
        "map=office.yaml",
        "simulator.delay=0.9",
        "margin=0.02",
    ]
    words = ["trial", "robot", "--runs", 2, "--out", tmp_path / "out", "--json"]
    words += [word for change in changes for word in ("--set", change)]
    with cluster(tmp_path / "dask") as (address, *workers):
        for worker in workers:
            worker.send_signal(signal.SIGSTOP)
        with started(*NMPC, *words, "--cluster", address, cwd=mine) as trial:
            wait(lambda: (tmp_path / "out/inputs/robot_file.py").exists() or trial.poll())
            shutil.rmtree(mine)
            for worker in workers:
                worker.send_signal(signal.SIGCONT)
            summary = json.loads(trial.communicate(timeout=HANG)[0])
    assert (trial.returncode, summary["runs"]) == (1, 2)
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    number = int(summary["failures"][0].removeprefix("failures/run-").removesuffix(".yaml"))
    row = json.loads(outcomes(moved)[number])
    again = figures("simulate", moved / summary["failures"][0], "--out", tmp_path / "again")
    assert [again[key] for key in ("reached", "time", "min_clearance")] == [
        row[key] for key in ("reached", "time", "clearance")
    ]


@pytest.mark.thorough
def test_tune_improves_poor_weights_and_resumes_to_the_same_file(tmp_path):
    poor = "--set", "weights.input_rates=300", "--set", "margin=0.12"
    words = "tune", *BASE, *poor, "--vary", "weights.input_rates=0.2:300", "--out", tmp_path
    words += "--candidates", 8, "--runs", 2, "--fresh", 4, "--json"
    summary = json.loads(nmpc(*words).stdout)
    given, found = summary["fresh"]["given"], summary["fresh"]["found"]
    assert (summary["winner"], found["reached"], found["collided"]) == ("found", 4, 0)
    assert found["score"] < given["score"]
    assert given["reached"] < 4
    tuned = load_scenario(str(tmp_path / "parameters.yaml")).controller
    assert tuned.tuning.weights.input_rates == summary["parameters"]["weights.input_rates"]
    assert tuned.margin == 0.12
    rows = outcomes(tmp_path)
    assert figures(*words[:-1]) == summary
    assert outcomes(tmp_path) == rows


@pytest.mark.thorough
def test_tune_writes_nothing_that_has_collided(tmp_path):
    reckless = "--set", "simulator.delay=1.5", "--set", "margin=0", "--given"
    ended = nmpc(
        "tune", *BASE, *reckless, "--candidates", 1, "--runs", 3, "--fresh", 1, "--out", tmp_path
    )
    assert (ended.returncode, "each of these collided" in ended.stdout) == (1, True)
    assert not (tmp_path / "parameters.yaml").exists()
    advised = shlex.split(ended.stdout.partition("To see why: nmpc ")[2])
    assert json.loads(nmpc(*advised, "--json", cwd=tmp_path).stdout)["collided"]


def test_a_users_parameters_are_not_written_over(tmp_path):
    mine = shutil.copy(ROOT / "config/doorway.yaml", tmp_path / "parameters.yaml")
    with pytest.raises(InputError, match="holds another command's results"):
        printed("tune", mine, "--out", tmp_path)
    assert mine.read_text() == (ROOT / "config/doorway.yaml").read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["trial", "quadrotor_tracking"], "on the ground, not quadrotor"),
        (["trial", "office", "--given"], "only a laser shows them"),
        (["trial", "office", "--set", "radius=3"], "the map has no two places"),
        (["trial", *BASE, "--set", "laser.beams=0"], "would drive blind"),
        (["trial", *BASE, "--cluster", "pigeon://loft"], "no Dask scheduler answers at pigeon"),
        (["tune", *BASE, "--vary", "horizon"], "only a live parameter"),
        (["tune", *BASE, "--vary", "delay"], "describes the robot"),
        (["tune", *BASE, "--vary", "limits.speed"], "say how far limits.speed may go"),
        (["tune", *BASE, "--vary", "damping=2:1"], "must rise"),
        (["tune", *BASE, "--vary", "damping=-1:1"], "damping must be a number from 0"),
        (["tune", *BASE, "--vary", "weights.acros"], "Did you mean 'weights.across'"),
    ],
)
def test_bad_input_is_named(tmp_path, words, cause):
    with pytest.raises(InputError, match=cause):
        printed(*words, "--out", tmp_path)
