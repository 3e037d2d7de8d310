"""Each parameter of release 1 keeps its name, its type and the values that it took."""

import pytest
from release_1 import ROBOTS, parameters_of

from nmpc_ros.control.scenario.load import load_scenario

NODES = ["nmpc_controller", "obstacle_node", "simulator", "recorder"]


def values_to_try(row):
    yield from row["accepted"]
    if "most" in row:
        rows, columns = row["most"]
        yield [float(number) for number in range(1, rows + 1) for _ in range(columns)]


@pytest.mark.parametrize("robot", ROBOTS)
@pytest.mark.parametrize("node", NODES)
def test_a_scenario_takes_the_ends_of_each_range_and_every_choice(node, robot):
    rows = parameters_of(node, robot)
    # Limits depend on each other, so the rest is as in a file of release 1, with a goal.
    others = {f"{node}.{name}": row["default"] for name, row in rows.items()} | {"robot": robot}
    others["nmpc_controller.goal"] = parameters_of(NODES[0], robot)["goal"]["accepted"][0]
    assert rows
    for name, row in rows.items():
        for value in values_to_try(row):
            taken = load_scenario("robot", others | {f"{node}.{name}": value}).parameters[node][
                name
            ]
            taken = list(taken) if isinstance(taken, tuple) else taken
            assert (taken, type(taken).__name__) == (value, row["type"]), name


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


@pytest.mark.parametrize("robot", ROBOTS)
def test_the_nodes_declare_them_with_their_types_and_ranges(bench, robot):
    from nmpc_ros.ros.nodes.controller import ControllerNode
    from nmpc_ros.ros.nodes.obstacles import ObstacleNode
    from nmpc_ros.ros.nodes.simulated.adapter import AdapterNode
    from nmpc_ros.ros.nodes.simulated.simulator import SimulatorNode

    nodes = [bench.add(kind, robot=robot) for kind in (ControllerNode, ObstacleNode, SimulatorNode)]
    nodes += [bench.add(AdapterNode)] if robot == "summit" else []
    for node in nodes:
        rows = parameters_of(node.get_name(), robot)
        assert rows
        faults = {name: descriptor_faults(node, row) for name, row in rows.items()}
        assert {name: found for name, found in faults.items() if found} == {}
