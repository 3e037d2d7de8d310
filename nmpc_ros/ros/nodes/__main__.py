import sys

from nmpc_ros.ros.nodes.main import run

sys.exit(run(sys.argv.pop(1)))
