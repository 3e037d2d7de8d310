import os

import pytest

# ROS traffic stays on this computer, in a domain that no robot or demo is likely to use.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(80 + os.getpid() % 20)
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
    os.environ.pop(name, None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def bench():
    from ros_support import Bench

    bench = Bench()
    yield bench
    bench.close()


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="also run the tests so marked")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.get_closest_marker("thorough") and not config.getoption("thorough"):
            item.add_marker(pytest.mark.skip(reason="needs --thorough"))
        if "bench" in item.fixturenames:
            item.add_marker(pytest.mark.real_time)
            if "tmp_path" in item.fixturenames:  # the folder that `launched` needs
                item.add_marker(pytest.mark.launches)
