"""The README's colcon install, over the Python packages that apt gives a ROS desktop.

Each Ubuntu's packages are rebuilt from the package index, in a copy of a Python installation.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from nav2_files import nav2_file
from support import ROOT

COLCON = "colcon-core colcon-bash colcon-recursive-crawl colcon-ros empy==3.3.4"
# Where Ubuntu's version has no wheel for its Python, the nearest one that has stands in for it.
JAMMY = """coverage==6.2 cycler==0.11.0 fonttools==4.29.1 jinja2==3.0.3 kiwisolver==1.3.2
    lz4==4.0.0 markupsafe==2.0.1 matplotlib==3.5.1 numpy==1.21.5 packaging==21.3 pillow==9.0.1
    psutil==5.9.0 pyparsing==2.4.7 pytest==6.2.5 pytest-cov==3.0.0 python-dateutil==2.8.1
    pyyaml==6.0 scipy==1.8.0 setuptools==59.6.0 wheel==0.37.1"""
NOBLE = """contourpy==1.1.1 coverage==7.4.4 cycler==0.11.0 fonttools==4.46.0 jinja2==3.1.2
    kiwisolver==1.4.5 lz4==4.3.3 markupsafe==2.1.5 matplotlib==3.7.3 numpy==1.26.4 packaging==24.0
    pillow==10.2.0 psutil==5.9.8 pyparsing==3.1.1 pytest==7.4.4 pytest-cov==4.1.0
    python-dateutil==2.8.2 pyyaml==6.0.1 scipy==1.11.4 setuptools==68.1.2 transforms3d==0.4.1
    typing-extensions==4.10.0 wheel==0.42.0"""

INSTALL = """
python3 -m venv --system-site-packages .venv && . .venv/bin/activate
pip install -r src/nmpc_ros/requirements/core.in
python -m colcon build {options} && . install/setup.bash
"""
# `ros2 launch` runs on the system's Python, and has ours check the scenario.
LAUNCHER = """
import sys
from pathlib import Path
from nmpc_ros.ros.bringup.subprocess_call import call_in_subprocess, installed_python
from nmpc_ros.ros.nav2.nav2_file import Nav2File
nav2 = "nmpc_ros.ros.nav2.setup", "set_up", Nav2File(Path(sys.argv[1]))
assert call_in_subprocess(*nav2, python=installed_python()).controller
graph = "nmpc_ros.ros.bringup.graph", "describe", "summit_avoidance", {}
assert len(call_in_subprocess(*graph, python=installed_python())) == 4
assert "numpy" not in sys.modules
"""
FLIGHT = """
from flights import recording, saved
from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.tools.sim.closed_loop import ClosedLoop
loop = ClosedLoop(load_scenario("pendulum_swingup"))
recorder = recording(loop)
loop.run(0.3)
print(saved(recorder))
"""


def find_python(version):
    """Its executable and the folder of its standard library."""
    pyenv = Path(os.environ.get("PYENV_ROOT", "~/.pyenv")).expanduser()
    program = "import ensurepip, os, sys; print(os.path.realpath(sys.executable), os.__file__)"
    for python in (
        shutil.which(f"python{version}"),
        *pyenv.glob(f"versions/{version}.*/bin/python"),
    ):
        if python:
            found = subprocess.run([python, "-c", program], capture_output=True, text=True)
            if found.returncode == 0:
                executable, module = map(Path, found.stdout.split())
                return executable, module.parent
    pytest.skip(f"needs Python {version}, on the PATH or in pyenv")


def make_system_python(prefix, version, packages):
    """Python takes its prefix from where it lies, so a copy has its own site-packages."""
    executable, library = find_python(version)
    (prefix / "bin").mkdir(parents=True)
    (prefix / f"lib/python{version}").mkdir(parents=True)
    python = shutil.copy(executable, prefix / "bin/python3")
    for entry in library.iterdir():
        if entry.name not in ("site-packages", "EXTERNALLY-MANAGED"):
            (prefix / f"lib/python{version}" / entry.name).symlink_to(entry)
    pip = [sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-compile"]
    pip += ["--only-binary=:all:", "--no-binary=empy"]  # compiling would take minutes
    subprocess.run([*pip, *COLCON.split(), *packages.split()], env=variables(), check=True)
    return python


def untracked(folder, names):
    generated = ".*", "*.egg-info", "build", "dist", "install", "log", "runs"
    return shutil.ignore_patterns(*generated)(folder, names) if Path(folder) == ROOT else ()


def variables(**extra):
    """This process's own ROS and virtual environment must not show through."""
    hidden = "PYTHONPATH", "AMENT_PREFIX_PATH", "COLCON_PREFIX_PATH", "VIRTUAL_ENV"
    return {name: value for name, value in os.environ.items() if name not in hidden} | extra


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("version", "packages", "options"),
    [("3.10", JAMMY, "--symlink-install"), ("3.12", NOBLE, "")],
    ids=["ubuntu-22.04", "ubuntu-24.04"],
)
def test_the_commands_run_after_the_readmes_install(tmp_path, version, packages, options):
    system_python = make_system_python(tmp_path / "usr", version, packages)
    workspace = tmp_path / "workspace"
    shutil.copytree(ROOT, workspace / "src/nmpc_ros", ignore=untracked)
    env = variables(PATH=f"{system_python.parent}:{os.defpath}", NMPC_CACHE_DIR=f"{tmp_path}/cache")
    env["PIP_NO_COMPILE"] = "0"  # pip reads this as "compile no bytecode", which saves time

    def shell(script, *words):
        command = ["bash", "-ec", script, "bash", *map(str, words)]
        done = subprocess.run(command, cwd=workspace, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
        return done

    def sourced(*words):
        """As in a new terminal, where the virtual environment is not active."""
        done = shell('. install/setup.bash; "$@"', *words)
        assert "Warning" not in done.stderr
        return done.stdout

    shell(INSTALL.format(options=options))
    sourced(system_python, "-c", LAUNCHER, nav2_file(tmp_path))
    # The pendulum, since it has the least to compile.
    summary = json.loads(sourced("nmpc", "simulate", "pendulum_swingup", "--out", "run", "--json"))
    assert summary["reached"]
    assert (workspace / "run/report.png").is_file()
    shutil.copy(ROOT / "test/helpers/flights.py", workspace)
    bag = sourced(".venv/bin/python", "-c", FLIGHT).strip()
    assert json.loads(sourced("nmpc", "replay", bag, "--json"))["cycles"] > 0
