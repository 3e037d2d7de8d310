import ast
import re
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter

import pytest
from support import ROOT, environment

# From the bottom up. A package's own subpackages may use each other, but never in a circle.
PACKAGES = ["core", "robots", "perception", "navigation", "control", "io", "tools", "ros", "cli"]
ROS = ("rclpy", "launch", "launch_ros", "tf2_ros", "ament_index_python")


def imports():
    for path in (ROOT / "nmpc_ros").glob("*/**/*.py"):
        package = path.relative_to(ROOT / "nmpc_ros").parts[0]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = [alias.name for alias in node.names]
                for module in [node.module] if isinstance(node, ast.ImportFrom) else modules:
                    yield path, package, module.split(".")


def test_each_package_is_listed_says_what_belongs_in_it_and_has_its_tests():
    found = {path.parent.name: path for path in (ROOT / "nmpc_ros").glob("*/__init__.py")}
    assert sorted(found) == sorted(PACKAGES)
    for name, path in found.items():
        assert ast.get_docstring(ast.parse(path.read_text())), name
        assert any((ROOT / "test" / name).rglob("test_*.py")), name


def test_imports_point_down():
    upward = [
        (path.name, module)
        for path, package, module in imports()
        if module[0] == "nmpc_ros"
        and module[1:]
        and PACKAGES.index(module[1]) > PACKAGES.index(package)
    ]
    assert upward == []


def test_one_package_imports_ros():
    users = {package for _, package, m in imports() if m[0] in ROS or m[0].endswith("_msgs")}
    assert users == {"ros"}


def files_with(pattern):
    paths = (ROOT / "nmpc_ros").rglob("*.py")
    return [path.name for path in paths if re.search(pattern, path.read_text(), re.MULTILINE)]


def test_one_file_uses_the_private_parts_of_numba():
    """The others may use what `numba` itself exports, and llvmlite's documented binding."""
    submodules = r"(from|import) numba\.|from llvmlite(?! import binding\b)|import llvmlite"
    modules = r"(from numba import .*\b|\bnumba\.)(core|cpython|np|extending|_\w*[a-z])\b"
    attributes = r"\._library\b|get_call_template|pipeline_class|config\.CACHE_DIR"
    assert files_with(f"{submodules}|{modules}|{attributes}") == ["numba_internals.py"]


def test_one_file_uses_the_undocumented_parts_of_casadi():
    """They are its internal class names, its nodes' inner data and its serialised form."""
    calls = r"\.(class_name|find_functions|which_function|instruction_MX|instructions_sx)\("
    others = r"\.info\(\)|\.serialize\(\{|\b_casadi\b|(from|import) casadi\."
    assert files_with(f"{calls}|{others}") == ["casadi_internals.py"]


def test_no_modules_import_each_other_in_a_circle():
    needs = defaultdict(set)
    for path, _, module in imports():
        needs[path.relative_to(ROOT).with_suffix("").parts].add(tuple(module))
    assert ("nmpc_ros", "ros", "nodes", "base") in TopologicalSorter(needs).static_order()


def test_what_runs_on_a_robot_imports_no_simulator():
    pytest.importorskip("rclpy", reason="needs ROS 2 or the [ros] wheels")
    program = """
import sys
import nmpc_ros.cli.launch, nmpc_ros.ros.nodes.controller, nmpc_ros.ros.nodes.obstacles
import nmpc_ros.ros.bringup.graph, nmpc_ros.ros.nodes.recorder
assert len(nmpc_ros.ros.bringup.graph.describe("robot", {})) == 1
print([name for name in sys.modules if name.startswith("nmpc_ros")
       and {"tools", "simulated"} & set(name.split("."))])
"""
    output = subprocess.check_output([sys.executable, "-c", program], env=environment(), text=True)
    assert output == "[]\n"


def loaded_by(program, modules):
    """Those of `modules` that a fresh process holds after it."""
    program += f"\nimport sys; print(*sorted(sys.modules.keys() & {set(modules)}))"
    command = [sys.executable, "-c", program]
    return subprocess.check_output(command, env=environment(), text=True).split()


def test_a_launcher_holds_no_solver():
    assert loaded_by("import nmpc_ros.cli.launch", ["casadi", "numba"]) == []


def test_with_a_full_cache_driving_loads_neither_the_compiler_nor_scipys_algebra():
    program = "from nmpc_ros import Pilot; Pilot('robot', {'robot': 'diff_drive'})"
    heavy = ["matplotlib", "numba.np.linalg", "osqp", "scipy.linalg", "scipy.sparse"]
    loaded_by(program, heavy)  # it fills the cache
    assert loaded_by(program, heavy) == []
