import pytest
from support import ROOT

from nmpc_ros import InputError
from nmpc_ros.control.scenario.load import load_scenario, shipped_scenarios
from nmpc_ros.core.settings.files import write_parameter_file

TEXT = """\
nmpc_controller:
  ros__parameters:
    goal: [7, 1.5]
    margin: 1e-1
    horizon: 20.0
    weights: {across: 5}
    limits.speed: 1
"""


def load(tmp_path, content, **options):
    path = tmp_path / "mine.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_scenario(str(path), **options)


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("nmpc_controller", "/**"),
        TEXT.replace("nmpc_controller", "/**/nmpc_controller"),
        TEXT.replace("nmpc_controller", "/nmpc_controller"),
        TEXT + "    use_sim_time: false\namcl:\n  ros__parameters: {alpha1: 0.2}\n",
    ],
    ids=range(8),
)
def test_files_as_people_save_them(tmp_path, content):
    settings = load(tmp_path, content).controller
    found = settings.goal, settings.margin, settings.horizon, settings.tuning.weights.across
    assert repr(found) == "((7.0, 1.5), 0.1, 20, 5.0)"
    assert settings.tuning.limits.speed == 1


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("margin", "margn", "unknown parameter 'margn'. Did you mean 'margin'"),
        ("1e-1", "-1", "margin must be a number from 0 to 10 m, not -1"),
        ("1e-1", ".nan", "margin must be a number"),
        ("1e-1", "0,1", "margin must be a number"),
        ("1e-1", "true", "margin must be a number"),
        ("20.0", "20.5", "horizon must be a whole number"),
        ("[7, 1.5]", "[7]", r"goal must be \[x, y\]"),
        ("20.0", "5000", "horizon must be a whole number from 2 to 1000"),
        ("margin: 1e-1", "robot: diffdrive", "Did you mean 'diff_drive'"),
        ("margin: 1e-1", "robot: mine.py:base", "there is no file"),
        ("margin: 1e-1", "lag: 0.1", "a parameter of simulator"),
        ("speed: 1", "min_speed: 0.9", "must not be below limits.min_speed"),
        ("margin: 1e-1", "avoidance: potential", "a parameter of obstacle_node"),
        ("margin: 1e-1", "goal: [1, 1]", "line 4: 'goal' is given twice"),
        ("    margin", "\tmargin", "line 4.*tab"),
        ("ros__", "ros_", "two underscores"),
        ("nmpc_controller", "nmpc_controler", "Did you mean 'nmpc_controller'"),
        ("nmpc_controller", "amcl", "sets nothing"),
        (TEXT, "", "holds no parameters"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, TEXT.replace(old, new))


def test_sections_for_another_namespace_are_passed_over(tmp_path):
    text = "/{}/nmpc_controller: {{ros__parameters: {{margin: {}}}}}\n"
    both = text.format("left", 0.2) + text.format("right", 0.3)
    assert load(tmp_path, both, namespace="left").controller.margin == 0.2
    with pytest.raises(InputError, match="sets nothing"):
        load(tmp_path, both, namespace="other")


def test_an_override_reaches_every_node_that_has_it_unless_it_names_one():
    both = load_scenario("summit_avoidance", {"delay": 0.1})
    one = load_scenario("summit_avoidance", {"simulator.delay": 0.1})
    assert (both.controller.delay, both.simulator.delay) == (0.1, 0.1)
    assert (one.controller.delay, one.simulator.delay) == (0.0, 0.1)


@pytest.mark.parametrize("name", shipped_scenarios())
def test_a_scenario_has_a_launch_file_and_survives_being_stored(name, tmp_path):
    assert f'"{name}"' in (ROOT / "launch" / f"{name}.launch.py").read_text()
    scenario = load_scenario(name)
    write_parameter_file(tmp_path / "stored.yaml", scenario.parameters)
    assert load_scenario(str(tmp_path / "stored.yaml")).parameters == scenario.parameters


def test_an_empty_footprint_survives_a_run_folder_where_the_default_is_not_empty(tmp_path):
    scenario = load_scenario("robot", {"robot": "ackermann", "footprint": []})
    write_parameter_file(tmp_path / "again.yaml", scenario.parameters)
    assert load_scenario(str(tmp_path / "again.yaml")).controller.body.is_round


OTHERS = """\
/**:
  ros__parameters: {use_sim_time: true, robot_base_frame: base_link, scan_topic: scan, delay: 0.1}
local_costmap:
  local_costmap:
    ros__parameters:
      resolution: 0.2
      footprint: "[[0.3, 0.2], [-0.3, 0.2], [0.0, -0.2]]"
      plugins: []
      width: 3
      width: 4
      a: {b: {c: {d: {e: {f: {g: {h: {i: {j: {k: 2020-13-45}}}}}}}}}}
arm_controller:
  ros__parameters: {joints: [elbow], horizon: 3}
bag_recorder:
  ros__parameters: {topics: [odom]}
"""


def test_what_is_for_other_nodes_is_left_to_them_and_a_near_miss_is_pointed_out(tmp_path, caplog):
    scenario = load(tmp_path, OTHERS + TEXT, namespace="")
    controller = scenario.controller
    assert (controller.delay, controller.horizon, scenario.obstacles.resolution) == (0.1, 20, 0.05)
    assert "Did you mean 'scan_topics'" in caplog.text
    assert "left to other nodes: robot_base_frame" in caplog.text


def test_a_slip_under_a_wildcard_is_refused_in_a_file_that_is_all_ours(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'margin'"):
        load(tmp_path, TEXT.replace("nmpc_controller", "/**").replace("margin", "margn"))


def test_a_file_beside_the_scenario_may_be_all_for_other_nodes(tmp_path, caplog):
    (file := tmp_path / "theirs.yaml").write_text(OTHERS[OTHERS.index("local_costmap") :])
    assert load_scenario("robot", files=[file]).parameters == load_scenario("robot").parameters
    assert "sets nothing" in caplog.text


def test_aliases_and_merges_and_rcls_short_booleans(tmp_path):
    text = """\
nmpc_controller: {ros__parameters: &both {delay: 0.1, frame: n}}
simulator: {ros__parameters: {<<: *both, delay: 0.2}}
obstacle_node: {ros__parameters: {scan_zero_is_free: y}}
"""
    scenario = load(tmp_path, text)
    assert (scenario.controller.delay, scenario.simulator.delay) == (0.1, 0.2)
    assert (scenario.simulator.frame, scenario.obstacles.scan_zero_is_free) == ("n", True)


def aliases(count, form):
    return "a0: &a0 {}\n" + "".join(
        f"a{n + 1}: &a{n + 1} {form}\n".replace("@", f"*a{n}") for n in range(count)
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT.replace("[7, 1.5]", "[" * 5000 + "]" * 5000), "line 3: it is nested too deeply"),
        ("{a: " * 5000 + "}" * 5000, "nested too deeply"),
        (aliases(100, "{a: @}"), "nested too deeply"),
        (aliases(30, "[@, @, @]"), "is too long"),
        (TEXT + f"    waypoints: {[0.5] * 200_002}", "waypoints must be .* up to 100000 times"),
        (TEXT.encode() + b"# caf\xe9\n", "save it as UTF-8"),
    ],
    ids=range(6),
)
def test_a_file_that_is_too_much_is_refused_for_its_own_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, text)
