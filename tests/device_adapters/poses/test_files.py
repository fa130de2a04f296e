import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from handsar_devices.errors import InputError
from handsar_devices.host.text import decode_text
from handsar_devices.poses.files import PoseList, parse_pose_table, read_pose_file, read_poses
from handsar_devices.poses.hints import PoseHints
from support.reference_data import reference_path

T_S = [0.5, 0.625, 0.75]
POSITION_M = [[1.2505, -0.002125, 0.003], [1.2515, 0.0, 0.003], [1.25325, 0.0875, 0.003]]
QUATERNION_XYZW = [[0, 0, 0, 1], [0.6, 0, 0, 0.8], [0, 0.8, 0, 0.6]]
HEADER = "t_s,x_mm,y_mm,z_mm,qw,qx,qy,qz"
ROWS = "0.5,1250.5,-2.125,3,1,0,0,0\n0.625,1251.5,0,3,0.8,0.6,0,0\n0.75,1253.25,87.500,3,0.6,0,0.8,0\n"
TABLE = f"{HEADER}\n{ROWS}"
TUM = "0.5 1.2505 -0.002125 0.003 0 0 0 1\n0.625 1.2515 0 0.003 0.6 0 0 0.8\n0.75 1.25325 0.0875 0.003 0 0.8 0 0.6\n"
EUROC = """#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z [], v [m s^-1]
500000000,1.2505,-0.002125,0.003,1,0,0,0,9
625000000,1.2515,0,0.003,0.8,0.6,0,0,9
750000000,1.25325,0.0875,0.003,0.6,0,0.8,0,9
"""
MOTIVE = f"""Format Version,1.23,Take Name,take,Rotation Type,Quaternion,Length Units,Millimeters

,Type{",Rigid Body" * 14},Rigid Body Marker
,Name{",table" * 7}{",Wand 1" * 7},Wand 1:Marker1
,ID{",1" * 15}
,{(",Rotation" * 4 + ",Position" * 3) * 2},Position
Frame,Time (Seconds),X,Y,Z,W,X,Y,Z,X,Y,Z,W,X,Y,Z,X
0,0.5,0,0,0,1,9,9,9,0,0,0,1,1250.5,-2.125,3,7
1,0.55,0,0,0,1,9,9,9,,,,,,,,
2,0.625,0,0,0,1,9,9,9,0.6,0,0,0.8,1251.5,0,3,7
3,0.75,,,,,,,,0,0.8,0,0.6,1253.25,87.5,3,7
"""


def parse(text, **hints):
    return parse_pose_table(text, PoseHints(**hints)).poses


def assert_is_the_track(track):
    np.testing.assert_allclose(track.t_s, T_S)
    np.testing.assert_allclose(track.position_m, POSITION_M, atol=1e-12)
    np.testing.assert_allclose(track.quaternion_xyzw, QUATERNION_XYZW, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        (TUM, {}),
        (f"# t x y z qx qy qz qw\n{TUM}", {}),
        (f"Rigid body\n{TABLE}", {}),
        (f"# ground truth\n# timestamp tx ty tz qx qy qz qw\n{TUM}", {}),
        (f"# timestamp tx ty tz qx qy qz qw\n{TUM.replace(' ', ';')}", {}),
        (TUM.replace(" ", ","), {"length_unit": "m", "time_unit": "s", "quaternion_order": "xyzw"}),
        (f"Time (seconds),Pos X [mm],Y/mm,z in Millimetres,Quat_W,q.x,qY,QZ\n{ROWS}", {}),
        (f"Time (s) X (mm) Y (mm) Z (mm) qw qx qy qz\n{ROWS.replace(',', '   ')}", {}),
        (f"t,x,y,z,qw,qx,qy,qz\n[s],[mm],[mm],[mm],-,-,-,-\n{ROWS}", {}),
        (f"t,x,y,z,q0,q1,q2,q3\n{ROWS}", {"length_unit": "mm", "time_unit": "s", "quaternion_order": "wxyz"}),
        (f"a,b,c,d,e,f,g,h\n{ROWS}", {"columns": HEADER}),
        (ROWS, {"columns": HEADER}),
        (f"sep=,\nScan of 3 places,2026,12\n,,,\n{TABLE},,,,\n# done\n", {}),
        (TABLE.replace("0.625", f"{HEADER}\n0.625"), {}),
        (TABLE + ROWS.splitlines()[-1], {}),
        ("\n".join([HEADER, *ROWS.splitlines()[::-1]]), {}),
        (TABLE.replace("-", "\u2212").replace("1250.5", '"1,250.5"'), {}),
        (TABLE.replace(",", ";").replace(".", ",").replace("1250", "1.250"), {}),
    ],
)
def test_spellings_of_a_track(text, hints):
    assert_is_the_track(parse(text, **hints))


@settings(max_examples=200)
@given(
    source=st.sampled_from([TABLE, EUROC, MOTIVE]),
    separator=st.sampled_from([",", ";", "\t", "|", " ; "]),
    mark=st.sampled_from(".,"),
    quoted=st.booleans(),
    case=st.sampled_from([str, str.upper, str.lower]),
    title=st.sampled_from(["", "Mesure n° 7, été 2026\n", "# x and y of the wand\n\n"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n", "\r\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
)
def test_tables_read_alike_however_they_were_saved(source, separator, mark, quoted, case, title, line_end, encoding):
    quote = '"' if quoted or mark == separator else ""
    rows = [[f"{quote}{cell.replace('.', mark)}{quote}" for cell in line.split(",")] for line in source.splitlines()]
    text = case(title + "\n".join(separator.join(row) for row in rows)).replace("\n", line_end)
    assert_is_the_track(parse(decode_text(text.encode(encoding), "poses"), body="wand 1"))


@pytest.mark.parametrize(
    ("text", "hints", "message"),
    [
        ("x,y,z\n1,2,3", {}, "unit of 'x' is not stated.*--pose-unit"),
        ("1,2,3\n4,5,6", {}, "--pose-unit"),
        (TUM.replace(" ", ","), {"length_unit": "m", "time_unit": "s"}, "--quaternion-order"),
        (TABLE.replace("t_s", "time"), {}, "--pose-time-unit"),
        (TUM.replace("0.5 ", "1403715524907143168 "), {}, "line 1.*--pose-time-unit"),
        (TABLE.replace("qw,qx,qy,qz", "q0,q1,q2,q3"), {}, "--quaternion-order"),
        (TABLE, {"quaternion_order": "xyzw"}, "order wxyz, but"),
        (TABLE, {"length_unit": "m"}, "'x_mm' is in mm, but --pose-unit says m"),
        ("x (px),y (px)\n1,2", {}, "'px'.*not a unit of length"),
        ("x_m,y_m,z_m,yaw_deg\n1,2,3,4", {}, "angles"),
        ("x_m,y_m,height_m\n1,2,3", {}, "no z column"),
        ("x_m,x_mm,y_m\n1,2,3", {}, "both 'x_m' and 'x_mm'"),
        ("1,2,3,4\n5,6,7,8", {}, "4 columns.*--pose-columns"),
        ("x_mm,y_mm,z_mm\n1,5,2,5,3,5", {}, "line 2 has 6 cells, but there are 3"),
        ("x_mm y_mm z_mm\n1 2 3\n4 5", {}, "line 3 has 2 cells"),
        ('x_mm,y_mm\n"1,250",2\n"1,300",3', {}, "line 2: '1,250'.*thousands"),
        ("x_mm;y_mm\n1.250;2,5", {}, "line 2: '1.250'.*thousands"),
        ("x_mm,y_mm\n1,2\n#DIV/0!,3", {}, "line 3: '#DIV/0!'"),
        (TABLE.replace("0.625", "0.8"), {}, "line 3 has 0.8.* line 4 has 0.75"),
        (TABLE.replace("0.8,0.6", "8,6"), {}, "line 3: the quaternion's length is 10"),
        (MOTIVE, {}, "--body with one of 'table', 'Wand 1'"),
        (MOTIVE.replace(",W,", ",,"), {"body": "table"}, "Quaternion"),
        (MOTIVE.replace(",Length Units,Millimeters", ""), {"body": "table"}, "--pose-unit"),
        ("", {}, "no row of numbers"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(text, hints, message):
    with pytest.raises(InputError, match=message):
        parse(text, **hints)


def test_a_row_without_a_pose_keeps_its_place_in_a_list():
    poses = parse("file,x_cm,y_cm\na.s1p,1,2\nb.s1p,,\nc.s1p,3,4")
    np.testing.assert_allclose(poses.position_m, [[0.01, 0.02, 0], [np.nan] * 3, [0.03, 0.04, 0]])
    assert poses.files == ["a.s1p", "b.s1p", "c.s1p"]


def test_a_list_follows_its_chirp_numbers():
    assert parse("frame,Chirp,x_m,y_m\n0,10,3,0\n0,8,1,0\n0,9,2,0").position_m[:, 0].tolist() == [1, 2, 3]


PIECES = st.sampled_from(
    [
        *',;\t "\n#.-e()',
        "\n\n",
        "0",
        "1e999",
        "1e308",
        "nan",
        "9" * 400,
        "x_mm",
        "t_s",
        "qw",
        "Frame",
        "Rigid Body",
        "Name",
    ]
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=600)
@given(
    source=st.sampled_from([TABLE, TUM, EUROC, MOTIVE, "x_m;y_m\n1,5;2\n", ""]),
    edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), PIECES | st.text(max_size=4)), max_size=5),
    columns=st.sampled_from([None, None, None, HEADER]),
)
def test_any_text_gives_sound_poses_or_an_input_error(source, edits, columns):
    for share, removed, piece in edits:
        place = int(share * len(source))
        source = source[:place] + piece + source[place + removed :]
    try:
        poses = parse(source, body="Wand 1", columns=columns)
    except InputError:
        return
    tracked = ~np.isnan(poses.position_m[:, 0])
    assert np.isfinite(poses.position_m[tracked]).all()
    np.testing.assert_allclose(np.linalg.norm(poses.quaternion_xyzw[tracked], axis=1), 1)
    assert isinstance(poses, PoseList) or (np.diff(poses.t_s) > 0).all()


@pytest.mark.parametrize(
    ("description", "expected_mm"),
    [
        ("raster x_mm=0:2:3 y_cm=1:2:2 z_m=0.005", [[x, y, 5] for y in (10, 20) for x in (0, 1, 2)]),
        ("raster:z_mm=1:0:2,x_mm=0:4:2,serpentine", [[0, 0, 1], [0, 0, 0], [4, 0, 0], [4, 0, 1]]),
    ],
)
def test_rasters(description, expected_mm):
    np.testing.assert_allclose(1e3 * read_poses(description).position_m, expected_mm)


@pytest.mark.parametrize(
    ("axes", "message"),
    [("x=0:1:2", "with its unit"), ("x_mm=0:0.5:1", "COUNT"), ("x_m=0:1:99999 y_m=0:1:99999", "16,777,216")],
)
def test_a_wrong_raster_is_explained(axes, message):
    with pytest.raises(InputError, match=message):
        read_poses(f"raster {axes}")


@pytest.mark.parametrize(
    ("name", "format", "count", "t_s", "x_m", "w"),
    [
        ("freiburg1_xyz-groundtruth.txt", "TUM", 3000, 1305031098.6659, 1.3563, -0.3986),
        ("freiburg1_xyz-rgbdslam.txt", "TUM", 788, 1305031102.160407, 1.344379, -0.326553),
        ("euroc_V102.csv", "EuRoC", 2000, 1403715524.907143, 0.515356, 0.161996),
        ("motive.csv", "Motive", 2000, 0, 1.282123, -0.998071),
    ],
)
def test_real_pose_files(name, format, count, t_s, x_m, w):
    read = read_pose_file(reference_path(f"data/poses/{name}"))
    assert (read.format.startswith(format), len(read.poses.t_s)) == (True, count)
    first = read.poses.t_s[0], read.poses.position_m[0, 0], read.poses.quaternion_xyzw[0, 3]
    assert first == pytest.approx((t_s, x_m, w), rel=0, abs=1e-4)
