"""How well the camera tracks: on real stills against a robot, and on the emulated webcam against the truth."""

import time

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from handsar_devices.poses.track import Poses
from handsar_devices.rig.hand import showing
from handsar_devices.simulator.motion import sweeping
from handsar_devices.trackers.camera import DEFAULT_BOARD, MAX_ERROR_MM
from handsar_devices.trackers.camera.board import parse_board
from handsar_devices.trackers.camera.corners import CornerFinder, NoPoseError
from handsar_devices.trackers.camera.footage import Footage
from handsar_devices.trackers.camera.lens_fit import fit_lens
from handsar_devices.trackers.camera.locating import Locator
from handsar_devices.trackers.camera.opencv import cv2
from handsar_devices.trackers.camera.pose_table import track_footage
from handsar_devices.trackers.camera.rendering import Renderer, Webcam
from handsar_devices.trackers.camera.shutter import Shutter
from measured_data import FOLDER, WHERE

REAL_BOARD = "5x7 square_mm=36.195 marker_mm=18.256 dictionary=6x6_250"
ARM_M = np.array([0, 0, 0.12])  # from the board to the antennas


def errors_from_robot_m(names, places_m, robot_csv):
    """What is left after fitting the board's place on the arm, and the camera's pose. No scale is fitted."""
    rows = np.loadtxt(robot_csv, str, delimiter=",", skiprows=1)
    arm = np.array([rows[rows[:, 0] == name][0, 1:] for name in names], float)

    def errors_m(on_arm_m):
        theirs_m = Rotation.from_quat(arm[:, 3:]).apply(on_arm_m) + arm[:, :3]
        ours_m, theirs_m = places_m - places_m.mean(axis=0), theirs_m - theirs_m.mean(axis=0)
        return (Rotation.align_vectors(ours_m, theirs_m)[0].apply(theirs_m) - ours_m).ravel()

    return least_squares(errors_m, np.zeros(3)).fun.reshape(-1, 3)


def described(errors_m):
    x, y, z = 1e3 * np.sqrt(np.mean(np.square(errors_m), axis=0))
    return f"{np.linalg.norm([x, y, z]):.2f} mm rms (x {x:.2f}, y {y:.2f}, z {z:.2f})"


def real_stills(folder):
    board, footage = parse_board(REAL_BOARD), Footage([str(folder)])
    seen, size_px = footage.corners(board)

    def tracked(lens):
        rows = track_footage(footage, [board], lens, MAX_ERROR_MM / 1e3, Shutter(lens))
        return {row.name: row.pose[:3] for row in rows}

    def report(title, places_m):
        errors_m = errors_from_robot_m(places_m, np.array(list(places_m.values())), folder / "robot.csv")
        print(f"real stills, {title}: {len(places_m)} of {len(seen)}, {described(errors_m)}")

    report("lens from all", places_m := tracked(fit_lens(seen, board, size_px).lens))
    others = {name: [view for at, view in enumerate(seen) if footage.files[at].name != name] for name in places_m}
    report(
        "each with a lens from the others", {n: tracked(fit_lens(v, board, size_px).lens)[n] for n, v in others.items()}
    )


def filmed(renderer, motion, duration_s):
    for t_s in np.arange(0, duration_s, 1 / 30):
        picture = renderer.render([lambda offsets_s, t_s=t_s: motion(t_s + offsets_s)])
        yield t_s, cv2.imdecode(cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, 80])[1], 0)


def emulated_webcam():
    board, level = parse_board(DEFAULT_BOARD), Rotation.identity()
    renderer, finder = Renderer(Webcam(), [board]), CornerFinder(board)
    seen = [finder.find(picture, t_s) for t_s, picture in filmed(renderer, showing(Poses(np.zeros(3), level)), 30)]
    lens, hand = fit_lens(seen, board, (1280, 720)).lens, sweeping(0.3, 3, 9.0)
    print(f"emulated webcam: readout {1e3 * lens.readout_s:.1f} ms, focal {lens.focal_px}, centre {lens.centre_px}")
    for distance_m, readout_s in ((0.5, None), (0.7, None), (0.9, None), (0.7, 0.0)):

        def motion(t_s, distance_m=distance_m):
            return Poses(np.array([0, 0, distance_m]), level).carrying(hand(t_s))

        locator, rows, spent_s = Locator(board, lens, MAX_ERROR_MM / 1e3, Shutter(lens, readout_s)), [], 0.0
        for t_s, picture in filmed(renderer, motion, 9.0):
            began_s = time.process_time()
            try:
                sighting = locator.locate(picture, t_s)
            except NoPoseError:
                continue
            rows.append((t_s + sighting.lag_s, *sighting.pose))
            spent_s += time.process_time() - began_s
        table = np.array(rows)
        ours_m = Poses(table[:, 1:4], Rotation.from_quat(table[:, 4:])).apply(ARM_M)
        true_m = motion(table[:, 0]).apply(ARM_M)
        ours_m, true_m = ours_m - ours_m.mean(axis=0), true_m - true_m.mean(axis=0)
        errors_m = ours_m - Rotation.align_vectors(ours_m, true_m)[0].apply(true_m)  # a rigid move does not blur
        shutter = "" if readout_s is None else ", shutter ignored"
        print(
            f"  {distance_m} m{shutter}: {len(rows)} of 270 frames, antennas {described(errors_m)}, "
            f"{1e3 * spent_s / len(rows):.0f} ms of processor time a frame"
        )


if __name__ == "__main__":
    if (FOLDER / "data/camera").is_dir():
        real_stills(FOLDER / "data/camera")
    else:
        print(f"no real stills; {WHERE}")
    emulated_webcam()
