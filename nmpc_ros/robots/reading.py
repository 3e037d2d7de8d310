"""A user system's measured states, and which topic may give which of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError, unknown

STATE_TOPICS = "state", "joint_states", "odom"
# The names of the states that `odom` gives.
POSITION, ANGLES, QUATERNION = ("x", "y", "z"), ("roll", "pitch", "yaw"), ("qx", "qy", "qz", "qw")
WORLD_VELOCITY, BODY_VELOCITY = ("vx", "vy", "vz"), ("speed", "sideways_speed", "upward_speed")
BODY_RATES = "roll_rate", "pitch_rate", "yaw_rate"


class Reading(NamedTuple):
    stamp: float
    values: Array  # one for each state; NaN if it was not measured
    topic: str = "state"


class Wiring(NamedTuple):
    measured: list[int]  # in the order of the topic `state`
    topics: dict[str, list[int]]  # the states that each may give


def quaternion_in(names: Sequence[str]) -> list[int]:
    """The indices of qx, qy, qz and qw among the states; empty unless all four exist."""
    return [names.index(name) for name in QUATERNION] if set(QUATERNION) <= set(names) else []


def wiring_of(names: Sequence[str], state_topics: str, measured: str) -> Wiring:
    """Parse the two parameters. An empty `measured` means all that the topics can give."""
    topics = _words("state_topics", state_topics, "topic", STATE_TOPICS)
    if not topics:
        raise InputError(f"state_topics needs one or more of {', '.join(STATE_TOPICS)}")
    quaternion = {*QUATERNION} if quaternion_in(names) else set()
    of_odom = {*POSITION, *ANGLES, *WORLD_VELOCITY, *BODY_VELOCITY, *BODY_RATES, *quaternion}
    chosen = _words("measured", measured, "state", names)
    if 0 < len(quaternion & set(chosen)) < 4:
        raise InputError(f"measured needs all of {', '.join(QUATERNION)}, or none")
    if topics == ["odom"]:
        chosen = chosen or [name for name in names if name in of_odom]
        if others := [name for name in chosen or names if name not in of_odom]:
            raise InputError(f"odom gives no state named {', '.join(others)}")
    rows = [names.index(name) for name in chosen or names]
    given = {t: [i for i in rows if t != "odom" or names[i] in of_odom] for t in topics}
    return Wiring(rows, {topic: states for topic, states in given.items() if states})


def _words(parameter: str, text: str, kind: str, choices: Sequence[str]) -> list[str]:
    words = text.replace(",", " ").split()
    for word in words:
        if word not in choices:
            raise InputError(f"{parameter}: {unknown(kind, word, choices)}")
        if words.count(word) > 1:
            raise InputError(f"{parameter} names {word} twice")
    return words
