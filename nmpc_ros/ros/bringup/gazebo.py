"""Gazebo, its bridge and the adapter, for a scenario."""

from __future__ import annotations

import os
import shutil
from pathlib import Path

import yaml

from nmpc_ros.control.scenario.load import Scenario
from nmpc_ros.control.scenario.simulator_settings import Noise
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.settings.share import share_folder
from nmpc_ros.ros.bringup.process import Process
from nmpc_ros.tools.sim.physics.gazebo_world import Lidar, write_world
from nmpc_ros.tools.sim.physics.scene import scene_of
from nmpc_ros.tools.sim.physics.urdf import Urdf

_BUSY_PROCESSES = 6  # Gazebo, the bridge, and four nodes that receive /clock at every step


def gazebo_pace() -> float:
    """The real-time factor. Gazebo does not wait for the nodes, so on few cores it must be slow."""
    return min(1.0, round((os.cpu_count() or 1) / _BUSY_PROCESSES, 2))


def find_bridge() -> str:
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    paths = (Path(prefix, "lib/ros_gz_bridge/parameter_bridge") for prefix in prefixes)
    return next((str(path) for path in paths if path.is_file()), "")


def check_gazebo(scenario: Scenario) -> None:
    """Raises InputError unless Gazebo is installed and can simulate this scenario."""
    plant, noise = scenario.simulator, scenario.simulator.noise
    urdf = Urdf(plant.robot)
    unsupported = {
        "map": plant.map,
        "walkers": plant.walkers,
        "laser.sweeps": plant.laser.sweeps,
        "drift": plant.drift,
        "moving obstacles": any(e.vx or e.vy for e in plant.ellipses),
        "delay": plant.delay,
        "steering_offset": plant.steering_offset,
        "noise on odometry": noise != Noise(range=noise.range),
        "start for this robot": plant.start and urdf.is_mounted,
        "laser on this robot": plant.laser.beams and urdf.root.find("gazebo/sensor") is None,
    }
    for feature in filter(unsupported.get, unsupported):
        other = "builtin" if plant.map or plant.walkers else "mujoco"
        raise InputError(f"sim:=gazebo has no {feature}: leave that out, or use sim:={other}")
    missing = [
        n for n, path in (("gz", shutil.which("gz")), ("ros_gz_bridge", find_bridge())) if not path
    ]
    if missing:
        raise InputError(
            f"sim:=gazebo cannot find {' or '.join(missing)}. It needs Gazebo Harmonic and its "
            "bridge: sudo apt install ros-jazzy-ros-gz (on Humble, ros-humble-ros-gzharmonic), "
            "then source ROS. Or use sim:=mujoco, which needs only a pip package."
        )


def write_gazebo_world(folder: Path, scenario: Scenario) -> Path:
    plant, laser, lidar = scenario.simulator, scenario.simulator.laser, None
    if laser.beams:
        first, increment = laser.angles
        last = first + (laser.beams - 1) * increment
        lidar = Lidar(laser.beams, first, last, laser.reach, laser.rate, plant.noise.range)
    return write_world(
        folder, scene_of(plant, scenario.obstacles.fixed), plant.frame, plant.pace, lidar
    )


def _write_bridge(folder: Path, scenario: Scenario) -> Path:
    """With no laser there must be no publisher on `scan`: a silent one stops the robot."""
    plant = scenario.simulator
    rows = yaml.safe_load((share_folder() / f"resource/{plant.robot}_bridge.yaml").read_bytes())
    rows = [row for row in rows if plant.laser.beams or row["ros_topic_name"] != "scan"]
    (folder / "bridge.yaml").write_text(yaml.safe_dump(rows, sort_keys=False))
    return folder / "bridge.yaml"


def gazebo_processes(scenario: Scenario, folder: Path, namespace: str, gui: bool) -> list[Process]:
    plant, world = scenario.simulator, write_gazebo_world(folder, scenario)
    # These keep this world apart from any other Gazebo, and its traffic on this computer.
    defaults = {"GZ_PARTITION": f"nmpc_{os.getpid()}", "GZ_IP": "127.0.0.1"}
    environment = {name: os.environ.get(name, value) for name, value in defaults.items()}
    headless = ["--headless-rendering"] if plant.laser.beams and not gui else []
    bridge = {"config_file": str(_write_bridge(folder, scenario))}
    adapter = {name: getattr(plant, name) for name in ("robot", "frame", "command_timeout")}
    processes = [
        Process(
            "gazebo", "gz", arguments=["sim", "-s", *headless, str(world)], environment=environment
        ),
        Process("bridge", find_bridge(), "", "ros_gz_bridge", namespace, bridge, [], environment),
        Process(
            "adapter",
            module="simulated.adapter",
            namespace=namespace,
            parameters=adapter | {"use_sim_time": True},
            arguments=["--starts-gazebo"],
            environment=environment,
        ),
    ]
    window = Process("gazebo_window", "gz", arguments=["sim", "-g"], environment=environment)
    return processes + [window] * gui
