"""Bags of every kind, complete, truncated and damaged."""

import logging
import shutil
import sqlite3

import numpy as np
import pytest
from bag_files import EPOCH, Messages, store_of
from mcap.writer import CompressionType, Writer

from nmpc_ros.core.errors import InputError
from nmpc_ros.io.bags.bag import Bag
from nmpc_ros.io.bags.drive import read_drive
from nmpc_ros.io.bags.topics import COMMANDS, ODOMETRY, find_topic

COUNT = 1500
KINDS = [
    ("mcap", None),
    ("mcap", "STORAGE"),
    ("mcap", "FILE"),
    ("mcap", "MESSAGE"),
    ("sqlite3", None),
    ("sqlite3", "FILE"),
    ("sqlite3", "MESSAGE"),
    ("ros1", None),
    ("ros1", "BZ2"),
    ("ros1", "LZ4"),
]
PLACES = np.random.default_rng(0).normal(size=(COUNT, 3))


def counting(is_ros1=False, **options):
    messages = Messages(is_ros1)
    for number, place in enumerate(PLACES):
        messages.odometry(0.02 * number, place, (number, 0, 0), **options)
    return messages


def written(folder, storage, compression):
    path = folder / ("drive.bag" if storage == "ros1" else "drive")
    return counting(storage == "ros1").write(path, storage, compression)


def file_of(bag):
    return bag if bag.is_file() else next(p for p in bag.iterdir() if p.suffix != ".yaml")


def numbers_in(path):
    with Bag(str(path)) as bag:
        return [entry.message.twist.twist.linear.x for entry in bag.entries({"/odom"})]


@pytest.mark.parametrize(("storage", "compression"), KINDS)
def test_a_bag_is_read_by_its_folder_or_its_file(tmp_path, caplog, storage, compression):
    bag = written(tmp_path, storage, compression)
    assert numbers_in(bag) == numbers_in(file_of(bag)) == list(range(COUNT))
    assert caplog.text == ""


@pytest.mark.parametrize(("storage", "compression"), KINDS)
@pytest.mark.parametrize("zeros", [0, 1])
def test_a_power_loss_leaves_the_first_messages(tmp_path, caplog, storage, compression, zeros):
    bag = written(tmp_path, storage, compression)
    if zeros and compression == "FILE":
        pytest.skip("a file is packed after it is closed, and the plain one stays until then")
    data = (file := file_of(bag)).read_bytes()
    kept = len(data) * 7 // 10
    file.write_bytes(data[:kept] + bytes(zeros * (len(data) - kept)))
    if bag.is_dir():
        (bag / "metadata.yaml").unlink()
    numbers = numbers_in(bag)
    assert numbers == list(range(len(numbers)))
    assert 0.4 * COUNT < len(numbers) < COUNT
    assert f"is truncated or has no index: reading its first {len(numbers)} messages" in caplog.text


def test_sqlites_write_ahead_log_is_read(tmp_path):
    file = file_of(counting().write(tmp_path / "open", "sqlite3"))
    recorder = sqlite3.connect(file)
    recorder.execute("PRAGMA journal_mode=WAL")
    recorder.execute(
        "INSERT INTO messages (topic_id, timestamp, data) "
        "SELECT topic_id, timestamp + 100000000000, data FROM messages LIMIT 7"
    )
    recorder.commit()
    shutil.copytree(file.parent, tmp_path / "found", ignore=shutil.ignore_patterns("*-shm"))
    recorder.close()
    assert numbers_in(tmp_path / "found") == [*range(COUNT), *range(7)]


def test_a_split_bag_is_read_in_order_past_ten_files_and_an_empty_last_one(tmp_path):
    messages, bag = counting(), tmp_path / "split"
    bag.mkdir()
    for number in range(12):
        part = messages.write(
            tmp_path / f"part{number}", part=slice(125 * number, 125 * (number + 1))
        )
        file_of(part).rename(bag / f"split_{number}.mcap")
    (bag / "split_12.mcap").touch()
    assert numbers_in(bag) == list(range(COUNT))


def by_the_reference_writer(path, compression):
    store = store_of(False)
    with path.open("wb") as file:
        writer = Writer(file, chunk_size=50_000, compression=compression)
        writer.start("ros2")
        kind = "nav_msgs/msg/Odometry"
        schema = writer.register_schema(kind, "ros2msg", store.generate_msgdef(kind)[0].encode())
        channel = writer.register_channel("/odom", "cdr", schema)
        for time, _, message in counting().entries:
            writer.add_message(channel, time, bytes(store.serialize_cdr(message, kind)), time)
        writer.finish()
    return path.read_bytes()


@pytest.mark.parametrize("compression", list(CompressionType))
def test_a_corrupt_chunk_is_an_error_and_a_truncated_one_is_not(tmp_path, compression):
    data = bytearray(by_the_reference_writer(path := tmp_path / "drive.mcap", compression))
    for share in np.random.default_rng(1).uniform(0.1, 0.9, 5):
        path.write_bytes(data[: int(share * len(data))])
        numbers = numbers_in(path)
        assert numbers == list(range(len(numbers)))
        assert len(numbers) == pytest.approx(share * COUNT, abs=0.1 * COUNT)
    middle = data.index(b"\x06", len(data) // 2)
    data[middle : middle + 3000] = b"\xff" * 3000
    path.write_bytes(data)
    with pytest.raises(InputError, match=r"drive\.mcap is damaged: "):
        numbers_in(path)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("gone.mcap", None, "gone.mcap: No such file"),
        ("empty.db3", b"", "it is empty"),
        ("notes.bag", b"these are my notes on the drive", "is not an MCAP, SQLite or ROS 1 bag"),
        ("bare.mcap", b"\x89MCAP0\r\n", "holds no messages"),
        ("other.db3", b"SQLite format 3\0" + b"\7" * 200, "other.db3 is damaged: "),
        ("", None, "holds no .mcap, .db3 or .bag file"),
    ],
)
def test_a_file_that_is_not_a_bag_is_refused_with_its_cause(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        Bag(str(tmp_path / name))


def test_topics_are_found_by_type_or_named(tmp_path, caplog):
    messages = counting(topic="/wheels")
    with Bag(str(messages.write(tmp_path / "one"))) as bag:
        assert find_topic(bag, ODOMETRY) == "/wheels"
        with pytest.raises(
            InputError, match=r"no topic of commands .* It holds /wheels \(Odometry"
        ):
            find_topic(bag, COMMANDS)
    messages.odometry(0, (0, 0, 0), (0, 0, 0), "/filtered")
    for topic in ("/teleop", "/base/cmd_vel"):
        messages.twist(0, (0, 0, 0), topic)
    with Bag(str(messages.write(tmp_path / "two"))) as bag, caplog.at_level(logging.INFO):
        assert find_topic(bag, COMMANDS) == "/base/cmd_vel"
        assert "--cmd-vel chooses among" in caplog.text
        assert find_topic(bag, ODOMETRY, "filtered") == "/filtered"
        for named, cause in (
            ("", "choose one with --odom"),
            ("wheel", "Did you mean '/wheels'"),
            ("/teleop", "is a geometry_msgs/msg/Twist, and not odometry"),
        ):
            with pytest.raises(InputError, match=cause):
                find_topic(bag, ODOMETRY, named)


def test_commands_are_brought_to_the_clock_of_a_simulators_odometry(tmp_path):
    messages = Messages()
    for time in 0.02 * np.arange(100):  # at half speed, and 500 s earlier than the recorder's
        messages.odometry(time, (0, 0, 0), (1, 0, 0), latency=500 + time)
    messages.twist(501.0, (1, 0, 0))
    with Bag(str(messages.write(tmp_path / "bag"))) as bag:
        drive = read_drive(bag, "/odom", "/cmd_vel")
    assert drive.command_times - EPOCH == pytest.approx([0.5], abs=1e-5)
    assert not drive.has_one_clock
