"""A scene as files for Gazebo."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from nmpc_ros.core.settings.share import share_folder
from nmpc_ros.perception.ellipse import Ellipse
from nmpc_ros.tools.sim.physics.scene import Scene, outline
from nmpc_ros.tools.sim.physics.urdf import Urdf, child

WORLD = "nmpc"
_ORANGE = "0.85 0.45 0.05 1"


class Lidar(NamedTuple):
    samples: int
    min_angle: float
    max_angle: float
    max: float
    update_rate: float
    stddev: float


def write_world(folder: Path, scene: Scene, frame: str, pace: float, lidar: Lidar | None) -> Path:
    """Write world.sdf and the robot.urdf that it includes."""
    urdf, root = Urdf(scene.robot, scene.mass_factor), _template()
    world, start = child(root, "world"), scene.start
    for element in urdf.root.iter("odom_frame"):
        element.text = frame
    for holder in urdf.root.findall("gazebo[sensor]"):
        for name, value in lidar._asdict().items() if lidar else ():
            child(holder, f".//{name}").text = str(value)
        if lidar is None:
            urdf.root.remove(holder)
    if lidar is None:  # rendering needs a graphics driver
        world.remove(child(world, "plugin[render_engine]"))
    (folder / "robot.urdf").write_text(urdf.text, encoding="utf-8")

    child(world, "physics/real_time_factor").text = str(pace)
    child(world, "model/pose").text = f"0 0 {scene.floor} 0 0 0"
    include = ElementTree.SubElement(world, "include")
    ElementTree.SubElement(include, "uri").text = f"file://{folder.resolve() / 'robot.urdf'}"
    if not urdf.is_mounted:
        pose = start.x, start.y, start.z, start.roll, start.pitch, start.yaw
        ElementTree.SubElement(include, "pose").text = " ".join(map(str, pose))
    world.extend(
        [_obstacle(index, ellipse, scene) for index, ellipse in enumerate(scene.obstacles)]
    )
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(folder / "world.sdf", "unicode", xml_declaration=True)
    return folder / "world.sdf"


def _template() -> ElementTree.Element:
    return ElementTree.parse(share_folder() / "resource/world.sdf").getroot()


def _obstacle(index: int, ellipse: Ellipse, scene: Scene) -> ElementTree.Element:
    points = "".join(f"<point>{x:.5f} {y:.5f}</point>" for x, y in outline(ellipse))
    points += f"<height>{scene.obstacle_height}</height>"
    shape = f"<geometry><polyline>{points}</polyline></geometry>"
    colour = f"<material><ambient>{_ORANGE}</ambient><diffuse>{_ORANGE}</diffuse></material>"
    return ElementTree.fromstring(
        f'<model name="obstacle_{index}"><static>true</static>'
        f"<pose>{ellipse.x} {ellipse.y} {scene.floor} 0 0 {ellipse.yaw}</pose>"
        f'<link name="column"><collision name="solid">{shape}</collision>'
        f'<visual name="look">{shape}{colour}</visual></link></model>'
    )
