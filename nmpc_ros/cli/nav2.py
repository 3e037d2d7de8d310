"""nmpc nav2"""

from __future__ import annotations

import json
from argparse import Namespace

from nmpc_ros.ros.nav2.nav2_file import Nav2File
from nmpc_ros.ros.nav2.setup import set_up


def run(arguments: Namespace) -> int:
    paths = arguments.file.expanduser(), *arguments.files
    nav2_file, *ours = (Nav2File(path, arguments.namespace) for path in paths)
    setup = set_up(nav2_file, ours)
    if arguments.json:
        parameters = setup.obstacles | setup.controller
        print(json.dumps({"parameters": parameters, "notes": setup.log}, indent=2))
    else:
        print("\n".join(setup.log))
    return 0
