"""Our reading and writing of serialised messages, against rclpy's."""

import numpy as np
import pytest
from ros_support import rclpy  # noqa: F401

# isort: split
from nav_msgs.msg import Path
from rclpy.serialization import deserialize_message, serialize_message
from ros_paths import path_message

from nmpc_ros.io.messages.cdr import Reader
from nmpc_ros.io.messages.fields import yaw_of
from nmpc_ros.io.messages.paths import path_bytes, read_path


@pytest.mark.parametrize("seed", range(40))
def test_a_path_is_read_whatever_its_frames_make_of_the_padding(seed):
    random = np.random.default_rng(seed)
    frame, poses = "m" * (1 + seed % 9), random.uniform(-3, 3, (random.choice([0, 1, 2, 3, 50]), 4))
    path, blank = path_message(poses, frame, 5.0, 0.1), random.choice([0, 0.3, 1])
    for pose in path.poses:
        pose.header.frame_id = "" if random.random() < blank else frame
    read_frame, global_path = read_path(Reader(serialize_message(path)), "plan")
    assert read_frame == frame
    assert np.column_stack(
        [global_path.points, global_path.yaws, global_path.heights]
    ) == pytest.approx(poses)


@pytest.mark.parametrize("seed", range(20))
def test_a_path_is_written_as_rclpy_reads_it(seed):
    frame, poses = "m" * (seed % 9), np.random.default_rng(seed).uniform(-3, 3, (seed % 5 * 2, 4))
    written = deserialize_message(path_bytes(poses, frame, 5.0, 0.25), Path)
    wanted = path_message(poses, frame, 5.0, 0.25)
    assert written.header == wanted.header
    for ours, theirs in zip(written.poses, wanted.poses, strict=True):
        assert (ours.header, ours.pose.position) == (theirs.header, theirs.pose.position)
        assert yaw_of(ours.pose.orientation, "") == pytest.approx(
            yaw_of(theirs.pose.orientation, "")
        )
