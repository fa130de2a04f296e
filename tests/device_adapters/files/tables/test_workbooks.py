from datetime import datetime, timedelta

import openpyxl
import pytest

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.poses.files import read_pose_file
from handsar_devices.poses.hints import PoseHints
from support.poses import POSITION_M, T_S, XYZW, assert_is_the_motion, rows_of, table

HEADER = "t_s,x_mm,y_mm,z_mm,qx,qy,qz,qw"
ROWS = [HEADER.split(","), *rows_of(T_S, 1e3 * POSITION_M, XYZW)]
DATES = [datetime(2026, 3, 4, 10, 15) + timedelta(seconds=t_s) for t_s in T_S]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        [["Scan of the east wall"], [], *([None, *row] for row in ROWS)],
        [["Time", *ROWS[0][1:]], *([date, *row[1:]] for date, row in zip(DATES, ROWS[1:], strict=True))],
        [[line] for line in table(HEADER, T_S, 1e3 * POSITION_M, XYZW).split()],
    ],
    ids=["plain", "under a title", "dates", "all in one column"],
)
def test_the_sheet_of_poses_reads_like_a_table(rows, tmp_path):
    read = read_pose_file(workbook(tmp_path / "poses.xlsx", Notes=[["Operator", "Ann"]], Poses=rows))
    assert_is_the_motion(read.poses)
    assert read.sources["sheet"] == "Poses; not Notes"


def test_one_of_several_sheets_is_asked_for(tmp_path):
    path = workbook(tmp_path / "poses.xlsx", First=ROWS[:4], Second=ROWS)
    with pytest.raises(InputError, match="--sheet with one of 'First', 'Second'"):
        read_pose_file(path)
    assert_is_the_motion(read_pose_file(path, PoseHints(sheet="second")).poses)


def test_what_cannot_be_read_is_refused_by_name(tmp_path, monkeypatch):
    (tmp_path / "old.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    with pytest.raises(InputError, match=r"save it as \.xlsx or CSV"):
        read_pose_file(tmp_path / "old.xls")
    path = workbook(tmp_path / "poses.xlsx", Poses=ROWS)
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacks to"):
        read_pose_file(path)
    path.write_bytes(path.read_bytes()[:999])
    with pytest.raises(InputError, match="damaged"):
        read_pose_file(path)
