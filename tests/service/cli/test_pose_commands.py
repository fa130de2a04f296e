"""Pose files and rigs, through `import` and `info`."""

from pathlib import Path

import numpy as np
import pytest

from handsar_devices.errors import InputError
from handsar_devices.files.scan_files import load_scan
from handsar_devices.poses.track import Poses
from support.commands import output_of
from support.poses import POSITION_M, T_S, TURNS, XYZW, table
from support.rigs import EXAMPLES, write_rig

IMPORT = ("import", "arrays", "rows.npz", "-o", "scan.npz", "--no-check", "--poses", "poses.csv")
RIG = (EXAMPLES / "emulated.toml").read_text()


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("rows.npz", samples=np.ones((len(T_S), 2), complex), frequencies_hz=[1e9, 2e9], t_s=T_S)
    Path("cfg").mkdir()
    Path("cfg/radar.cfg").write_text((EXAMPLES / "mimo-77ghz.cfg").read_text())


def test_both_commands_ask_for_the_angles_and_then_say_what_they_used():
    Path("poses.csv").write_text(table("t_s,x_m,y_m,z_m,A,B,C,volts", T_S, POSITION_M, TURNS.as_euler("ZYX", True), 3))
    with pytest.raises(InputError, match="--euler-order"):
        output_of(*IMPORT)
    assert "--euler-order" in output_of("info", "poses.csv")
    answers = ("--euler-order", "ZYX", "--angle-unit", "deg")
    for said in (output_of("info", "poses.csv", *answers), output_of(*IMPORT, "--mount-mm", "0,0,100", *answers)):
        said = " ".join(said.split())
        assert "A about z, then B about y, then C about x: the moving axes, in deg" in said and "not used volts" in said
    np.testing.assert_allclose(load_scan("scan.npz").tx_m, Poses(POSITION_M, TURNS).apply([0, 0, 0.1]), atol=1e-9)


@pytest.mark.parametrize("start", ["0", "2026-03-04T11:15:30+01:00", "1772619330"])
def test_a_start_time_meets_calendar_times(start):
    times = [f"2026-03-04T10:15:{30 + t_s:.3f}Z" for t_s in T_S]
    Path("poses.csv").write_text(table("time,x_m,y_m,z_m,qx,qy,qz,qw", times, POSITION_M, XYZW))
    assert ("counted from the first" in output_of(*IMPORT, "--start-time", start)) == (start == "0")
    np.testing.assert_allclose(load_scan("scan.npz").tx_m, POSITION_M, atol=1e-6)


def test_a_pose_for_each_row_is_not_retimed_by_a_column_that_only_seems_to_be_time():
    Path("poses.csv").write_text(table("x_m,y_m,z_m,logged_time_s", POSITION_M, 100 * T_S))
    assert "matched by row" in output_of(*IMPORT)
    np.testing.assert_allclose(load_scan("scan.npz").tx_m, POSITION_M)


@pytest.mark.parametrize(
    ("config", "complaint"),
    [
        ('"absent.cfg"', r"\[radar\] config: there is no file absent.cfg"),
        (r'"cfg\radar.cfg"', r"\[radar\] config has '\\r' in it.*single quotes"),
        (r'"C:\Users\ann\radar.cfg"', "single quotes"),
        ('"rows.npz"', r"\[radar\] rows.npz"),
    ],
)
def test_a_rigs_configuration_must_be_there(config, complaint):
    Path("rig.toml").write_text(RIG.replace('"mimo-77ghz.cfg"', config))
    with pytest.raises(InputError, match=complaint):
        output_of("info", "rig.toml")


@pytest.mark.parametrize(
    ("line", "encoding", "warned"),
    [('name = "Стенд"', "cp1251", True), ('name = "Стенд"', "utf-16", False), ('name = "a"  # Стенд', "cp1251", False)],
)
def test_a_rig_from_windows_opens_and_a_code_page_is_told(line, encoding, warned):
    lines = [line if each.startswith("name") else each for each in RIG.splitlines()]
    Path("rig.toml").write_text("\n".join(lines).replace('"mimo-77ghz.cfg"', r"'cfg\radar.cfg'"), encoding)
    assert ("UTF-8" in output_of("info", "rig.toml")) == warned


def test_millimetres_in_a_rig_are_noticed():
    region = {"min_m": [-50, -50, 200], "max_m": [50, 50, 300], "shape": [51, 51, 21]}
    with pytest.raises(InputError, match=r"\[region\] is 100 m across.*millimetres"):
        output_of("info", write_rig(Path("rig.toml"), region=region))
    assert "millimetres" in output_of("info", write_rig(Path("rig.toml"), mount={"position_m": [0, -30, 20]}))
    wall = {"min_m": [0, 0, 0], "max_m": [12, 2, 0.3], "shape": [1201, 201, 16]}
    assert "warning" not in output_of("info", write_rig(Path("rig.toml"), region=wall))
