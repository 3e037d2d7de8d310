"""Where the package's scenarios and resources are."""

from __future__ import annotations

from pathlib import Path


def share_folder() -> Path:
    """The checkout when running from one; otherwise share/nmpc_ros of the install prefix."""
    package = Path(__file__).resolve().parents[2]
    if (package.parent / "package.xml").is_file():
        return package.parent
    for prefix in package.parents:
        if (prefix / "share/nmpc_ros/package.xml").is_file():
            return prefix / "share/nmpc_ros"
    raise FileNotFoundError(f"no share/nmpc_ros above {package}: install nmpc_ros again")
