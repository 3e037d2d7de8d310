import ast

from support import ROOT

# From the bottom up.
LAYERS = [
    *("arrays", "errors", "settings", "ocp", "kernels", "integrators", "qp", "solvers"),
    *(
        "robots",
        "cases",
        "world",
        "navigation",
        "control",
        "physics",
        "sim",
        "nodes",
        "bringup",
        "cli",
    ),
]


def imports():
    for path in (ROOT / "nmpc_ros").rglob("*.py"):
        layer = path.relative_to(ROOT / "nmpc_ros").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom) and not layer.startswith("__"):
                modules = [alias.name for alias in node.names]
                for module in [node.module] if isinstance(node, ast.ImportFrom) else modules:
                    yield path, layer, module.split(".")


def test_imports_point_down():
    upward = [
        (path.name, module)
        for path, layer, module in imports()
        if module[0] == "nmpc_ros" and module[1:] and LAYERS.index(module[1]) > LAYERS.index(layer)
    ]
    assert upward == []


def test_only_the_nodes_import_ros():
    users = {layer for _, layer, m in imports() if m[0] == "rclpy" or m[0].endswith("_msgs")}
    assert users == {"nodes"}
