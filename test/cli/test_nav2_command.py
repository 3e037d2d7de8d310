import pytest
from commands import figures, printed
from nav2_files import nav2_file

from nmpc_ros import InputError


def test_it_says_what_is_taken_and_from_where(tmp_path):
    status, output = printed("nav2", nav2_file(tmp_path))
    assert status == 0
    assert "goal_tolerance: 0.15 (controller_server.general.xy_goal_tolerance)" in output


def test_json_has_the_parameters_of_both_nodes_and_ours_win(tmp_path):
    ours = tmp_path / "ours.yaml"
    ours.write_text("nmpc_controller: {ros__parameters: {goal_tolerance: 0.4}}")
    found = figures("nav2", nav2_file(tmp_path), ours)
    parameters = found["parameters"]
    assert (parameters["limits.speed"], parameters["goal_tolerance"]) == (0.7, 0.4)
    assert parameters["scan_topics"] == "/front/scan"
    assert "Not taken, since they are overridden: goal_tolerance" in found["notes"]


def test_another_file_is_refused(tmp_path):
    (path := tmp_path / "amcl.yaml").write_text("amcl: {ros__parameters: {max_beams: 60}}")
    with pytest.raises(InputError, match="controller_server and local_costmap"):
        printed("nav2", path)
