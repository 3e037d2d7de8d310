"""The version tells the releases apart, and is the same wherever it is shown."""

import json
from xml.etree import ElementTree

from commands import figures
from flights import recording, saved
from releases import summary_in
from support import ROOT, closed_loop, nmpc

from nmpc_ros import __version__
from nmpc_ros.io.bags.bag import Bag


def test_the_manifest_and_the_command_agree_with_the_package():
    assert __version__ != "0.1.0"  # releases 1 and 2
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == __version__
    assert nmpc("--version").stdout == f"nmpc_ros {__version__}\n"


def test_a_run_folder_names_it(tmp_path):
    figures("simulate", "doorway", "--set", "duration=1", "--out", tmp_path)
    assert summary_in(tmp_path)["nmpc_ros"] == __version__


def test_a_flight_recording_names_it(tmp_path):
    loop = closed_loop("doorway", flight_recorder__folder=str(tmp_path))
    recorder = recording(loop)
    loop.run(until=0.5)
    with Bag(str(saved(recorder))) as bag:
        opening = json.loads(next(bag.entries({"/flight"})).message.data)
    assert (opening["nmpc_ros"], opening["format"]) == (__version__, 1)
