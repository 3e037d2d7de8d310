import sys

from nmpc_ros.cli.main import main

sys.exit(main())
