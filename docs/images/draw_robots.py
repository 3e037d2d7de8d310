"""Draws robots.gif from three runs in MuJoCo. With no display, set MUJOCO_GL=osmesa."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import mujoco
import numpy as np
from PIL import Image, ImageDraw

from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.tools.sim.closed_loop import ClosedLoop
from nmpc_ros.tools.sim.physics.mujoco_plant import MujocoPlant

_SIZE, _FRAME, _SECONDS = (300, 230), 0.08, 10.0
# The scenario, its changes, and the camera's distance, azimuth and elevation.
_SHOTS: list[tuple[str, dict[str, object], tuple[float, float, float]]] = [
    ("summit_avoidance", {}, (3.2, 35, -30)),
    ("quadrotor_tracking", {"schedule": [4, 1.5, 1.5, 1.5]}, (2.2, 130, -18)),
    ("pendulum_swingup", {}, (2.2, 90, -8)),
]


def _scenery(plant: MujocoPlant) -> mujoco.MjModel:
    spec = plant.spec.copy()
    shades = {"rgb1": [0.93] * 3, "rgb2": [0.8, 0.82, 0.85], "width": 64, "height": 64}
    kinds, checker = mujoco.mjtTexture, mujoco.mjtBuiltin.mjBUILTIN_CHECKER
    spec.add_texture(name="tiles", type=kinds.mjTEXTURE_2D, builtin=checker, **shades)
    sky = {"builtin": mujoco.mjtBuiltin.mjBUILTIN_FLAT, "rgb1": [1] * 3, "rgb2": [1] * 3}
    spec.add_texture(name="sky", type=kinds.mjTEXTURE_SKYBOX, width=8, height=8, **sky)
    spec.add_material(name="tiles", texuniform=True).textures[1] = "tiles"
    spec.visual.headlight.ambient = [0.55] * 3
    for geom in spec.geoms:
        if geom.name == "floor":
            geom.material = "tiles"
        elif geom.name.startswith("obstacle"):
            geom.rgba = [0.85, 0.45, 0.05, 1]
        elif geom.contype:
            geom.group = 3  # hidden
    return spec.compile()


def _frames(
    name: str, changes: dict[str, object], view: tuple[float, float, float]
) -> Iterator[Image.Image]:
    loop = ClosedLoop(load_scenario(name, changes), engine="mujoco")
    plant, camera = loop.simulator.plant, mujoco.MjvCamera()
    assert isinstance(plant, MujocoPlant)
    model = _scenery(plant)
    data, (camera.distance, camera.azimuth, camera.elevation) = mujoco.MjData(model), view
    with mujoco.Renderer(model, _SIZE[1], _SIZE[0]) as renderer:
        for time in np.arange(0, _SECONDS, _FRAME).tolist():
            truth = loop.run(until=time).samples[-1].truth
            data.qpos[:] = plant.data.qpos
            mujoco.mj_forward(model, data)
            lag = np.clip(0.7 * (camera.lookat - (truth.x, truth.y, truth.z)), -0.5, 0.5) * (
                time > 0
            )
            camera.lookat[:] = lag + np.array([truth.x, truth.y, truth.z])
            renderer.update_scene(data, camera)
            image = Image.fromarray(renderer.render())
            ImageDraw.Draw(image).text((8, 6), name, fill="black", font_size=13)
            yield image


if __name__ == "__main__":
    panels = [
        [
            np.pad(np.asarray(frame), ((0, 0), (2, 2), (0, 0)), constant_values=255)
            for frame in _frames(*shot)
        ]
        for shot in _SHOTS
    ]
    frames = [Image.fromarray(np.hstack(row)) for row in zip(*panels, strict=True)]
    palette = frames[len(frames) // 3].quantize(48, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(
        Path(__file__).with_name("robots.gif"),
        save_all=True,
        append_images=rest,
        duration=1e3 * _FRAME,
        loop=0,
    )
