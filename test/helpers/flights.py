"""Flight recordings of simulated runs."""

import csv

from nmpc_ros.io.flight.recorder import FlightRecorder


def recording(loop):
    """A recorder on a closed loop, called as the node calls it."""
    recorder, prepare = FlightRecorder(loop.controller, "test"), loop.controller.prepare

    def record_and_prepare():
        recorder.after_command(loop.now)
        prepare()

    loop.controller.prepare = record_and_prepare
    return recorder


def saved(recorder):
    recorder.finish()
    bag = recorder.save("asked", "a test asked for it")
    recorder.finish()
    return bag


def cycles_of(folder):
    with (folder / "cycles.csv").open() as file:
        return list(csv.DictReader(file))
