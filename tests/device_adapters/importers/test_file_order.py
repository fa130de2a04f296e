from pathlib import Path

import pytest

from handsar_devices.importers.file_order import in_pose_order
from handsar_devices.importers.job import ImportJob


def order(names, poses):
    job = ImportJob(poses)
    paths = in_pose_order(job, {Path(f"{name}.s1p") for name in names.split()}, job.read_poses(timed=False))
    assert job.facts["order"].startswith(paths[0].name)
    return " ".join(path.stem for path in paths), " ".join(job.warnings)


@pytest.mark.parametrize(
    ("names", "raster"),
    [
        ("x_-5 x_0 x_5", "x_mm=-5:5:3"),
        ("x_5 x_0 x_-5", "x_mm=5:-5:3"),
        ("x0 x1 x2", "x_mm=5:-5:3"),
        ("x0_y0 x5_y0 x0_y5 x5_y5", "x_mm=0:5:2 y_mm=0:5:2"),
        ("x0mm_y0mm x5mm_y0mm x5mm_y-5mm x0mm_y-5mm", "x_mm=0:5:2 y_mm=0:-5:2 serpentine"),
        ("X1Y1 X2Y1 X3Y1 X1Y2 X2Y2 X3Y2", "x_mm=0:14:3 y_mm=0:7:2"),
        ("r1c1 r1c2 r1c3 r2c1 r2c2 r2c3", "x_mm=0:14:3 y_mm=0:7:2"),
        ("1_x10 2_x5 3_x0", "x_mm=5:-5:3"),
        ("box1 box2 box3", "x_mm=3:1:3"),
    ],
)
def test_files_meet_the_poses_that_their_names_speak_of(names, raster):
    assert order(names, f"raster {raster}") == (names, "")


@pytest.mark.parametrize(
    ("names", "raster", "doubt"),
    [
        ("r1c1 r1c2 r1c3 r2c1 r2c2 r2c3", "x_mm=0:14:2 y_mm=0:7:3", "grid of 2 x 3"),
        ("x0_y0 x0_y5 x5_y0 x5_y5", "x_mm=0:15:4", "cannot be matched"),
        ("x0 x5 x10", "x_mm=5:-5:3", "cannot be matched"),
        ("x0 x1 x2", "x_mm=2:0:3", "cannot be matched"),
        ("left middle right", "x_mm=0:15:3", "alphabet"),
    ],
)
def test_a_doubtful_order_is_stated(names, raster, doubt):
    used, warning = order(names, f"raster {raster}")
    assert used == names
    assert doubt in warning and f"taken as {names.split()[0]}.s1p, " in warning


def test_a_cameras_table_places_the_files_that_are_named_as_its_pictures(tmp_path):
    (tmp_path / "poses.csv").write_text("file,x_m,y_m,z_m\np3.JPG,0,0,1\np1.png,1,0,1\n")
    used, warning = order("p1 p2 p3", str(tmp_path / "poses.csv"))
    assert used == "p3 p1" and "1 of 3 files have no pose" in warning
