"""Each released parameter keeps its name, its type and the values that it took."""

import pytest
from releases import ARM, RELEASES, ROBOTS, located, parameters_of
from support import thorough

from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.core.settings.declare import declarations, updated, values
from nmpc_ros.ros.nav2.costmap import CostmapSettings
from nmpc_ros.ros.nav2.settings import server_defaults

NODES = ["nmpc_controller", "obstacle_node", "simulator", "recorder"]
EVERY_ROBOT = [(release, robot) for release in RELEASES for robot in ROBOTS]
EVERY_ROBOT.append(thorough("release_2", ARM))  # each value runs its file again


def values_to_try(row):
    yield from row["accepted"]
    if "most" in row:
        rows, columns = row["most"]
        yield [float(number) for number in range(1, rows + 1) for _ in range(columns)]


def assert_is_taken(taken, value, row):
    taken = list(taken) if isinstance(taken, tuple) else taken
    kind = "str" if row["type"] == "list" and isinstance(value, str) else row["type"]
    assert (taken, type(taken).__name__) == (value, kind), row["name"]


@pytest.mark.parametrize(("release", "robot"), EVERY_ROBOT)
@pytest.mark.parametrize("node", NODES)
def test_a_scenario_takes_the_ends_of_each_range_and_every_choice(node, release, robot):
    rows = parameters_of(release, node, robot)
    # Limits depend on each other, so the rest is as in a file of that release, with a goal.
    others = {f"{node}.{name}": row["default"] for name, row in rows.items()}
    others["robot"] = located(robot)
    if goal := parameters_of(release, NODES[0], robot).get("goal"):
        others["nmpc_controller.goal"] = goal["accepted"][0]
    assert rows
    for name, row in rows.items():
        for value in values_to_try(row):
            scenario = load_scenario("robot", others | {f"{node}.{name}": value})
            assert_is_taken(scenario.parameters[node][name], value, row)


@pytest.mark.parametrize("node", ["controller_server", "local_costmap"])
def test_the_nodes_in_nav2_have_the_usual_parameters_and_their_own(node):
    is_server = node == "controller_server"
    settings = server_defaults({}) if is_server else CostmapSettings()
    usual = parameters_of("release_2", NODES[0] if is_server else NODES[1], "diff_drive")
    own, rules = parameters_of("release_2", node, "diff_drive"), declarations(settings)
    assert own
    assert usual.keys() | own.keys() <= rules.keys()
    for name, row in own.items():
        assert rules[name].live >= row["live"], name
        for value in values_to_try(row):
            assert_is_taken(values(updated(settings, {name: value}))[name], value, row)


def descriptor_faults(node, row):
    if not node.has_parameter(row["name"]):
        return ["is gone"]
    descriptor, faults = node.describe_parameter(row["name"]), []
    codes = {"bool": 1, "int": 2, "float": 3, "str": 4, "list": 8}  # rcl_interfaces/ParameterType
    if node.get_parameter(row["name"]).type_.value != codes[row["type"]]:
        faults.append("has another type")
    if row["live"] and "not live" in descriptor.additional_constraints:
        faults.append("is no longer live")
    for span in (*descriptor.integer_range, *descriptor.floating_point_range):
        if span.from_value > row["range"][0] or span.to_value < row["range"][1]:
            faults.append("has a narrower range")
    return faults


@pytest.mark.parametrize("robot", [*ROBOTS, ARM])
def test_the_nodes_declare_them_with_their_types_and_ranges(bench, robot):
    from nmpc_ros.ros.nodes.controller import ControllerNode
    from nmpc_ros.ros.nodes.obstacles import ObstacleNode
    from nmpc_ros.ros.nodes.simulated.adapter import AdapterNode
    from nmpc_ros.ros.nodes.simulated.simulator import SimulatorNode

    kinds = ControllerNode, ObstacleNode, SimulatorNode
    nodes = [bench.add(kind, robot=located(robot)) for kind in kinds]
    nodes += [bench.add(AdapterNode)] if robot == "summit" else []
    for node in nodes:
        rows = [row for r in RELEASES for row in parameters_of(r, node.get_name(), robot).values()]
        assert rows
        assert [
            (row["name"], fault) for row in rows for fault in descriptor_faults(node, row)
        ] == []
