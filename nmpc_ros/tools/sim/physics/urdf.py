"""A shipped robot's URDF, which Gazebo, MuJoCo, RViz and the adapters all read."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
from scipy.spatial.transform import Rotation

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.settings.share import share_folder
from nmpc_ros.robots.odometry import Joint, Odometry


class Shape(NamedTuple):
    kind: str  # box, cylinder or sphere
    size: list[float]  # along its three axes
    colour: list[float]
    position: Array
    rotation: Rotation


class Rotor(NamedTuple):
    joint: str
    spin: int  # 1 for anticlockwise, seen from above
    thrust: float  # N for each (rad/s)²
    drag: float  # N m for each N
    fastest: float
    lag: float


def numbers(element: ElementTree.Element | None, name: str) -> list[float]:
    """The numbers in an attribute, or three zeros if it or the element is absent."""
    return [
        float(word)
        for word in ({} if element is None else element.attrib).get(name, "0 0 0").split()
    ]


def child(element: ElementTree.Element, path: str) -> ElementTree.Element:
    found = element.find(path)
    if found is None:
        raise InputError(f"<{element.tag} name='{element.get('name')}'> lacks {path}")
    return found


class Urdf:
    def __init__(self, robot: str, mass_factor: float = 1.0) -> None:
        files = {path.stem: path for path in sorted((share_folder() / "resource").glob("*.urdf"))}
        if robot not in files:
            raise InputError(f"{robot} has no URDF: rigid-body physics is for {', '.join(files)}")
        self.root = ElementTree.parse(files[robot]).getroot()
        for element in (*self.root.iter("mass"), *self.root.iter("inertia")):
            element.attrib = {k: repr(mass_factor * float(v)) for k, v in element.attrib.items()}
        self.links = {link.attrib["name"]: link for link in self.root.findall("link")}
        self.joints = {joint.attrib["name"]: joint for joint in self.root.findall("joint")}

    @property
    def text(self) -> str:
        return ElementTree.tostring(self.root, encoding="unicode")

    @property
    def is_mounted(self) -> bool:
        return "world" in self.links

    @property
    def rotors(self) -> list[Rotor]:
        names = "motorConstant", "momentConstant", "maxRotVelocity", "timeConstantUp"
        return [
            Rotor(
                plugin.findtext("jointName", ""),
                1 if plugin.findtext("turningDirection") == "ccw" else -1,
                *(float(plugin.findtext(name, "")) for name in names),
            )
            for plugin in self.root.findall("gazebo/plugin[motorConstant]")
        ]

    def position_of(self, joint: str) -> list[float]:
        """The joint's position in its parent link."""
        return numbers(self.joints[joint].find("origin"), "xyz")

    def mass_properties(self) -> tuple[float, Array, Array]:
        """The mass, its centre and the moments of inertia about that, with every joint at zero."""
        rows = []
        for link, position, _ in self._frames(np.zeros(3), Rotation.identity(), {}):
            for inertial in link.findall("inertial"):
                inertia = child(inertial, "inertia").attrib
                centre = position + numbers(inertial.find("origin"), "xyz")
                moments = [float(inertia[name]) for name in ("ixx", "iyy", "izz")]
                rows.append([*numbers(inertial.find("mass"), "value"), *centre, *moments])
        masses, centres, own = np.hsplit(np.array(rows), [1, 4])
        middle = (masses * centres).sum(axis=0) / masses.sum()
        spread = (masses * (centres - middle) ** 2).sum(axis=0)
        return float(masses.sum()), middle, own.sum(axis=0) + spread.sum() - spread

    def shapes(self, odometry: Odometry, joints: Mapping[str, Joint]) -> Iterator[Shape]:
        """The robot's visual shapes, in the world's frame."""
        at = Odometry(0, 0, 0, 0) if self.is_mounted else odometry
        moved = {name: getattr(odometry, j.position) + j.zero for name, j in joints.items()}
        base = np.array([at.x, at.y, at.z]), Rotation.from_euler("xyz", [at.roll, at.pitch, at.yaw])
        for link, position, rotation in self._frames(*base, moved):
            for visual in link.findall("visual"):
                (solid,), origin = child(visual, "geometry"), visual.find("origin")
                width = 2 * float(solid.get("radius", 0))
                size = [width, width, float(solid.get("length", width))]
                material = f"material[@name='{child(visual, 'material').get('name')}']/color"
                yield Shape(
                    solid.tag,
                    numbers(solid, "size") if solid.tag == "box" else size,
                    numbers(self.root.find(material), "rgba"),
                    position + rotation.apply(numbers(origin, "xyz")),
                    rotation * Rotation.from_euler("xyz", numbers(origin, "rpy")),
                )

    def _frames(
        self, position: Array, rotation: Rotation, moved: Mapping[str, float], link: str = ""
    ) -> Iterator[tuple[ElementTree.Element, Array, Rotation]]:
        """The poses of `link`, or the first, and its descendants. No joint origin may have rpy."""
        link = link or next(iter(self.links))
        yield self.links[link], position, rotation
        for name, joint in self.joints.items():
            if child(joint, "parent").get("link") == link:
                motion = moved.get(name, 0.0) * np.array(numbers(joint.find("axis"), "xyz"))
                slides = joint.get("type") == "prismatic"
                yield from self._frames(
                    position + rotation.apply(self.position_of(name) + slides * motion),
                    rotation * Rotation.from_rotvec((not slides) * motion),
                    moved,
                    child(joint, "child").attrib["link"],
                )
