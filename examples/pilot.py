"""Drive without ROS. A few lines stand in for the robot: replace them with your own drivers."""

import cmath

import numpy as np

from nmpc_ros import Pilot

PILLAR, RADIUS = 3 + 0.1j, 0.4  # m
ANGLES = np.radians(np.arange(-135, 135))


def laser(place: complex, yaw: float) -> np.ndarray:
    centre = (PILLAR - place) * np.exp(-1j * (yaw + ANGLES))
    is_hit = (abs(centre.imag) < RADIUS) & (centre.real > 0)
    return np.where(is_hit, centre.real - np.sqrt(abs(RADIUS**2 - centre.imag**2)), np.inf)


def main() -> None:
    pilot = Pilot("robot", {"robot": "diff_drive", "limits.speed": 0.8, "lag": 0.01})
    pilot.follow([6.0, 0.0], 1.57)
    now, place, yaw, speed, yaw_rate = 0.0, 0j, 0.0, 0.0, 0.0
    while pilot.state not in ("reached", "missed", "stalled"):
        pilot.odometry(now, place.real, place.imag, yaw, speed, 0.0, yaw_rate)
        pilot.scan(
            now,
            laser(place, yaw),
            angle_min=ANGLES[0],
            angle_increment=ANGLES[1] - ANGLES[0],
            range_min=0.05,
            range_max=8.0,
        )
        speed, yaw_rate = pilot.command(now)  # send these to the motors,
        pilot.prepare()  # and then do the next cycle's work ahead

        place += cmath.rect(pilot.period * speed, yaw)
        now, yaw = now + pilot.period, yaw + pilot.period * yaw_rate
    print(f"{pilot.state}: {pilot.reason}, at ({place.real:.2f}, {place.imag:.2f}) in {now:.1f} s")


if __name__ == "__main__":
    main()
