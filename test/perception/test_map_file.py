"""The pictures are written here byte by byte, from the formats' specifications."""

import struct
import zlib

import numpy as np
import pytest

from nmpc_ros.core.errors import InputError
from nmpc_ros.perception.map_file import copy_map, read_map

KEYS = {
    "image": "map.img",
    "resolution": 0.05,
    "origin": [-1, 2, 0.5],
    "negate": 0,
    "occupied_thresh": 0.65,
    "free_thresh": 0.196,
}
# Either side of each threshold. The picture's top row is the map's last.
GREYS = [[0, 89, 90], [205, 206, 254]]
CELLS = [[-1, 0, 0], [100, 100, -1]]
FLAT = [grey for row in GREYS for grey in row]
BINARY = b"P5\n3 2\n255\n" + bytes(FLAT)


def png(rows, colour, depth=8, size=None, **chunks):
    """Each row is a flat list of samples."""

    def chunk(name, data):
        return (
            struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))
        )

    def line(row):
        bits = "".join(f"{sample:0{depth}b}" for sample in row)
        bits += "0" * (-len(bits) % 8)
        return b"\0" + int(bits, 2).to_bytes(len(bits) // 8, "big")

    size = size or (len(rows[0]) // {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}[colour], len(rows))
    parts = {"IHDR": struct.pack(">IIBBBBB", *size, depth, colour, 0, 0, 0), **chunks}
    parts |= {"IDAT": zlib.compress(b"".join(map(line, rows))), "IEND": b""}
    return b"\x89PNG\r\n\x1a\n" + b"".join(chunk(n.encode(), data) for n, data in parts.items())


def samples(pixel):
    return [[sample for grey in row for sample in pixel(grey)] for row in GREYS]


def write(folder, picture=BINARY, **changes):
    (folder / "map.img").write_bytes(picture)
    lines = [f"{key}: {value}\n" for key, value in (KEYS | changes).items() if value is not None]
    (folder / "map.yaml").write_text("".join(lines))
    return folder / "map.yaml"


PICTURES = {
    "binary": BINARY,
    "comments": b"P5 # by hand\n# 9 9\n3\t2 #\n255\n" + bytes(FLAT),
    "binary from Windows": b"P5\r\n3 2\r\n255\r\n" + bytes(FLAT),
    "16 bits": b"P5 3 2 65535\n" + struct.pack(">6H", *(257 * grey + 1 for grey in FLAT)),
    "up to 1000": b"P5 3 2 1000\n" + struct.pack(">6H", 0, 349, 351, 803, 805, 1000),
    "up to 15": b"P5 3 2 15\n" + bytes([0, 5, 6, 12, 13, 15]),
    "text": b"P2\n3 2\n255\n0 89 90\n205 206 254",
    "text from Windows": b"\xef\xbb\xbfP2\r\n3 2\r\n100\r\n 0 034\t36 # 7\r\n80 81\r\n100\r\n\r\n",
    "grey": png(GREYS, 0),
    "grey of 4 bits": png([[0, 5, 6], [12, 13, 15]], 0, 4),
    "grey of 16 bits": png(samples(lambda g: [257 * g]), 0, 16),
    "grey and alpha": png(samples(lambda g: [g, 255]), 4),
    "colour": png(samples(lambda g: [g - min(g, 1), g, g + min(g, 1)]), 2),
    "colour and alpha": png(samples(lambda g: [g, g, g, 255]), 6),
    "colour and alpha of 16 bits": png(samples(lambda g: [257 * g] * 3 + [65535]), 6, 16),
    "palette": png([[5, 4, 3], [2, 1, 0]], 3, PLTE=bytes(np.repeat(FLAT[::-1], 3).tolist())),
}


@pytest.mark.parametrize("kind", PICTURES)
def test_every_kind_of_picture_gives_the_same_map(kind, tmp_path):
    cells, *rest = read_map(write(tmp_path, PICTURES[kind]))
    assert (cells.tolist(), cells.dtype, cells.flags.c_contiguous) == (CELLS, np.int8, True)
    assert rest == [0.05, -1, 2, 0.5]


def test_a_first_cell_that_looks_like_a_space_is_a_cell(tmp_path):
    picture = b"P5 4 1 255\r\n #\xfe"
    assert read_map(write(tmp_path, picture, mode="raw")).cells.tolist() == [[10, 32, 35, -1]]


@pytest.mark.parametrize("gap", [" ", "\n", " # 1 2 3 and a long remark\n"])
def test_text_longer_than_a_block(gap, tmp_path):
    values = np.random.default_rng(0).integers(0, 101, (500, 600))
    text = "P2 600 500 255\n" + gap.join(map(str, values.ravel()))
    cells = read_map(write(tmp_path, text.encode(), mode="raw")).cells
    np.testing.assert_array_equal(cells, values[::-1])


@pytest.mark.parametrize(
    ("changes", "cells"),
    [
        ({"negate": "false", "mode": "Trinary"}, CELLS),
        ({"negate": 1}, [[100, 100, 100], [0, -1, -1]]),
        ({"negate": "True"}, [[100, 100, 100], [0, -1, -1]]),
        ({"free_thresh": 0.25, "occupied_thresh": "9e-1"}, [[0, 0, 0], [100, -1, -1]]),
        ({"free_thresh": 0, "occupied_thresh": 1}, [[-1, -1, -1], [100, -1, -1]]),
        (
            {"mode": "scale", "free_thresh": 0.1, "occupied_thresh": 0.9},
            [[12, 12, 0], [100, 69, 68]],
        ),
        ({"mode": "raw", "negate": 1}, [[-1, -1, -1], [0, 89, 90]]),
    ],
)
def test_negate_thresholds_and_modes(changes, cells, tmp_path):
    assert read_map(write(tmp_path, **changes)).cells.tolist() == cells


def test_colours_are_averaged(tmp_path):
    picture = png([[0, 255, 0, 255, 255, 0, 255, 200, 255]], 2)
    assert read_map(write(tmp_path, picture)).cells.tolist() == [[100, -1, 0]]


@pytest.mark.parametrize(
    "picture",
    [
        png([[0, 255, 1, 254, 255, 255]], 4),
        png([[0, 0, 0, 255, 1, 1, 1, 0, 255, 255, 255, 255]], 6),
        png([[0, 1, 255]], 0, tRNS=b"\0\1"),
        png([[0, 257, 65535]], 0, 16, tRNS=b"\1\1"),
        png([[0, 1, 2]], 3, 2, PLTE=b"\0\0\0\1\1\1\xff\xff\xff", tRNS=b"\xff\x80"),
    ],
    ids=["grey", "colour", "keyed", "keyed of 16 bits", "palette"],
)
def test_what_is_transparent_is_unseen_unless_raw(picture, tmp_path):
    for mode, cells in (("trinary", [100, -1, 0]), ("scale", [100, -1, 0]), ("raw", [0, 1, -1])):
        assert read_map(write(tmp_path, picture, mode=mode)).cells.tolist() == [cells]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_description_from_windows_with_an_absolute_image(encoding, tmp_path):
    text = write(tmp_path, image=tmp_path / "map.img").read_text().replace("\n", " # é\r\n")
    (tmp_path / "other").mkdir()
    (tmp_path / "other/map.yaml").write_bytes(text.encode(encoding))
    assert read_map(str(tmp_path / "other/map.yaml")).cells.tolist() == CELLS


def test_a_copy_stands_alone_and_may_be_copied_onto_itself(tmp_path):
    source, copy = write(tmp_path, negate="true", mode="scale"), tmp_path / "copy.yaml"
    cells, *rest = read_map(source)
    copy_map(source, copy)
    (tmp_path / "map.img").unlink()
    copy_map(copy, copy)
    assert (read_map(copy).cells.tolist(), list(read_map(copy)[1:])) == (cells.tolist(), rest)


def spoiled(picture, index):
    return picture[:index] + bytes([picture[index] ^ 1]) + picture[index + 1 :]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        *(({key: None}, f"needs {key}$") for key in KEYS),
        ({"resolution": 0}, "resolution must be a number from 0.0001 to 100, not '0'"),
        ({"resolution": "0,05"}, "resolution must be a number"),
        ({"resolution": "[1]"}, "resolution must be a number"),
        ({"resolution": "1\nresolution: 2"}, "'resolution' is given twice"),
        ({"origin": [0, 0]}, r"origin must be \[x, y, yaw\]"),
        ({"origin": "[0, 0, -nan]"}, "each of origin must be a number"),
        ({"origin": "[0, 0"}, "line 4"),
        ({"negate": "maybe"}, "negate must be 0, 1, true or false"),
        ({"mode": "scaled"}, "Did you mean 'scale'"),
        ({"occupied_thresh": 65}, "occupied_thresh must be a number from 0 to 1"),
        ({"free_thresh": 0.7}, "must not be above occupied_thresh"),
        ({"remark": "x" * 70_000}, "may have 65536 bytes"),
        ({"image": "gone.pgm"}, "gone.pgm: No such file"),
        ({"picture": b""}, "map.img is not a PGM, PNG"),
        ({"picture": BINARY[:-1]}, "map.img is truncated: it has 5 of its 3 by 2 cells"),
        ({"picture": b"P2 3 2 255\n \n"}, "truncated: it has 0 of"),
        ({"picture": b"P2 1 1 255\n1 2"}, "more values than the 1"),
        ({"picture": b"P2 2 1 255\n1 -2"}, "holds '-'"),
        ({"picture": b"P2 1 1 255\n256"}, "holds the value 256"),
        ({"picture": b"P2 1 1 255\n18446744073709551617"}, "over 65535"),
        ({"picture": b"P5 3 2\n"}, "no PGM header"),
        ({"picture": b"P5 1 1 0\n\0"}, "greatest value 0"),
        ({"picture": b"P5 0 1 255\n"}, "is 0 by 1"),
        ({"picture": PICTURES["grey"][:-20]}, "truncated or damaged"),
        ({"picture": spoiled(PICTURES["grey"], -14)}, "truncated or damaged"),
        # These have no cells, so decoding them first would give another error.
        ({"picture": b"P2 10001 10000 255\n"}, "may have 1 to 100000000 cells"),
        ({"picture": png(GREYS, 0, size=(10001, 10000))}, "may have 1 to 100000000 cells"),
        ({"picture": png(GREYS, 0, size=(10**6, 10**6))}, "may have 1 to 100000000 cells"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_bad_map_is_refused_with_file_and_cause(changes, cause, tmp_path):
    with pytest.raises(InputError, match=rf"map\.yaml.*{cause}"):
        read_map(write(tmp_path, **changes))


@pytest.mark.parametrize(
    ("name", "cause"),
    [("a.yaml", "cannot read the map"), ("a.pgm", "name the YAML"), ("map.img", "not YAML text")],
)
def test_another_file_is_refused(name, cause, tmp_path):
    write(tmp_path)
    with pytest.raises(InputError, match=cause):
        read_map(tmp_path / name)


@pytest.mark.parametrize("shape", [(700, 200), (2, 70_000)])
def test_a_large_picture_in_colour_is_read_to_its_last_row(tmp_path, shape):
    indices = np.random.default_rng(0).integers(3, size=shape)
    palette = {"PLTE": bytes([0] * 3 + [254] * 6), "tRNS": bytes([255, 255, 0])}
    found = read_map(write(tmp_path, png(indices.tolist(), 3, **palette)))
    np.testing.assert_array_equal(found.cells, np.array([100, 0, -1])[indices[::-1]])
