import subprocess
import sys

import pytest
from nav2_files import nav2_file
from support import ROOT, environment, nmpc


def machine_code(cache):
    paths = [path for path in cache.rglob("*") if path.suffix in (".o", ".nbc")]
    return {path: path.stat().st_mtime_ns for path in paths}


@pytest.mark.thorough
def test_after_it_a_drive_by_laser_compiles_nothing(tmp_path):
    cache = tmp_path / "cache"
    variables = {"NMPC_CACHE_DIR": str(cache)}
    result = nmpc("compile", "robot", "--set", "robot=diff_drive", **variables)
    assert result.returncode == 0, result.stderr
    assert str(cache) in result.stdout
    compiled = machine_code(cache)
    drive = [sys.executable, ROOT / "examples/pilot.py"]
    assert b"reached" in subprocess.check_output(drive, env=environment(**variables), timeout=300)
    assert compiled
    assert machine_code(cache) == compiled


@pytest.mark.parametrize(
    ("words", "robot"), [([], "diff_drive"), (["--set", "robot=omni"], "omni")]
)
@pytest.mark.thorough
def test_a_nav2_file_names_the_robot_unless_ours_do(tmp_path, words, robot):
    result = nmpc("compile", nav2_file(tmp_path), *words)
    assert result.stdout.startswith(f"{robot} is compiled"), result.stderr


def test_a_cache_that_cannot_be_written_is_an_error(tmp_path):
    (tmp_path / "file").touch()
    result = nmpc("compile", "robot", NMPC_CACHE_DIR=str(tmp_path / "file" / "cache"))
    assert result.returncode == 2
    assert "Set NMPC_CACHE_DIR" in result.stderr


def test_an_unknown_parameter_is_named(tmp_path):
    for file in ("robot", nav2_file(tmp_path)):
        result = nmpc("compile", file, "--set", "horizn=3")
        assert result.returncode == 2
        assert "horizn" in result.stderr
