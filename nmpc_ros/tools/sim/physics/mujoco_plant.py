"""A robot's URDF in MuJoCo, driven through its adapter."""

from __future__ import annotations

import math
import shlex
import sys
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree

import numpy as np

from nmpc_ros.control.scenario.simulator_settings import SimulatorSettings
from nmpc_ros.core.errors import InputError
from nmpc_ros.robots.odometry import Odometry, angles_of, quaternion_of
from nmpc_ros.robots.registry import find_robot
from nmpc_ros.tools.sim.physics.adapters import make_adapter
from nmpc_ros.tools.sim.physics.scene import Scene, outline
from nmpc_ros.tools.sim.physics.urdf import Urdf, numbers

_STEP = 0.001  # s
_SERVOS = {"position": (30.0, 1.2), "velocity": (0.0, 1.0)}  # stiffness and damping


def check_mujoco(robot: str) -> Any:
    """Check that the robot has a URDF and that MuJoCo is installed. Returns the module."""
    Urdf(robot)
    try:
        import mujoco
    except ImportError:
        install = shlex.join([sys.executable, "-m", "pip", "install", "mujoco"])
        raise InputError(f"the simulator mujoco needs MuJoCo: {install}") from None
    return mujoco


def check_mujoco_world(plant: SimulatorSettings) -> None:
    """Refuse a map and walkers: the laser would see them, but the robot would pass through."""
    for name in ("map", "walkers"):
        if getattr(plant, name):
            raise InputError(f"the simulator mujoco has no {name}: leave that out, or use builtin")


class MujocoPlant:
    def __init__(self, scene: Scene) -> None:
        self._mujoco = mujoco = check_mujoco(scene.robot)
        self._scene, self._adapter = scene, make_adapter(scene.robot)
        self._joints, urdf = find_robot(scene.robot).joints, Urdf(scene.robot, scene.mass_factor)
        options = {"discardvisual": "false", "fusestatic": "false"}
        ElementTree.SubElement(ElementTree.SubElement(urdf.root, "mujoco"), "compiler", options)
        self.spec = spec = mujoco.MjSpec.from_string(urdf.text)
        spec.option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
        spec.option.cone = mujoco.mjtCone.mjCONE_ELLIPTIC
        for geom in spec.geoms:  # as in Gazebo, the robot does not collide with itself
            geom.conaffinity = 0
        if not urdf.is_mounted:
            spec.body("base_link").add_freejoint()
        self._add_world()
        self._add_actuators(urdf)
        self.model = spec.compile()
        self.data = data = mujoco.MjData(self.model)
        start = scene.start
        for name, joint in self._joints.items():
            data.joint(name).qpos[0] = getattr(start, joint.position) + joint.zero
        if not urdf.is_mounted:
            x, y, z, w = quaternion_of(start.roll, start.pitch, start.yaw)
            data.qpos[:7] = start.x, start.y, start.z, w, x, y, z
        self._rotors = np.array([rotor.thrust for rotor in urdf.rotors])
        if urdf.rotors:  # they start at the speed for hovering
            data.act[:] = -self.model.opt.gravity[2] * urdf.mass_properties()[0] / len(urdf.rotors)
        self._is_moving = any(e.vx or e.vy for e in scene.obstacles)

    def advance(self, command: Sequence[float], duration: float) -> None:
        count, data, adapter = math.ceil(duration / _STEP - 1e-9), self.data, self._adapter
        self.model.opt.timestep = duration / count
        for index in range(count):
            if index == 0 or (adapter.has_feedback and index % 2 == 0):
                outputs = np.array(adapter.outputs(command, self.odometry(0.0)))
                data.ctrl[:] = self._rotors * outputs**2 if len(self._rotors) else outputs
            self._mujoco.mj_step(self.model, data)
        if self._is_moving:
            data.mocap_pos[:, :2] = [e.after(data.time)[:2] for e in self._scene.obstacles]

    def odometry(self, stamp: float) -> Odometry:
        if self._joints:
            fields = {}
            for name, joint in self._joints.items():
                state = self.data.joint(name)
                fields[joint.position] = float(state.qpos[0]) - joint.zero
                fields[joint.velocity] = float(state.qvel[0])
            return Odometry(stamp, 0.0, 0.0, 0.0)._replace(**fields)
        x, y, z, w, *axis = self.data.qpos[:7].tolist()
        vx, vy, vz, roll_rate, pitch_rate, yaw_rate = self.data.qvel[:6].tolist()
        roll, pitch, yaw = angles_of(axis[0], axis[1], axis[2], w)
        axes = Odometry(stamp, x, y, yaw, roll=roll, pitch=pitch).axes
        forward, sideways, upwards = (
            a * vx + b * vy + c * vz for a, b, c in zip(*axes, strict=True)
        )
        planar = x, y, yaw, forward, sideways, yaw_rate
        return Odometry(stamp, *planar, z, roll, pitch, upwards, roll_rate, pitch_rate)

    def _add_world(self) -> None:
        scene, spec, kinds = self._scene, self.spec, self._mujoco.mjtGeom
        floor = {"name": "floor", "size": [0, 0, 1], "pos": [0, 0, scene.floor]}
        spec.worldbody.add_geom(type=kinds.mjGEOM_PLANE, **floor)
        for index, ellipse in enumerate(scene.obstacles):
            corners = [
                (*point, z) for point in outline(ellipse) for z in (0, scene.obstacle_height)
            ]
            name, turn = f"obstacle_{index}", ellipse.yaw / 2
            spec.add_mesh(name=name, uservert=np.ravel(corners))
            spec.worldbody.add_body(
                mocap=True,
                pos=[ellipse.x, ellipse.y, scene.floor],
                quat=[math.cos(turn), 0, 0, math.sin(turn)],
            ).add_geom(name=name, type=kinds.mjGEOM_MESH, meshname=name)

    def _add_actuators(self, urdf: Urdf) -> None:
        mujoco, spec = self._mujoco, self.spec
        rotors = {rotor.joint: rotor for rotor in urdf.rotors}
        for joint, kind in self._adapter.drives.items():
            actuator = spec.add_actuator(target=joint, trntype=mujoco.mjtTrn.mjTRN_JOINT)
            if kind == "rotor":  # its thrust, at a site of the same name
                rotor = rotors[joint]
                spec.body("base_link").add_site(name=joint, pos=urdf.position_of(joint))
                actuator.trntype = mujoco.mjtTrn.mjTRN_SITE
                actuator.dyntype = mujoco.mjtDyn.mjDYN_FILTER
                actuator.gear = [0, 0, 1, 0, 0, -rotor.spin * rotor.drag]
                actuator.dynprm[0] = rotor.lag
            elif kind in _SERVOS:
                stiffness, damping = _SERVOS[kind]
                (effort,) = numbers(urdf.joints[joint].find("limit"), "effort")
                actuator.biastype = mujoco.mjtBias.mjBIAS_AFFINE
                actuator.gainprm[0] = stiffness or damping
                actuator.biasprm[1:3] = -stiffness, -damping
                actuator.forcerange = -effort, effort
                spec.joint(joint).armature = 0.002  # of the geared motor
