"""Our reader beside the real rcl and rclpy."""

import re
from contextlib import contextmanager

import pytest
from support import ROOT

rclpy = pytest.importorskip("rclpy", reason="needs ROS 2 or the [ros] wheels")

from rclpy.signals import SignalHandlerOptions  # noqa: E402

from nmpc_ros.control.scenario.load import load_scenario  # noqa: E402
from nmpc_ros.core.settings.files import read_parameter_file, write_parameter_file  # noqa: E402
from nmpc_ros.ros.nodes.controller import ControllerNode  # noqa: E402

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TEXTS = {
    f"{page.name}-{number}": block
    for page in PAGES
    for number, block in enumerate(re.findall(r"```ya?ml\n(.*?)```", page.read_text("utf-8"), re.S))
} | {
    f"{folder}/{file.name}": file.read_text("utf-8")
    for folder in ("config", "examples")
    for file in sorted((ROOT / folder).glob("*.yaml"))
}


@contextmanager
def rcl_with(file):
    context, words = rclpy.Context(), ["--ros-args", "--params-file", str(file)]
    rclpy.init(args=words, context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        yield context
    finally:
        rclpy.shutdown(context=context)


def given_by_rcl(file, namespace="/"):
    with rcl_with(file) as context:
        node = rclpy.create_node(
            "nmpc_controller",
            context=context,
            namespace=namespace,
            start_parameter_services=False,
            automatically_declare_parameters_from_overrides=True,
        )
        given = {name: p.value for name, p in node.get_parameters_by_prefix("").items()}
        node.destroy_node()
    return given


def saved(tmp_path, text):
    (tmp_path / "mine.yaml").write_text(text.replace("@", "ros__parameters"), "utf-8")
    return tmp_path / "mine.yaml"


@pytest.mark.parametrize("name", TEXTS)
def test_rcl_takes_every_file_that_we_ship_or_show(name, tmp_path):
    (file := tmp_path / "shown.yaml").write_text(TEXTS[name], "utf-8")
    with rcl_with(file):
        assert read_parameter_file(file)
    if ".md" in name and "robot:" not in TEXTS[name]:
        load_scenario("robot", {"robot": "diff_drive"}, files=[file])


@pytest.mark.parametrize(
    ("namespace", "patterns", "winner"),
    [
        ("fleet/one", "/** /fleet/**", 2),
        ("fleet", "/** /fleet/**", 2),
        ("fleet2", "/** /fleet/**", 1),
        ("", "/** /fleet/**", 1),
        ("fleet/one", "/fleet/one/nmpc_controller /**", 2),
        ("fleet/one", "/** /fleet/one/nmpc_controller /**", 2),
        ("fleet/one", "/** /fleet/*/nmpc_controller /*/nmpc_controller", 2),
        ("fleet/one", "/** /fleet/**/one/* /fleet/* /**/two/**", 2),
        ("fleet/one", "/** /**/one/** /one/**", 2),
        ("fleet/one", "fleet/one/nmpc_controller nmpc_controller", 1),
        ("", "/** /**/nmpc_controller /*/nmpc_controller", 2),
    ],
)
def test_the_same_section_wins(tmp_path, namespace, patterns, winner):
    lines = [f"{p}: {{@: {{margin: {n}}}}}\n" for n, p in enumerate(patterns.split(), start=1)]
    file = saved(tmp_path, "".join(lines))
    assert given_by_rcl(file, f"/{namespace}")["margin"] == winner
    assert load_scenario(str(file), namespace=namespace).controller.margin == winner


def test_values_have_the_same_types(tmp_path):
    texts = ["1e3", "-.5", "+.5e-1", "5.", "010", "09", "0x10", "inf", "-.inf"]
    texts += ["Off", "'1'", "2020-01-01", "=", "1,5"]
    lines = [f"    v{number}: {text}\n" for number, text in enumerate(texts)]
    more = "    on: 1\n    a: {b: 1}\n    a: {c: 2, c: 3}\n---\n/**: {@: {d: !!str 4}}\n"
    file = saved(tmp_path, "/**:\n  @:\n" + "".join(lines) + more)
    ((_, ours),), theirs = read_parameter_file(file), given_by_rcl(file)
    assert len(ours) == len(texts) + 4
    assert repr(ours) == repr({name: theirs[name] for name in ours})


def test_text_that_we_write_stays_text(tmp_path):
    texts = {f"v{n}": text for n, text in enumerate(["y", "N", "1e3", "inf", "09", "", "on"])}
    write_parameter_file(tmp_path / "mine.yaml", {"/**": texts})
    assert texts.items() <= given_by_rcl(tmp_path / "mine.yaml").items()


def test_a_node_starts_with_empty_lists(tmp_path):
    text = "/**: {@: {robot: ackermann, goal: [], footprint: [], of_another_node: []}}"
    with rcl_with(saved(tmp_path, text)) as context:
        node = ControllerNode(context=context)
        settings, shown = node.settings, list(node.get_parameter("goal").value)
        node.destroy_node()
    assert (settings.goal, settings.footprint, shown) == ((), (), [])
