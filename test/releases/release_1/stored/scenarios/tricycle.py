"""A base of your own: one front wheel both drives and steers. tricycle.yaml names this file."""

import math

import casadi as ca
import numpy as np

from nmpc_ros import Model, WheeledBase, symbols

WHEELBASE, LOCK = 0.5, 0.8  # m, rad


def tricycle() -> WheeledBase:
    x, y, yaw, angle, wheel, steering = symbols("x y yaw angle wheel steering")
    forward, turning = wheel * ca.cos(angle), wheel * ca.sin(angle) / WHEELBASE
    rates = [forward * ca.cos(yaw), forward * ca.sin(yaw), turning, (steering - angle) / 0.15]
    return WheeledBase(
        model=Model([x, y, yaw, angle], [wheel, steering], rates),
        twist=lambda v, a: (v * math.cos(a), 0.0, v * math.sin(a) / WHEELBASE),
        inputs_for=lambda v, k: (v * np.hypot(1, WHEELBASE * k), np.arctan(WHEELBASE * k)),
        lower=[-0.4, -LOCK],
        upper=[1.0, LOCK],
        rates=[1.0, 2.0],
        turning_radius=WHEELBASE / math.tan(LOCK),
    )
