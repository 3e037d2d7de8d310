"""From a model's inputs to the actuators of the robot's URDF."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.tools.sim.physics.urdf import Urdf, child, numbers

_RATE_GAINS = np.array([18.0, 18.0, 6.0])  # 1/s
_ABSURD_RATE = 25.0  # rad/s; Gazebo's odometry reports hundreds where its angles wrap


class Adapter(ABC):
    # What each output sets, by joint: its position, its velocity, its force, or a rotor's speed.
    drives: dict[str, str]
    has_feedback = False  # whether it must run on every measurement

    @abstractmethod
    def __init__(self, urdf: Urdf) -> None: ...

    @abstractmethod
    def outputs(self, command: Sequence[float], odometry: Odometry | None) -> list[float]: ...

    @property
    def topics(self) -> list[str]:
        """A Float64 for each output, but one message for all the rotors."""
        names = ("rotors" if kind == "rotor" else joint for joint, kind in self.drives.items())
        return [f"actuators/{name}" for name in dict.fromkeys(names)]


class FourWheelSteering(Adapter):
    """Every wheel rolls about one centre, which lies abreast of the middle of the axles."""

    def __init__(self, urdf: Urdf) -> None:
        corners = [name.removesuffix("_wheel") for name in urdf.joints if name.endswith("_wheel")]
        self.drives = {
            f"{corner}_{part}": kind
            for corner in corners
            for part, kind in (("steering", "position"), ("wheel", "velocity"))
        }
        places = np.array([urdf.position_of(f"{corner}_steering")[:2] for corner in corners])
        self._wheelbase = float(np.ptp(places[:, 0]))
        self._places = (places - places.mean(axis=0)).tolist()
        (self._radius,) = numbers(child(urdf.root, "link/collision/geometry/sphere"), "radius")
        (self._lock,) = numbers(child(urdf.root, "joint/limit[@upper]"), "upper")

    def outputs(self, command: Sequence[float], odometry: Odometry | None) -> list[float]:
        speed, steering = command
        curvature, result = 2 * math.tan(min(max(steering, -1.0), 1.0)) / self._wheelbase, []
        for x, y in self._places:
            ahead, aside = 1 - curvature * y, curvature * x
            result.append(min(max(math.atan2(aside, ahead), -self._lock), self._lock))
            result.append(speed * math.hypot(ahead, aside) / self._radius)
        return result


class RateLoop(Adapter):
    """A proportional loop on the body's rates, and a mixer from thrust and torques to rotors."""

    has_feedback = True

    def __init__(self, urdf: Urdf) -> None:
        rotors = urdf.rotors
        self.drives = {rotor.joint: "rotor" for rotor in rotors}
        self._mass, centre, self._inertia = urdf.mass_properties()
        x, y, _ = (np.array([urdf.position_of(rotor.joint) for rotor in rotors]) - centre).T
        effects = np.array([np.ones(len(x)), y, -x, [-r.spin * r.drag for r in rotors]])
        self._mixer = np.linalg.pinv(effects * [rotor.thrust for rotor in rotors])
        self._most = np.square([rotor.fastest for rotor in rotors])
        self._rates = np.zeros(3)

    def outputs(self, command: Sequence[float], odometry: Odometry | None) -> list[float]:
        torques = np.zeros(3)
        if odometry is not None:
            rates = odometry.roll_rate, odometry.pitch_rate, odometry.yaw_rate
            if max(map(abs, rates)) < _ABSURD_RATE:
                self._rates[:] = rates
            wanted = body_rates(command[1:], odometry.roll, odometry.pitch)
            torques = self._inertia * _RATE_GAINS * (wanted - self._rates)
        squares = self._mixer @ [self._mass * command[0], *torques]
        speeds: list[float] = np.sqrt(np.minimum(np.maximum(squares, 0), self._most)).tolist()
        return speeds


def body_rates(inputs: Sequence[float], roll: float, pitch: float) -> list[float]:
    """Convert the model's three rates to body rates. They are equal only in level flight."""
    cos, sin, (x, y, z) = math.cos(roll), math.sin(roll), inputs
    rolling = (x * cos + y * sin) / max(math.cos(pitch), 0.1)
    pitching, yawing = y * cos - x * sin, rolling * math.sin(pitch) + z
    return [
        rolling - yawing * math.sin(pitch),
        pitching * cos + yawing * math.cos(pitch) * sin,
        yawing * math.cos(pitch) * cos - pitching * sin,
    ]


class CartForce(Adapter):
    def __init__(self, urdf: Urdf) -> None:
        self.drives = {"cart": "force"}
        (self._most,) = numbers(child(urdf.joints["cart"], "limit"), "effort")

    def outputs(self, command: Sequence[float], odometry: Odometry | None) -> list[float]:
        return [min(max(command[0], -self._most), self._most)]


def make_adapter(robot: str) -> Adapter:
    """The adapter uses the URDF's nominal mass, whatever `mass_factor` the plant has."""
    urdf = Urdf(robot)
    adapters: dict[str, type[Adapter]] = {
        "summit": FourWheelSteering,
        "quadrotor": RateLoop,
        "cart_pendulum": CartForce,
    }
    return adapters[robot](urdf)
