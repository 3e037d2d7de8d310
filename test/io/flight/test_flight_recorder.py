"""The ring buffer, and its bags as other tools read them."""

import tracemalloc

import numpy as np
import pytest
from flights import recording, saved
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader
from support import closed_loop

from nmpc_ros.core.errors import InputError
from nmpc_ros.core.settings.declare import updated
from nmpc_ros.io.bags.bag import Bag
from nmpc_ros.io.flight import ring_buffer
from nmpc_ros.io.flight.grids import GridChange
from nmpc_ros.perception.ellipse import Ellipse, Obstacle
from nmpc_ros.perception.occupancy import Occupancy
from nmpc_ros.perception.view import View


def doorway(folder, seconds=30, **changes):
    loop = closed_loop(
        "doorway", flight_recorder__folder=str(folder), flight_recorder__seconds=seconds, **changes
    )
    return loop, recording(loop)


def test_a_bag_holds_the_last_seconds_for_the_reference_reader_and_rosbags(tmp_path):
    loop, recorder = doorway(tmp_path, seconds=4)
    run = loop.run(until=9.0)
    bag = saved(recorder)
    with (bag / "flight_0.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        statistics = reader.get_summary().statistics
        late = list(reader.iter_messages(["/cmd_vel"], starting_at=8 * 10**9))  # by the index
    assert statistics.message_end_time == 9 * 10**9
    assert 2 * 10**9 <= statistics.message_start_time <= 5 * 10**9
    assert len(late) == 21
    with AnyReader([bag]) as reader:  # by the definitions in the bag
        assert reader.message_count == statistics.message_count
        last = {c.topic: reader.deserialize(data, c.msgtype) for c, _, data in reader.messages()}
    truth = run.samples[-1]
    assert (
        last["/cmd_vel"].linear.x == last["/command"].data[0] == loop.controller.plan.inputs[0, 0]
    )
    assert last["/odom"].pose.pose.position.x == pytest.approx(truth.truth.x, abs=0.05)
    assert last["/tf"].transforms[0].transform.translation.x == last["/odom"].pose.pose.position.x
    assert (last["/grid"].data >= 65).any()
    assert len(last["/grid"].data) == last["/grid"].info.width * last["/grid"].info.height
    assert last["/reference"].poses[-1].pose.position.x == loop.controller.settings.goal[0]


def test_a_truncated_recording_keeps_its_first_messages(tmp_path):
    loop, recorder = doorway(tmp_path)
    loop.run(until=3)
    file = saved(recorder) / "flight_0.mcap"

    def events():
        with Bag(str(file)) as bag:
            return [entry.message.data for entry in bag.entries({"/flight"})]

    whole, data = events(), file.read_bytes()
    file.write_bytes(data[: data.index(whole[40].encode()) + 10])
    assert events() == whole[:40]


def test_a_fault_is_saved_once_with_the_second_after_it_and_a_second_is_not_lost(tmp_path):
    loop, recorder = doorway(tmp_path, seconds=8)
    see = loop._pipeline.add_scan
    for until, is_blind, bags in ((2, 0, 0), (3, 1, 0), (4, 1, 1), (5, 0, 1), (6, 1, 1), (8, 0, 2)):
        loop._pipeline.add_scan = (lambda *_: None) if is_blind else see
        loop.run(until=until)
        assert len(list(tmp_path.iterdir())) == bags
        if recorder._writer.is_alive():
            recorder._writer.join()
    assert all(bag.name.split("-")[3:5] == ["test", "stopped"] for bag in tmp_path.iterdir())
    with AnyReader([min(tmp_path.iterdir())]) as reader:
        states = [c for c in reader.connections if c.topic == "/state"]
        told = [reader.deserialize(data, c.msgtype).data for c, _, data in reader.messages(states)]
    assert told[0] == "driving"
    assert told[1].startswith("stopped: the last scan is")


def test_only_the_oldest_recordings_are_deleted_beyond_the_cap(tmp_path):
    loop, recorder = doorway(tmp_path, flight_recorder__disk=2)
    loop.run(until=3)
    saved(recorder).rename(tmp_path / "the crash")
    first = saved(recorder)
    (first / "notes.txt").write_text("mine")
    bags = [saved(recorder) for _ in range(5)]
    files = list(tmp_path.glob("flight-*/*.mcap"))
    assert 1e6 < sum(file.stat().st_size for file in files) <= 2e6
    assert bags[-1] / "flight_0.mcap" in files
    assert [file.name for file in first.iterdir()] == ["notes.txt"]
    assert (tmp_path / "the crash/flight_0.mcap").exists()


def test_a_recorder_that_cannot_write_or_is_off_says_so(tmp_path):
    (tmp_path / "file").touch()
    loop, recorder = doorway(tmp_path / "file/flights")
    with pytest.raises(InputError, match="has not run yet"):
        saved(recorder)
    loop.run(until=0.5)
    with pytest.raises(InputError, match=r"cannot write to .*flights: Not a directory"):
        saved(recorder)
    loop.controller.tune(updated(loop.controller.settings, {"flight_recorder.seconds": 0}))
    loop.run(until=1.0)
    assert recorder.ring_buffer.size == 0
    with pytest.raises(InputError, match="seconds is 0"):
        saved(recorder)


@pytest.mark.parametrize("cycles_run", [True, False])
def test_memory_is_bounded_under_any_load(tmp_path, monkeypatch, cycles_run):
    monkeypatch.setattr(ring_buffer, "MOST_BYTES", 4_000_000)
    loop, recorder = doorway(tmp_path, seconds=600)
    random, tell = np.random.default_rng(0), loop.controller.listener
    tracemalloc.start()
    for now in 0.05 * np.arange(600):
        grid = Occupancy(random.integers(-1, 100, (200, 200), np.int8), 0.05)
        crowd = [Obstacle(n, Ellipse(*random.random(7).tolist())) for n in range(30)]
        tell(("view", View(now, crowd, grid)))
        if cycles_run:
            recorder.ring_buffer.end_cycle(now)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 5_000_000  # of 40 MB that came


def test_a_rolling_grid_is_restored_from_its_changes():
    random, old, known = np.random.default_rng(0), None, None
    world = random.integers(-1, 100, (300, 300), np.int8)
    for row, column, size in [(100, 100, 50)] * 2 + [(116, 84, 50), (10, 240, 50), (10, 240, 33)]:
        world[row + 3, column + 4] ^= 1
        cells = world[row : row + size, column : column + size].copy()
        new = Occupancy(cells, 0.05, 0.05 * column, 0.05 * row)
        change = GridChange.between(old, new)
        assert len(change.words) == 1 or old is None or old[1:] != new[1:] or size != 50
        old, known = new, change.applied_to(known)
        assert known[1:] == new[1:]
        assert np.array_equal(known.cells, cells)
