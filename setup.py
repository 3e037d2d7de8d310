import sys
from glob import glob
from pathlib import Path
from runpy import run_path

from setuptools import find_packages, setup

MESSAGES = ("nav", "geometry", "sensor", "visualization", "diagnostic", "trajectory")
# With --symlink-install, colcon runs a link to this file from another folder.
REQUIREMENTS = (Path(__file__).resolve().parent / "requirements/core.in").read_text().splitlines()
# pip builds a wheel, whose entry points go to bin. colcon's do not, so it gets a wrapper there.
IS_WHEEL = "bdist_wheel" in sys.argv or "editable_wheel" in sys.argv

setup(
    name="nmpc_ros",
    version=run_path("nmpc_ros/__init__.py")["__version__"],
    description="Real-time nonlinear model predictive control for ROS 2, in compiled Python",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["nmpc_ros*"]),
    package_data={"nmpc_ros": ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/nmpc_ros"]),
        ("share/nmpc_ros", ["package.xml"]),
        ("share/nmpc_ros/config", glob("config/*.yaml")),
        ("share/nmpc_ros/config/maps", glob("config/maps/*.*")),
        ("share/nmpc_ros/launch", glob("launch/*.launch.py")),
        ("share/nmpc_ros/resource", glob("resource/*.*")),
        *([] if IS_WHEEL else [("bin", ["resource/nmpc"])]),
    ],
    install_requires=[line for line in REQUIREMENTS if line and not line.startswith("#")],
    extras_require={
        # ROS 2 Kilted as wheels, for x86-64 Linux without ROS. Never install them over a real ROS.
        "ros": [
            "ros-rclpy[fastrtps]==9.1.2",
            "ros-std-srvs",
            *[f"ros-{name}-msgs" for name in MESSAGES],
        ],
        "ipopt": ["cyipopt-wheels==1.7.0.dev0"],  # for the solver cmsc
        "bags": ["rosbags>=0.11.9"],  # always installed; the name stays for those who use it
        "trial": ["dask[distributed]"],
        "tune": ["dask[distributed]", "optuna"],
        "mujoco": ["mujoco>=3.3"],
        "test": ["pytest"],
    },
    entry_points={
        "console_scripts": [
            "nmpc = nmpc_ros.cli.main:main",
            "nmpc_controller = nmpc_ros.ros.nodes.main:controller",
            "obstacle_node = nmpc_ros.ros.nodes.main:obstacles",
            "controller_server = nmpc_ros.ros.nodes.main:controller_server",
            "local_costmap = nmpc_ros.ros.nodes.main:local_costmap",
            "nmpc_simulator = nmpc_ros.ros.nodes.main:simulator",
            "nmpc_recorder = nmpc_ros.ros.nodes.main:recorder",
            "nmpc_adapter = nmpc_ros.ros.nodes.main:adapter",
            "nmpc_body = nmpc_ros.ros.nodes.main:body",
        ]
    },
    zip_safe=False,
)
