"""A board's description, its page, and the lens file."""

import json
import re

import numpy as np
import pytest
from PIL import Image

from handsar_devices.errors import InputError
from handsar_devices.trackers.camera.board import parse_board
from handsar_devices.trackers.camera.lens import Lens
from support.cameras import BOARD, LENS, cv2

pattern = pytest.importorskip("handsar_devices.trackers.camera.pattern")


@pytest.mark.parametrize(
    "text",
    [
        "5X7  SQUARE_MM = 34.0, marker_mm=24mm; dictionary=DICT_4X4_50\r\n",
        "'5 \u00d7 7 dictionary=4x4_50 marker_mm=24,0 square_mm=34'",
    ],
)
def test_a_board_reads_as_people_type_it(text):
    assert parse_board(text) == BOARD == parse_board(str(BOARD))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "described like"),
        ("5x7 square_mm=34", "lacks marker_mm and dictionary"),
        ("5x7 square_mm=0.034 marker_mm=0.024 dictionary=4x4_50", "in millimetres"),
        ("5x7 square_mm=24 marker_mm=34 dictionary=4x4_50", "0.2 to 0.9"),
        ("5x7 square_mm=nan marker_mm=24 dictionary=4x4_50", "must be a number"),
        (f"{BOARD} first_id=40", "markers up to 56"),
        (f"{BOARD} square_mm=30", "once"),
    ],
)
def test_a_wrong_board_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_board(text)


@pytest.mark.parametrize("more", ["", " first_id=7 layout=legacy"])
def test_the_pattern_is_opencvs_own(more):
    board = parse_board(f"5x6 square_mm=30 marker_mm=24 dictionary=6x6_250{more}")
    assert np.array_equal(pattern.draw_board(board, 2), pattern.charuco(board).generateImage((300, 360)))


def test_the_page_has_the_board_and_its_scale_at_true_size(tmp_path):
    for name in ("board.png", "board.pdf"):
        pattern.save_page(BOARD, tmp_path / name, "a4")
    box = re.search(rb"/MediaBox \[ ?0 0 ([\d.]+) ([\d.]+)", (tmp_path / "board.pdf").read_bytes())
    assert np.array(box.groups(), float) * 25.4 / 72 == pytest.approx([210, 297], abs=0.05)
    with Image.open(tmp_path / "board.png") as page:
        dot_mm, ink = 25.4 / page.info["dpi"][0], ~np.array(page)
    small = cv2.resize(np.uint8(255) * ~ink, None, fx=1 / 8, fy=1 / 8, interpolation=cv2.INTER_AREA)
    corners_mm = cv2.aruco.CharucoDetector(pattern.charuco(BOARD)).detectBoard(small)[0].reshape(-1, 2) * 8 * dot_mm
    assert corners_mm - corners_mm.mean(axis=0) == pytest.approx(1e3 * BOARD.corners_m[:, :2], abs=0.1)
    assert ink[round((corners_mm[:, 1].max() + 36) / dot_mm) :].sum(axis=1).max() * dot_mm == pytest.approx(
        150, abs=0.3
    )
    with pytest.raises(InputError, match="larger paper"):
        pattern.save_page(parse_board("5x7 square_mm=50 marker_mm=35 dictionary=4x4_50"), tmp_path / "big.pdf", "a4")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 2}, "upgrade"),
        ({"format": "handsar-calibration"}, "not a lens file"),
        ({"focal": 900}, "unknown key"),
        ({"distortion": [0, 0]}, "shape"),
    ],
)
def test_a_lens_file_is_read_back_unless_it_is_wrong(tmp_path, changes, cause):
    LENS.save(path := tmp_path / "lens.json")
    assert np.array_equal(Lens.load(path).matrix, LENS.matrix)
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    with pytest.raises(InputError, match=cause):
        Lens.load(path)
