"""Parameter files, made from the one that nav2_bringup installs."""

from __future__ import annotations

from typing import Any

import yaml

from benchmarks.nav2.installation import share
from benchmarks.nav2.plant import DELAY, LAG, LENGTH, WIDTH

_SPEED, _YAW_RATE = 2.0, 1.57
_ACCELERATION, _YAW_ACCELERATION = 2.5, 3.2  # as the velocity smoother ships
_LOOK_AHEAD = 5.6  # m; MPPI's horizon of 2.8 s at full speed
_SMOOTHER_DELAY = 0.025  # s; half its period

_MPPI = {
    "vx_max": _SPEED,
    "wz_max": _YAW_RATE,
    "ax_max": _ACCELERATION,
    "ax_min": -_ACCELERATION,
    "az_max": _YAW_ACCELERATION,
    "vx_std": 0.5,
    "wz_std": 0.7,
    "prune_distance": _LOOK_AHEAD,
    # These two only cost it processor time.
    "visualize": False,
    "regenerate_noises": False,
    "CostCritic.consider_footprint": True,
    "GoalCritic.threshold_to_consider": _LOOK_AHEAD,
    "PathFollowCritic.threshold_to_consider": _LOOK_AHEAD,
    "PathAlignCritic.offset_from_furthest": 75,
}


class Parameters:
    """Nav2's shipped values, with the plant's footprint."""

    def __init__(self) -> None:
        shipped = share("nav2_bringup") / "params" / "nav2_params.yaml"
        self._nodes = yaml.safe_load(shipped.read_text())
        signs = (1, 1), (1, -1), (-1, -1), (-1, 1)
        corners = str([[x * LENGTH / 2, y * WIDTH / 2] for x, y in signs])
        for costmap in ("local_costmap", "global_costmap"):
            self.change(f"{costmap}/{costmap}", {"footprint": corners})

    def change(self, node: str, changes: dict[str, Any]) -> None:
        for name, value in changes.items():
            *groups, key = f"{node.replace('/', '.')}.ros__parameters.{name}".split(".")
            section = self._nodes
            for group in groups:
                section = section.setdefault(group, {})
            section[key] = value

    def text(self) -> str:
        return yaml.safe_dump(self._nodes, sort_keys=False)


def for_racing(open_loop: bool) -> Parameters:
    """One file for both controllers, at 2 m/s. We take our limits from MPPI's section.

    Without `open_loop` MPPI accelerates from the measured speed, which lags, and so more slowly.
    """
    file = Parameters()
    file.change("controller_server", {"FollowPath.open_loop": open_loop})
    file.change("controller_server", {f"FollowPath.{name}": v for name, v in _MPPI.items()})
    file.change(
        "local_costmap/local_costmap", {"width": 12, "height": 12, "update_frequency": 10.0}
    )
    file.change("global_costmap/global_costmap", {"update_frequency": 5.0})
    for costmap, layer in (("local_costmap", "voxel_layer"), ("global_costmap", "obstacle_layer")):
        changes = {
            f"{layer}.scan.obstacle_max_range": _LOOK_AHEAD,
            f"{layer}.scan.raytrace_max_range": _LOOK_AHEAD + 0.5,
            f"{layer}.scan.inf_is_valid": True,
            "inflation_layer.inflation_radius": 0.5,
            "inflation_layer.cost_scaling_factor": 5.0,
        }
        file.change(f"{costmap}/{costmap}", changes)
    fastest = {"max_velocity": [_SPEED, 0.0, _YAW_RATE], "min_velocity": [-0.5, 0.0, -_YAW_RATE]}
    file.change("velocity_smoother", fastest)
    # It would brake for either controller, and hide which of them keeps clear.
    file.change("collision_monitor", {"FootprintApproach.enabled": False})
    # Our launch file raises this for us, and MPPI must not lose a run to it.
    file.change("bt_navigator", {"default_server_timeout": 500})
    file.change("nmpc_controller", {"delay": DELAY + _SMOOTHER_DELAY, "lag": LAG, "approach": 2.0})
    return file
