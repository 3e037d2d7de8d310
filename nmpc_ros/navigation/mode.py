"""The states that the diagnostics report."""

from enum import Enum


class Mode(Enum):
    IDLE = "idle"  # no goal
    WAITING = "waiting"  # for the first odometry or obstacles
    DRIVING = "driving"
    COASTING = "coasting"  # on the last checked plan
    STOPPED = "stopped"  # or braking, for the reason given; it resumes when it can
    STALLED = "stalled"  # no progress; it stands if the path is blocked, and else keeps trying
    REACHED = "reached"
    MISSED = "missed"
