"""`handsar camera`, on rendered pictures and on real ones."""

import csv

import numpy as np
import pytest

pytest.importorskip("cv2")

from camera_accuracy import REAL_BOARD, errors_from_robot_m
from handsar_devices.errors import InputError
from handsar_devices.poses.files import read_poses
from handsar_devices.trackers.camera.board import parse_board
from handsar_devices.trackers.camera.lens import Lens
from support.cameras import BOARD, LENS, REFERENCE, cv2, moving, renderer, write_video
from support.commands import invoke
from support.reference_data import reference_path

PLACES_M = [(x, y, 0.55) for x in (-0.22, 0, 0.22) for y in (-0.07, 0, 0.07)]


def camera(*words):
    return invoke("camera", *words)


def table(path):
    with path.open() as file:
        return {name: np.array(values, float) for name, *values in list(csv.reader(file))[1:]}


def stills(folder, turns_deg, places_m=PLACES_M):
    folder.mkdir()
    webcam = renderer()
    for number, (place_m, turn_deg) in enumerate(zip(places_m, turns_deg, strict=True)):
        cv2.imwrite(str(folder / f"view {number + 5}.jpg"), webcam.render([moving(place_m, turn_deg)]))
    return folder


def test_on_real_stills_it_agrees_with_the_robot(tmp_path):
    folder = reference_path("data/camera")
    camera("calibrate", folder, "--board", REAL_BOARD, "-o", tmp_path / "lens.json")
    camera("track", folder, "--board", REAL_BOARD, "--lens", tmp_path / "lens.json", "-o", tmp_path / "poses.csv")
    seen = table(tmp_path / "poses.csv")
    errors_m = errors_from_robot_m(seen, np.array(list(seen.values()))[:, :3], folder / "robot.csv")
    assert len(seen) >= 14
    assert np.linalg.norm(errors_m) / len(seen) ** 0.5 < 0.7e-3  # the distance, not one axis


def test_stills_give_the_lens_and_then_their_poses(tmp_path):
    folder = stills(tmp_path / "stills", np.random.default_rng(0).uniform(-30, 30, (9, 3)))
    (folder / "torn.jpg").write_bytes(b"\xff\xd8")
    (folder / "view 5.jpg").rename(folder / "=first.jpg")
    result = camera("calibrate", folder, "-o", tmp_path / "lens.json")
    assert "1 left out (torn.jpg): the file is damaged" in result.stderr
    assert Lens.load(tmp_path / "lens.json").matrix == pytest.approx(LENS.matrix, abs=2)
    camera("track", folder, "--lens", tmp_path / "lens.json", "-o", tmp_path / "poses.csv")
    seen = table(tmp_path / "poses.csv")
    assert list(seen) == ["./=first.jpg", *(f"view {number}.jpg" for number in range(6, 14))]
    assert np.array(list(seen.values()))[:, :3] == pytest.approx(np.array(PLACES_M), abs=1.5e-3)


@pytest.mark.parametrize(
    ("turn_deg", "places_m"), [((0, 0, 0), PLACES_M[:6]), ((25, 10, 0), PLACES_M[:6]), ((25, 10, 0), PLACES_M[:1] * 6)]
)
def test_views_that_are_too_alike_make_no_lens(tmp_path, turn_deg, places_m):
    with pytest.raises(InputError, match="too alike"):
        camera("calibrate", stills(tmp_path / "stills", [turn_deg] * 6, places_m), "-o", tmp_path / "lens.json")
    assert not (tmp_path / "lens.json").exists()


def test_a_video_gives_a_track_on_the_reference_that_the_importers_read(tmp_path):
    webcam, reference = renderer(BOARD, parse_board(REFERENCE)), moving((-0.15, 0, 0.7), (0, 20, 0))
    paths = [None if at == 4 else moving((0.1, 0, 0.6), (0, 20, 0), (0.1, 0, 0), at / 30) for at in range(8)]
    video = write_video(tmp_path / "film.avi", [webcam.render([path, reference]) for path in paths])
    LENS.save(tmp_path / "lens.json")
    result = camera(
        "track", video, "--lens", tmp_path / "lens.json", "--reference", REFERENCE, "-o", tmp_path / "p.csv"
    )
    assert "1 left out (0.13 s)" in result.stderr
    track = read_poses(str(tmp_path / "p.csv"))
    assert track.t_s == pytest.approx(np.delete(np.arange(8), 4) / 30, abs=1e-3)
    truth_m = reference(track.t_s).inverse().apply(paths[0](track.t_s).position_m)
    assert track.position_m == pytest.approx(truth_m, abs=1e-3)
