"""A picture for each cycle: what the robot knew, what it planned, and why it braked."""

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
from nmpc_ros.tools.replay.plan_view import LEGEND, PALETTE, SIDE, Ink, draw_from_above
from nmpc_ros.tools.replay.source import Moment

_PANEL, _GAP, _CHARTS_FROM = 330, 12, 150  # pixels
_HISTORY = 6.0  # s in the charts
_QUICKEST = 20  # ms for a picture; viewers slow down any quicker one
_MOST_CHARTS = 4
WORRIES = Mode.COASTING, Mode.STOPPED, Mode.STALLED, Mode.MISSED


class Animation:
    """Each picture goes to the file at once, so that a long bag takes no more memory."""

    def __init__(self, path: Path, controller: Cycle) -> None:
        self._path, self._controller, period = path, controller, controller.settings.period
        self._file: BinaryIO | None = None
        path.unlink(missing_ok=True)  # an earlier replay's must not pass for this one's
        self._duration = max(round(100 * period) * 10, _QUICKEST)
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

    def add(self, time: float, moment: Moment, command: Array, *, is_shown: bool) -> None:
        sent = np.full(len(command), np.nan) if moment.sent is None else moment.sent
        self._history.append([time, *command.tolist(), *sent.tolist()])
        if not is_shown:
            return
        picture = Image.new("P", (self._left + self._width, SIDE), Ink.PAPER)
        picture.putpalette(PALETTE)
        pen = ImageDraw.Draw(picture)
        if self._left and isinstance(self._controller, Controller):
            picture.paste(draw_from_above(self._controller, moment.view))
        self._tell(pen, time, moment)
        self._chart(pen, len(command))
        if self._file is None:
            self._file = self._path.open("wb")
            self._file.writelines(GifImagePlugin.getheader(picture, info={"loop": 0})[0])
        self._file.writelines(GifImagePlugin.getdata(picture, duration=self._duration))

    def _tell(self, pen: ImageDraw.ImageDraw, time: float, moment: Moment) -> None:
        health, left = self._controller.health, self._left + _GAP
        lines = [(f"{time:.2f} s", Ink.TEXT)]
        ink = Ink.OCCUPIED if health.mode in WORRIES else Ink.TEXT
        lines += [(line, ink) for line in textwrap.wrap(health.headline, self._width // 7)[:3]]
        if moment.headline not in ("", health.headline):
            told = textwrap.wrap(f"recorded: {moment.headline}", self._width // 7)
            lines += [(line, Ink.RECORDED) for line in told[:2]]
        for number, (line, ink) in enumerate(lines):
            self._write(pen, (left, 6 + 15 * number), line, ink)
        entries = [*LEGEND * bool(self._left), ("recorded", Ink.RECORDED)]
        for number, (name, ink) in enumerate(entries):
            x, y = left + 80 * (number % 4), _CHARTS_FROM - 44 + 17 * (number // 4)
            pen.rectangle((x, y + 3, x + 9, y + 12), ink, Ink.EDGE)
            self._write(pen, (x + 13, y), name, Ink.TEXT)

    def _chart(self, pen: ImageDraw.ImageDraw, count: int) -> None:
        """The commands so far, and after the line for now those of the plan."""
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
            curves = [(past, rows[:, 1 + count + index], Ink.RECORDED, 4)]
            curves.append((past, rows[:, 1 + index], Ink.ROBOT, 1))
            if plan is not None and is_planning:
                inputs = plan.inputs[: max(int(ahead / settings.step), 1), index]
                curves.append((settings.step * np.arange(len(inputs)), inputs, Ink.PLAN, 2))
            most = max(np.nanmax(np.abs(np.concatenate([curve[1] for curve in curves]))), 0.1)
            scale, middle = (height - 26) / 2 / most, top + (height - 22) / 2
            now = left + width * _HISTORY / (_HISTORY + ahead)
            pen.rectangle((left, top, left + width, top + height - 22), None, Ink.EDGE)
            pen.line((left, middle, left + width, middle), Ink.UNSEEN)
            pen.line((now, top, now, top + height - 22), Ink.EDGE)
            for times, numbers, ink, thickness in curves:
                points = np.column_stack(
                    [now + times * (now - left) / _HISTORY, middle - scale * numbers]
                )
                pen.line(
                    points[np.isfinite(numbers) & (times >= -_HISTORY)].ravel().tolist(),
                    ink,
                    thickness,
                )
            label = f"{name.removesuffix('_command')} {rows[-1, 1 + index]:.2f}"
            self._write(pen, (left, top - 16), label, Ink.TEXT)

    def _write(self, pen: ImageDraw.ImageDraw, place: tuple[int, int], text: str, ink: Ink) -> None:
        """Word by word from a store, since setting type takes longer than all else."""
        x, y = place
        for word in text.split():
            if word not in self._words:
                if len(self._words) > 5000:
                    self._words.clear()
                self._words[word] = Image.new("1", (round(self._font.getlength(word, "1")) + 4, 16))
                ImageDraw.Draw(self._words[word]).text((0, 0), word, 1, self._font)
            pen.bitmap((x, y), self._words[word], ink)
            x += self._words[word].width
