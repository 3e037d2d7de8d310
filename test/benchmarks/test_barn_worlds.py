import math

import numpy as np
import pytest

from benchmarks.barn_worlds import BarnWorld, find_worlds, read_world
from nmpc_ros.core.errors import InputError


def model(pose, shape):
    link = f"<link><collision><geometry>{shape}</geometry></collision></link>"
    return f"<model><pose frame=''>{pose} 0 0 0 0</pose>{link}</model>"


@pytest.fixture
def worlds(tmp_path):
    folder = tmp_path / "jackal_helper/worlds/BARN"
    (folder / "path_files").mkdir(parents=True)
    posts = [model(f"-1 {y}", f"<cylinder><radius>{y / 100}</radius></cylinder>") for y in (6, 7)]
    body = "".join([model("0 0", "<plane/>"), *posts, "<state>", *posts, "</state>"])
    for number in (10, 2):
        (folder / f"world_{number}.world").write_text(f"<sdf><world>{body}</world></sdf>")
        np.save(folder / f"path_files/path_{number}.npy", [[15, 0], [15, 20], [19, 23]])
    return folder


def test_a_world_is_its_cylinders_and_the_length_of_its_path(worlds, tmp_path):
    files = find_worlds(tmp_path)
    assert (list(files), files) == ([2, 10], find_worlds(worlds))
    world = read_world(files[2])
    assert world.cylinders.tolist() == [[-1, 6, 0.06], [-1, 7, 0.07]]
    length = math.hypot(0.075, 2.075) + 3 + 0.75 + math.hypot(0.525, 4.475)
    assert world.path_length == pytest.approx(length)


def test_the_score_and_the_rectangles_gap():
    world = BarnWorld(np.array([[1.0, 1.0, 0.1]]), 10)
    assert [world.score(seconds) for seconds in (6, 20, 90)] == [0.5, 0.25, 0.125]
    assert world.gap(0, 0, math.pi / 4) == pytest.approx(math.sqrt(2) - 0.354)
    assert world.gap(0, 0, -math.pi / 4) == pytest.approx(math.sqrt(2) - 0.315)
    assert world.gap(0.716, 0.745, 0) == pytest.approx(-0.05)


def test_a_wrong_folder_or_file_is_named(worlds, tmp_path):
    with pytest.raises(InputError, match="elsewhere has no jackal_helper"):
        find_worlds(tmp_path / "elsewhere")
    (worlds / "world_2.world").write_text("<sdf>")
    with pytest.raises(InputError, match=r"cannot read .*world_2\.world"):
        read_world(worlds / "world_2.world")
    (worlds / "path_files/path_10.npy").unlink()
    with pytest.raises(InputError, match=r"needs .*path_10\.npy"):
        find_worlds(tmp_path)
