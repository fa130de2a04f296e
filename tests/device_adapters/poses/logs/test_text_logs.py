import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from handsar_devices.errors import InputError
from handsar_devices.model.units import UnstatedError
from support.poses import FRAMES, POSITION_M, T_S, TRANSFORMS, TURNS, WXYZ, XYZW, assert_is_the_motion, read, table

MM, NS = 1e3 * POSITION_M, np.rint(1e9 * T_S).astype(int)
EPOCH_NS = 1_700_000_000 * 10**9 + NS
ZEROS = np.zeros((len(T_S), 36))
TITLE = "# Created at Mon Sep 09 23:13:04 PDT 2019 in Lisbon "
POSE = [f"position.{axis}" for axis in "xyz"] + [f"orientation.{part}" for part in "xyzw"]
TRANSFORM = [f"transform.{name}".replace("position", "translation").replace("orientation", "rotation") for name in POSE]
HEADER = ["header.seq", "header.stamp", "header.frame_id"]


def fields(*names, prefix="field."):
    return ",".join(["%time", *(prefix + name for name in names)])


def blocks(caption, height=4):
    matrices = ("\n".join(" ".join(f"{value:.12g}" for value in row) for row in each[:height]) for each in TRANSFORMS)
    return "\n".join(f"{caption.format(t_s)}\n{matrix}" for t_s, matrix in zip(T_S, matrices, strict=True))


ROSTOPIC = table(
    fields(*HEADER, *(f"pose.{name}" for name in POSE)),
    EPOCH_NS + FRAMES**2 * 10**5,
    FRAMES,
    EPOCH_NS,
    "map",
    POSITION_M,
    XYZW,
)
TWIST = [f"twist.twist.{kind}.{axis}" for kind in ("linear", "angular") for axis in "xyz"]
ODOMETRY = table(
    fields(
        *HEADER,
        "child_frame_id",
        *(f"pose.pose.{n}" for n in POSE),
        *(f"pose.covariance{n}" for n in range(36)),
        *TWIST,
    ),
    *(EPOCH_NS, FRAMES, 0, "odom", "base", POSITION_M, XYZW, ZEROS, MM, MM),
)
TF = table(
    fields(*HEADER, "child_frame_id", *TRANSFORM, prefix="field.transforms0."),
    *(EPOCH_NS, 0, EPOCH_NS, "map", "table", MM, WXYZ, 0, EPOCH_NS, "map", "wand", POSITION_M, XYZW),
)
VICON = (
    table(
        "Devices\n1000\n,,Plate - Force,,\nFrame,Sub Frame,Fx,Fy,Fz\n,,N,N,N\n1,0,1,2,3\n\n"
        "Objects\n50\n,,Global Angle table:table,,,,,,,Global Angle wand:wand,,,,,,\n"
        f"Frame,Sub Frame{',RX,RY,RZ,RW,TX,TY,TZ' * 2}\n,{',,,,,mm,mm,mm' * 2}",
        *(FRAMES, 0, WXYZ, 2 * MM, XYZW, MM),
    )
    + "\nTrajectories\n50\n,,wand:tip,,\nFrame,Sub Frame,X,Y,Z\n,,mm,mm,mm\n1,0,1,2,3\n2,0,1,2,3\n"
)
HELICAL = table(
    "Objects\n50\n,,wand:wand,,,,,\nFrame,Sub Frame,RX,RY,RZ,TX,TY,TZ\n,,rad,rad,rad,mm,mm,mm",
    FRAMES,
    0,
    TURNS.as_rotvec(),
    MM,
)
QTM_TOP = (
    "NO_OF_FRAMES\t12\nNO_OF_BODIES\t1\nFREQUENCY\t50\nTIME_STAMP\t2020-01-22, 17:47:17\t22.9\nDATA_INCLUDED\t6D\n"
)
QTM_NAMES = "X\tY\tZ\tRoll\tPitch\tYaw\tResidual\t" + "\t".join(f"Rot[{n}]" for n in range(9))
QTM_BODY = (MM, TURNS.as_euler("XYZ", degrees=True), 0.4, TURNS.inv().as_matrix(), "")
QUALISYS = table(
    f"{QTM_TOP}BODY_NAMES\ttable\tmy wand\nFrame\tTime\ttable {QTM_NAMES}\t\tmy wand {QTM_NAMES}\t",
    *(FRAMES, T_S, ZEROS[:, :16], "", *QTM_BODY),
    separator="\t",
)
MOTIVE_TOP = "Format Version,1.21,Export Frame Rate,50,Rotation Type,XYZ,Length Units,Meters\n\n"
MOTIVE_ANGLES = table(
    f"{MOTIVE_TOP},{',Rigid Body' * 7}\n,{',wand' * 7}\n,{',1' * 7}\n"
    f",{',Rotation' * 3}{',Position' * 3},Error Per Marker\nFrame,Time,X,Y,Z,X,Y,Z,",
    *(FRAMES, T_S, TURNS.as_euler("XYZ", degrees=True), POSITION_M, 0.001),
)
LOGS = {
    "rostopic": (ROSTOPIC, {}),
    "rostopic, odometry without stamps": (ODOMETRY, {}),
    "rostopic, tf": (TF, {"body": "wand"}),
    "bagpy": (
        table(
            "Time,header.stamp.secs,header.stamp.nsecs," + ",".join(f"pose.{n}" for n in POSE),
            2 * T_S,
            17,
            NS,
            POSITION_M,
            XYZW,
        ),
        {},
    ),
    "ros2, a pose": (table("", 1_700_000_000, NS, "map", POSITION_M, XYZW), {}),
    "ros2, odometry": (table("", 17, NS, "odom", "base", POSITION_M, XYZW, ZEROS, MM, MM, ZEROS), {}),
    "ros2, tf": (
        table("", 17, NS, "map", "table", MM, WXYZ, 17, NS, "map", "wand", POSITION_M, XYZW),
        {"body": "wand"},
    ),
    "Vicon": (VICON, {"body": "wand"}),
    "Vicon, helical": (HELICAL, {"euler_order": "rotvec"}),
    "Qualisys": (QUALISYS, {"body": "my wand"}),
    "Qualisys, bare": (table(f"{QTM_TOP}BODY_NAMES\twand", *QTM_BODY, separator="\t"), {}),
    "Motive, angles": (MOTIVE_ANGLES, {"euler_order": "XYZ"}),
    "ARCore": (table(TITLE, NS + 15 * 10**12, XYZW, POSITION_M, separator=" "), {}),
    "ARKit": (table(TITLE, NS + 15 * 10**12, TRANSFORMS[:, :3], separator=" "), {}),
    "Stray Scanner": (table("timestamp, frame, x, y, z, qx, qy, qz, qw", T_S, FRAMES, POSITION_M, XYZW), {}),
    "3 x 4": (table("# time_s, then a 3 x 4 matrix by rows", T_S, TRANSFORMS[:, :3], separator=" "), {}),
    "3 x 4 by columns": (
        table("# t [s], then 3x4 by columns, in metres", T_S, TRANSFORMS[:, :3].transpose(0, 2, 1)),
        {},
    ),
    "KITTI": (table("", TRANSFORMS[:, :3], separator=" "), {"rate_hz": 50}),
    "4 x 4 by columns": (table("", T_S, TRANSFORMS.transpose(0, 2, 1)), {"length_unit": "m", "time_unit": "s"}),
    "blocks under times": (blocks("{:.3f}"), {"length_unit": "m", "time_unit": "s"}),
    "blocks under remarks": (blocks("# t = {:.3f} s", 3), {"length_unit": "m"}),
    "bare blocks": (blocks(""), {"length_unit": "m", "rate_hz": 50}),
    "NumPy's blocks": ("\n".join(map(str, TRANSFORMS)), {"length_unit": "m", "rate_hz": 50}),
}


@pytest.mark.parametrize("name", LOGS)
def test_every_log_gives_the_same_motion(name):
    text, hints = LOGS[name]
    assert_is_the_motion(read(text, **hints).poses)


def test_what_was_passed_over_is_named():
    assert read(ROSTOPIC).sources["not used"] == "time, field.header.seq, field.header.frame_id"
    assert read(QUALISYS, body="my wand").sources["not used"] == "Frame, table, Roll, Pitch, Yaw, Residual"
    vicon = read(VICON, body="wand")
    assert vicon.sources["not used"] == "Sub Frame, table:table"
    assert vicon.notes == ("Its section at line 4 is not used.", "Its section at line 29 is not used.")


@pytest.mark.parametrize(
    "text",
    [
        table(
            "Trajectories\n50\n,,one,,,two,,\nFrame,Sub Frame,X,Y,Z,X,Y,Z\n,,mm,mm,mm,mm,mm,mm", FRAMES, 0, 2 * MM, MM
        ),
        table(QTM_TOP + "MARKER_NAMES\tone\ttwo", 2 * MM, MM, separator="\t"),
        table(
            f"{MOTIVE_TOP},Type{',Marker' * 6}\n,Name{',one' * 3}{',two' * 3}\n"
            f",{',Position' * 6}\nFrame,Time,X,Y,Z,X,Y,Z",
            *(FRAMES, T_S, MM, POSITION_M),
        ),
    ],
    ids=["Vicon", "Qualisys", "Motive"],
)
def test_markers_are_no_rigid_body_but_one_can_be_followed(text):
    with pytest.raises(UnstatedError, match=r"markers, with no rigid body: 'one', 'two'.*--body"):
        read(text)
    assert_is_the_motion(read(text, body="two").poses, turns=TURNS * TURNS.inv())


@pytest.mark.filterwarnings("error")
@settings(max_examples=200)
@given(
    name=st.sampled_from(sorted(LOGS)),
    edits=st.lists(
        st.tuples(
            st.floats(0, 1), st.sampled_from([0, 1, 5, 40, 9999]), st.sampled_from([*",\t \n#:", "", "1e308", "X"])
        ),
        max_size=3,
    ),
)
def test_a_damaged_log_gives_sound_poses_or_an_input_error(name, edits):
    text, hints = LOGS[name]
    for share, removed, piece in edits:
        place = int(share**2 * len(text))
        text = text[:place] + piece + text[place + removed :]
    try:
        poses = read(text, **hints).poses
    except InputError:
        return
    np.testing.assert_allclose(np.linalg.norm(poses.quaternion_xyzw[~np.isnan(poses.position_m[:, 0])], axis=1), 1)
