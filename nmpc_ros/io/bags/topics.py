"""Which of a bag's topics hold odometry and commands."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import NamedTuple

from nmpc_ros.core.errors import InputError, unknown
from nmpc_ros.io.bags.bag import Bag

_MOST_LISTED = 12
_log = logging.getLogger(__name__)


class Role(NamedTuple):
    what: str
    flag: str
    kinds: tuple[str, ...]
    usual: tuple[str, ...] = ()  # the last parts of names, the likeliest first


ODOMETRY = Role("odometry", "--odom", ("nav_msgs/msg/Odometry",), ("odom",))
LASERS = Role("a laser", "--scan", ("sensor_msgs/msg/LaserScan",))
TWIST, STAMPED = "geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped"
DRIVES = "ackermann_msgs/msg/AckermannDriveStamped", "ackermann_msgs/msg/AckermannDrive"
INPUTS = "std_msgs/msg/Float64MultiArray"
COMMANDS = Role("commands", "--cmd-vel", (TWIST, STAMPED, *DRIVES, INPUTS), ("cmd_vel", "command"))


def candidates(bag: Bag, role: Role) -> list[str]:
    """A Float64MultiArray may hold anything, so it counts only on a topic named `command`."""
    return [t for t in bag.topics_of(role.kinds) if bag.kinds[t] != INPUTS or _last(t) == "command"]


def find_topic(bag: Bag, role: Role, named: str = "") -> str:
    if named:
        return _named(bag, role, "/" + named.lstrip("/"))
    found = candidates(bag, role)
    if not found:
        kinds = " or ".join(kind.rpartition("/")[2] for kind in role.kinds[:3])
        raise InputError(f"{bag.path} has no topic of {role.what} ({kinds}). {_listing(bag)}")
    usual = ([topic for topic in found if _last(topic) == name] for name in role.usual)
    chosen = next(filter(None, usual), found)
    if len(chosen) > 1:
        raise InputError(
            f"{bag.path} has {role.what} on {', '.join(found)}: choose one with {role.flag}"
        )
    if len(found) > 1:
        _log.info(
            "%s from %s; %s chooses among %s", role.what, *chosen, role.flag, ", ".join(found)
        )
    return chosen[0]


def find_all(bag: Bag, role: Role, named: Sequence[str]) -> list[str]:
    return [find_topic(bag, role, name) for name in named] or candidates(bag, role)


def _named(bag: Bag, role: Role, topic: str) -> str:
    if topic not in bag.kinds:
        raise InputError(f"{role.flag}: {unknown('topic', topic, bag.kinds)}")
    if bag.kinds[topic] not in role.kinds:
        raise InputError(f"{role.flag}: {topic} is a {bag.kinds[topic]}, and not {role.what}")
    return topic


def _last(topic: str) -> str:
    return topic.rpartition("/")[2]


def _listing(bag: Bag) -> str:
    topics = [f"{topic} ({kind.rpartition('/')[2]})" for topic, kind in bag.kinds.items()]
    return f"It holds {', '.join(topics[:_MOST_LISTED])}{', …' * (len(topics) > _MOST_LISTED)}"
