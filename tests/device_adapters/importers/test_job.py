import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from handsar_devices.errors import InputError
from handsar_devices.importers.job import ImportJob
from handsar_devices.model.calibration import Calibration
from handsar_devices.poses.files import read_poses
from handsar_devices.poses.track import Poses, PoseTrack
from support.imaging import wand_scan

ORIGIN_M = np.zeros(3)
T_S = np.linspace(0, 1, 21)
CHIRPS = {"chirps": np.arange(21)}


def moving_along_x(t_s, start_s=0.0, turn=None):
    """At 0.1 m/s, passing the origin at `start_s`."""
    return PoseTrack(t_s, np.outer(t_s - start_s, [0.1, 0, 0]), None if turn is None else np.tile(turn, (len(t_s), 1)))


def test_antenna_lever_arm_mount_and_clock_offset_chain_in_order():
    quarter_about_z, quarter_about_x = Rotation.from_euler("z", 90, True), Rotation.from_euler("x", 90, True)
    job = ImportJob(
        mount=Poses(np.array([0.01, 0, 0]), quarter_about_x),
        start_time_s=100.0,
        calibration=Calibration(clock_offset_s=0.02, lever_arm_m=np.array([0, 0, 0.003])),
    )
    track = moving_along_x(np.arange(99, 102, 0.01), 100, quarter_about_z.as_quat())
    placed = job.place([0, 0.002, 0], ORIGIN_M, groups=CHIRPS, t_s=T_S, poses=track)
    # (0, 2, 3) mm on the scanner is (10, -3, 2) mm on the body, which the world sees as (3, 10, 2) mm.
    np.testing.assert_allclose(placed.tx_m, np.outer(T_S + 0.02, [0.1, 0, 0]) + np.array([3, 10, 2]) / 1e3, atol=1e-12)
    assert placed.kept.all() and not job.warnings


@pytest.mark.parametrize(("first_s", "zero_s", "warned"), [(-0.5, 0, False), (1.3e9, 1.3e9, True)])
def test_clocks_that_do_not_overlap_begin_together_with_a_warning(first_s, zero_s, warned):
    job = ImportJob()
    track = moving_along_x(first_s + np.arange(200) / 100, zero_s)
    placed = job.place(ORIGIN_M, ORIGIN_M, groups=CHIRPS, t_s=T_S, poses=track)
    np.testing.assert_allclose(placed.tx_m[:, 0], T_S / 10, atol=1e-6)
    assert ("--start-time" in "".join(job.warnings)) == warned


def test_rows_in_a_gap_or_after_a_jump_are_left_out_and_counted():
    t_s = np.delete(np.arange(101) / 100, slice(23, 38))
    turning = Rotation.from_rotvec(np.outer(t_s, [0, 0, 0.1])).as_quat()
    track = PoseTrack(t_s, np.outer(t_s, [0.1, 0, 0]) + np.outer(t_s > 0.82, [0, 0.5, 0]), turning)
    job = ImportJob()
    placed = job.place(ORIGIN_M, ORIGIN_M, groups=CHIRPS, t_s=T_S, poses=track)
    np.testing.assert_allclose(T_S[~placed.kept], [0.25, 0.3, 0.35, 0.85, 0.9, 0.95, 1])
    assert job.warnings[-1] == "7 of 21 rows are left out (tracking gap: 3, pose jump: 4)."


def test_a_gantry_may_rest_and_fly_back():
    t_s = np.arange(101) / 100
    job = ImportJob()
    track = PoseTrack(t_s, np.outer(np.minimum(t_s, 0.9) % 0.525, [0.2, 0, 0]))
    assert job.place(ORIGIN_M, ORIGIN_M, groups=CHIRPS, t_s=T_S, poses=track).kept.all()
    assert "jump at 0.520 s" in job.warnings[0]


def test_poses_that_miss_the_capture_give_both_spans():
    with pytest.raises(InputError, match=r"0\.000 to 1\.000 s.*5\.000 to 6\.000 s.*--ignore-pose-times"):
        ImportJob(start_time_s=5).place(ORIGIN_M, ORIGIN_M, groups=CHIRPS, t_s=T_S, poses=moving_along_x(T_S))


def test_a_list_fits_whichever_group_has_its_size():
    groups = {"chirps": np.arange(12), "frames": np.arange(12) // 3}
    placed = ImportJob().place(ORIGIN_M, ORIGIN_M, groups=groups, poses=read_poses("raster x_m=0:3:4"))
    assert placed.tx_m[:, 0].tolist() == groups["frames"].tolist()
    with pytest.raises(InputError, match="5 poses, but the data hold 12 chirps or 4 frames"):
        ImportJob().place(ORIGIN_M, ORIGIN_M, groups=groups, poses=read_poses("raster x_m=0:3:5"))


def test_what_an_import_left_out_or_saw_clip_is_a_warning_of_the_scans_images():
    job, scan = ImportJob(), wand_scan(12)
    assert job.with_losses(scan).provenance.losses.warnings == ()
    job.rows_left_out["tracking gap"], job.clipped = 4 * 12, True
    clipping, left_out = job.with_losses(scan).provenance.losses.warnings
    assert "clipping" in clipping
    assert "left out 4 of 16 sweeps (tracking gap: 4)" in left_out
