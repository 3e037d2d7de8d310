"""rclpy's private parts are used in one file, and only in the versions that were tested."""

import ast
import subprocess
import sys

import pytest
from support import ROOT, environment

pytest.importorskip("rclpy", reason="needs ROS 2 or the [ros] wheels")

from ros_support import HANG

from nmpc_ros import InputError
from nmpc_ros.ros.nodes.rclpy_internals import require_tested_version

PRIVATE_MODULES = "rclpy.impl", "rclpy._", "rclpy.type_support", "rclpy.waitable"
UNDERSCORED_BY_PYTHON = {"_replace", "_asdict", "_fields", "_exit"}
UNDOCUMENTED = {"handle", "notify_execute", "srv_type", "wait_for_ready_callbacks", "Impl"}


def sources():
    return {path: ast.parse(path.read_text()) for path in (ROOT / "nmpc_ros/ros").rglob("*.py")}


def names_defined_in(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            yield getattr(node, "attr", getattr(node, "id", ""))


def test_no_other_file_uses_them():
    """An attribute with an underscore that our own code never defines must be rclpy's."""
    trees = sources()
    own = UNDERSCORED_BY_PYTHON.union(*map(names_defined_in, trees.values()))

    def is_private(node):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            return any((prefix + alias.name).startswith(PRIVATE_MODULES) for alias in node.names)
        name = node.attr if isinstance(node, ast.Attribute) else ""
        return name in UNDOCUMENTED or (name[:1] == "_" != name[1:2] and name not in own)

    users = [path.name for path, tree in trees.items() if any(map(is_private, ast.walk(tree)))]
    assert users == ["rclpy_internals.py"]


def state_version(folder, version):
    """The metadata that ament installs beside rclpy."""
    (info := folder / f"rclpy-{version}.egg-info").mkdir()
    (info / "PKG-INFO").write_text(f"Metadata-Version: 2.1\nName: rclpy\nVersion: {version}\n")
    return folder


@pytest.mark.parametrize("version", ["3.3.7", "3.3.21", "7.1.1", "7.1.99", "9.1.4", "10.0.10"])
def test_any_patch_release_of_a_supported_distribution_is_accepted(tmp_path, monkeypatch, version):
    monkeypatch.syspath_prepend(state_version(tmp_path, version))
    require_tested_version()


@pytest.mark.parametrize("version", ["1.0.13", "3.30.0", "4.1.7", "7.10.0", "9.2.0", "11.0.0"])
def test_any_other_version_is_refused(tmp_path, monkeypatch, version):
    monkeypatch.syspath_prepend(state_version(tmp_path, version))
    with pytest.raises(InputError, match=rf"rclpy {version} is not .* Jazzy \(rclpy 7.1\)"):
        require_tested_version()


def test_an_rclpy_that_states_no_version_runs_with_a_warning(monkeypatch, caplog):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "path", [])
        require_tested_version()
    assert "cannot tell" in caplog.text


def test_a_node_ends_with_that_message_and_no_traceback(tmp_path):
    command = [sys.executable, "-m", "nmpc_ros.ros.nodes", "controller"]
    options = {"capture_output": True, "text": True, "timeout": HANG}
    folder = state_version(tmp_path, "11.0.0")  # -m puts the working folder first on the path
    result = subprocess.run(command, cwd=folder, env=environment(), **options)
    assert result.returncode == 2
    assert result.stderr.startswith("error: rclpy 11.0.0 is not supported")
