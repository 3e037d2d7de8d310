"""A GIF frame for each cycle: what the robot knew, what it planned, and why it braked."""

from __future__ import annotations

import textwrap
from collections import deque
from pathlib import Path
from typing import BinaryIO

import numpy as np
from matplotlib import get_data_path
from PIL import GifImagePlugin, Image, ImageDraw, ImageFont

from nmpc_ros.control.controller import Controller
from nmpc_ros.control.cycle import Cycle
from nmpc_ros.core.arrays import Array
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.tools.replay.plan_view import LEGEND, PALETTE, SIDE, Colour, draw_from_above
from nmpc_ros.tools.replay.source import RecordedCycle

_PANEL, _GAP, _CHARTS_FROM = 330, 12, 150  # pixels
_HISTORY = 6.0  # s in the charts
_SHORTEST_FRAME = 20  # ms; GIF viewers slow down any shorter frame
_MOST_CHARTS = 4
STOP_MODES = Mode.COASTING, Mode.STOPPED, Mode.STALLED, Mode.MISSED


class Animation:
    """Each frame is written at once, so that a long bag takes no more memory."""

    def __init__(self, path: Path, controller: Cycle) -> None:
        self._path, self._controller, period = path, controller, controller.settings.period
        self._file: BinaryIO | None = None
        path.unlink(missing_ok=True)  # an earlier replay's must not pass for this one's
        self._duration = max(round(100 * period) * 10, _SHORTEST_FRAME)
        self._history: deque[list[float]] = deque(maxlen=max(round(_HISTORY / period), 2))
        self._left = SIDE if controller.system.is_mobile else 0
        self._width = _PANEL if self._left else 2 * _PANEL
        font = Path(get_data_path(), "fonts/ttf/DejaVuSans.ttf")
        self._font = ImageFont.truetype(str(font), 12)
        self._words: dict[str, Image.Image] = {}

    def close(self) -> None:
        if self._file:
            self._file.write(b";")
            self._file.close()

    def add(self, time: float, recorded: RecordedCycle, command: Array, *, is_shown: bool) -> None:
        sent = np.full(len(command), np.nan) if recorded.sent is None else recorded.sent
        self._history.append([time, *command.tolist(), *sent.tolist()])
        if not is_shown:
            return
        picture = Image.new("P", (self._left + self._width, SIDE), Colour.BACKGROUND)
        picture.putpalette(PALETTE)
        draw = ImageDraw.Draw(picture)
        if self._left and isinstance(self._controller, Controller):
            picture.paste(draw_from_above(self._controller, recorded.view))
        self._draw_status(draw, time, recorded)
        self._draw_charts(draw, len(command))
        if self._file is None:
            self._file = self._path.open("wb")
            self._file.writelines(GifImagePlugin.getheader(picture, info={"loop": 0})[0])
        self._file.writelines(GifImagePlugin.getdata(picture, duration=self._duration))

    def _draw_status(self, draw: ImageDraw.ImageDraw, time: float, recorded: RecordedCycle) -> None:
        health, left = self._controller.health, self._left + _GAP
        lines = [(f"{time:.2f} s", Colour.TEXT)]
        colour = Colour.OCCUPIED if health.mode in STOP_MODES else Colour.TEXT
        lines += [(line, colour) for line in textwrap.wrap(health.headline, self._width // 7)[:3]]
        if recorded.headline not in ("", health.headline):
            text = textwrap.wrap(f"recorded: {recorded.headline}", self._width // 7)
            lines += [(line, Colour.RECORDED) for line in text[:2]]
        for number, (line, colour) in enumerate(lines):
            self._write(draw, (left, 6 + 15 * number), line, colour)
        entries = [*LEGEND * bool(self._left), ("recorded", Colour.RECORDED)]
        for number, (name, colour) in enumerate(entries):
            x, y = left + 80 * (number % 4), _CHARTS_FROM - 44 + 17 * (number // 4)
            draw.rectangle((x, y + 3, x + 9, y + 12), colour, Colour.EDGE)
            self._write(draw, (x + 13, y), name, Colour.TEXT)

    def _draw_charts(self, draw: ImageDraw.ImageDraw, count: int) -> None:
        """Plot past commands to the left of the vertical line, and planned ones to its right."""
        rows, plan, settings = (
            np.array(self._history),
            self._controller.plan,
            self._controller.settings,
        )
        left, width, ahead = self._left + _GAP, self._width - 2 * _GAP, _HISTORY / 3
        height = (SIDE - _CHARTS_FROM) // min(count, _MOST_CHARTS)
        is_planning = plan is not None and self._controller.mode in (Mode.DRIVING, Mode.REACHED)
        for index, name in enumerate(self._controller.system.model.input_names[:_MOST_CHARTS]):
            top, past = _CHARTS_FROM + index * height + 16, rows[:, 0] - rows[-1, 0]
            curves = [(past, rows[:, 1 + count + index], Colour.RECORDED, 4)]
            curves.append((past, rows[:, 1 + index], Colour.ROBOT, 1))
            if plan is not None and is_planning:
                inputs = plan.inputs[: max(int(ahead / settings.step), 1), index]
                curves.append((settings.step * np.arange(len(inputs)), inputs, Colour.PLAN, 2))
            most = max(np.nanmax(np.abs(np.concatenate([curve[1] for curve in curves]))), 0.1)
            scale, middle = (height - 26) / 2 / most, top + (height - 22) / 2
            now = left + width * _HISTORY / (_HISTORY + ahead)
            draw.rectangle((left, top, left + width, top + height - 22), None, Colour.EDGE)
            draw.line((left, middle, left + width, middle), Colour.UNSEEN)
            draw.line((now, top, now, top + height - 22), Colour.EDGE)
            for times, numbers, colour, thickness in curves:
                points = np.column_stack(
                    [now + times * (now - left) / _HISTORY, middle - scale * numbers]
                )
                draw.line(
                    points[np.isfinite(numbers) & (times >= -_HISTORY)].ravel().tolist(),
                    colour,
                    thickness,
                )
            label = f"{name.removesuffix('_command')} {rows[-1, 1 + index]:.2f}"
            self._write(draw, (left, top - 16), label, Colour.TEXT)

    def _write(
        self, draw: ImageDraw.ImageDraw, place: tuple[int, int], text: str, colour: Colour
    ) -> None:
        """Each word's bitmap is cached, since rendering text is the slowest part of a frame."""
        x, y = place
        for word in text.split():
            if word not in self._words:
                if len(self._words) > 5000:
                    self._words.clear()
                self._words[word] = Image.new("1", (round(self._font.getlength(word, "1")) + 4, 16))
                ImageDraw.Draw(self._words[word]).text((0, 0), word, 1, self._font)
            draw.bitmap((x, y), self._words[word], colour)
            x += self._words[word].width
