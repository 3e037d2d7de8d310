"""The obstacle node's parameters."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from nmpc_ros.core.errors import InputError
from nmpc_ros.core.settings.declare import setting
from nmpc_ros.perception.ellipse import AVOIDANCE_MODES, MOST_OBSTACLES, Ellipse, check_ellipse
from nmpc_ros.robots.body import Body

_HEIGHT = {"within": (-10, 10)}


@dataclass(frozen=True)
class ObstacleSettings:
    avoidance: str = setting(
        "ellipse",
        "",
        "Whether obstacles are constraints (`ellipse`) or potential fields",
        choices=AVOIDANCE_MODES,
    )
    ellipses: tuple[float, ...] = setting(
        (),
        "m, rad",
        "Fixed obstacles at their physical size; a and b are the semi-axes",
        columns=("x", "y", "a", "b", "yaw"),
        rows=MOST_OBSTACLES,
        within=(-1e7, 1e7),
    )
    sensing_range: float = setting(
        10.0,
        "m",
        "Obstacles whose edge is further from the robot's centre are ignored",
        within=(0.1, 1000),
    )
    resolution: float = setting(
        0.05,
        "m",
        "Cell size of the grid. Unless it is set, a scenario uses 0.025 for a small robot and 0.1 "
        "for a large one",
        within=(0.01, 0.5),
        live=False,
    )
    fade_distance: float = setting(
        10.0,
        "m",
        "A cell that is not seen again within this much driving becomes unknown",
        within=(0.1, 1e6),
    )

    scan_topics: str = setting("scan", "", "LaserScan topics, separated by spaces", live=False)
    cloud_topics: str = setting("", "", "PointCloud2 topics, separated by spaces", live=False)
    map_topics: str = setting(
        "",
        "",
        "OccupancyGrid topics of maps and keep-out masks; 65 and above is an obstacle",
        live=False,
    )
    costmap_topics: str = setting(
        "", "", "OccupancyGrid topics of costmaps; only 100 (lethal) is an obstacle", live=False
    )
    scan_timeout: float = setting(
        0.25,
        "s",
        "The robot stops if a sensor's last scan or cloud is older than this",
        within=(0.02, 60),
    )
    costmap_timeout: float = setting(
        5.0,
        "s",
        "The robot stops if the last costmap is older than this; 0 for no limit",
        within=(0, 3600),
    )
    scan_zero_is_free: bool = setting(
        False, "", "Set this if the laser reports a range of 0 when a beam hits nothing"
    )
    scan_memory: float = setting(
        5.0,
        "s",
        "How long the `obstacles` topic still shows an obstacle that is out of view",
        within=(0, 600),
    )
    ignore_within: float = setting(
        0.0,
        "m",
        "Returns nearer to the sensor than this are ignored, as the robot's own body",
        within=(0, 10),
    )
    min_height: float = setting(
        0.08, "m", "Cloud points below this height are floor, not obstacles", **_HEIGHT
    )
    max_height: float = setting(
        1.5,
        "m",
        "Cloud points above this height are not obstacles: the robot passes under them",
        **_HEIGHT,
    )
    sensor_frame: str = setting("", "", "Sensor frames that are not in tf2, separated by spaces")
    sensor_pose: tuple[float, ...] = setting(
        (),
        "m, rad",
        "Pose on the robot of each frame in `sensor_frame`; the origin if left out",
        rows=8,
        columns=("x", "y", "yaw"),
        within=(-100, 100),
    )
    sensor_pose_3d: tuple[float, ...] = setting(
        (),
        "m, rad",
        "Replaces `sensor_pose` for a raised, tilted or inverted sensor; as a URDF origin",
        rows=8,
        columns=("x", "y", "z", "roll", "pitch", "yaw"),
        within=(-100, 100),
    )
    rate: float = setting(
        20.0, "Hz", "Publishing rate of the `obstacles` topic", within=(1, 200), live=False
    )
    frame: str = setting("odom", "", "The frame of odometry and obstacles", live=False)

    def __post_init__(self) -> None:
        for number, ellipse in enumerate(self.fixed, start=1):
            check_ellipse(ellipse, f"ellipse {number} of ellipses")
        if self.min_height >= self.max_height:
            raise InputError(f"min_height must be below max_height ({self.max_height:g} m)")
        if self.sensor_pose and self.sensor_pose_3d:
            raise InputError("set sensor_pose or sensor_pose_3d, not both")

    @property
    def sensors(self) -> dict[str, tuple[float, ...]]:
        """The x, y, z, roll, pitch and yaw of each frame in `sensor_frame`."""
        flat, full = self.sensor_pose, self.sensor_pose_3d
        poses = [(*flat[i : i + 2], 0.0, 0.0, 0.0, flat[i + 2]) for i in range(0, len(flat), 3)]
        poses += [full[i : i + 6] for i in range(0, len(full), 6)]
        names = [name.lstrip("/") for name in self.sensor_frame.replace(",", " ").split()]
        return dict.fromkeys(names, (0.0,) * 6) | dict(zip(names, poses, strict=False))

    @cached_property
    def fixed(self) -> list[Ellipse]:
        return [Ellipse(*self.ellipses[i : i + 5]) for i in range(0, len(self.ellipses), 5)]


def resolution_for(body: Body) -> float:
    """A cell size that gives about 5 to 24 cells across the body."""
    return 0.025 if body.half_width < 0.12 else 0.05 if body.half_width < 0.6 else 0.1
