"""Writes the tables of parameters.md from the declarations: `make docs`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from nmpc_ros.control.scenario.load import RecorderSettings
from nmpc_ros.control.scenario.simulator_settings import simulator_defaults
from nmpc_ros.control.settings import default_settings
from nmpc_ros.core.settings.declare import declarations, values
from nmpc_ros.perception.settings import ObstacleSettings
from nmpc_ros.robots.registry import ROBOTS

PAGE = Path(__file__).with_suffix(".md")
_MARK = "<!-- `make docs` writes everything below from the declarations in the code. -->\n"


def _rows(settings: Any) -> dict[str, str]:
    rows, defaults = {}, values(settings)
    for name, rule in declarations(settings).items():
        value = defaults[name]
        shown = list(value) if isinstance(value, tuple) else str(value).lower()
        shown = f"{value:.4g}" if isinstance(value, float) else shown
        live = "yes" if rule.live else "no"
        default = f"`{shown}` {rule.unit}".strip() if shown else ""
        cells = f"`{name}`", default, rule.allowed, live, rule.description
        rows[name] = f"| {' | '.join(cells)} |"
    return rows


def _table(title: str, rows: dict[str, str], base: dict[str, str] | None = None) -> str:
    """With a `base`, only what differs from that."""
    base = base or {}
    absent = ", ".join(f"`{name}`" for name in base if name not in (*rows, "robot"))
    lines = ["| Parameter | Default | Allowed | Live | Meaning |", "|---" * 5 + "|"]
    lines += [
        row for name, row in rows.items() if name != "robot" or not base if row != base.get(name)
    ]
    note = f"It has no {absent}.\n\n" if absent else ""
    return f"\n## {title}\n\n{note}" + "\n".join(lines) + "\n"


def page() -> str:
    robots = {name: _rows(default_settings({"robot": name})) for name in ROBOTS}
    own = {name: _rows(ROBOTS[name]().default_tuning) for name in ("summit", "diff_drive")}
    common = {name: row for name, row in robots["summit"].items() if name not in own["summit"]}
    drive, plant = robots.pop("diff_drive"), _rows(simulator_defaults({}))
    arm = f"{PAGE.parents[1]}/examples/arm.py:arm"
    # One term of the arm shows the pattern, which systems.md explains.
    others = "calm.", "effort.", "torque.", "speed."
    left_out = {n for n in _rows(default_settings({"robot": arm})) if n.startswith(others)}
    left_out.add("robot")
    system, its_plant = (
        {name: row for name, row in _rows(defaults({"robot": arm})).items() if name not in left_out}
        for defaults in (default_settings, simulator_defaults)
    )
    tables = [
        _table("nmpc_controller", common),
        _table("Robot `summit`", robots.pop("summit"), common),
        _table("Robot `diff_drive`", drive, common),
        *(
            _table(f"Robot `{n}`, compared with `diff_drive`", robots.pop(n), drive)
            for n in ("ackermann", "omni")
        ),
        *(_table(f"Robot `{name}`", rows, common) for name, rows in robots.items()),
        _table("A `Problem`, such as examples/arm.py", system, common),
        _table("obstacle_node", _rows(ObstacleSettings())),
        _table("simulator", plant),
        *(
            _table(f"simulator, robot `{n}`", _rows(simulator_defaults({"robot": n})), plant)
            for n in robots
        ),
        _table("simulator, a `Problem`", its_plant, plant),
        _table("recorder", _rows(RecorderSettings())),
    ]
    return PAGE.read_text("utf-8").partition(_MARK)[0] + _MARK + "".join(tables)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
