import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from handsar_devices.errors import InputError
from handsar_devices.model.units import UnstatedError
from handsar_devices.poses.track import Poses
from support.poses import FRAMES, POSITION_M, T_S, TRANSFORMS, TURNS, WXYZ, XYZW, assert_is_the_motion, read, table

NINE, NINE_BY_COLUMNS = TURNS.as_matrix(), TURNS.inv().as_matrix()
ZYX_DEG = TURNS.as_euler("ZYX", degrees=True)
ISO = np.array([f"2026-03-04T10:15:{30 + t_s:09.6f}Z" for t_s in T_S])
STILL = Rotation.identity(len(T_S))


def numbered(pattern, *counts, first=0):
    return ",".join(pattern.format(*(n + first for n in index)) for index in np.ndindex(*counts))


def turning(names, *parts):
    return table(f"t_s,x_m,y_m,z_m,{names}", T_S, POSITION_M, *parts)


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        (turning("ori_x,ori_y,ori_z,ori_w", XYZW), {}),
        (turning("qi,qj,qk,qr", XYZW), {}),
        (turning("w,i,j,k", WXYZ), {}),
        (turning("w,qx,qy,qz", WXYZ), {}),
        (turning("Q0,Qx,Qy,Qz,Error", WXYZ, 0.11), {}),
        (turning("x_quat,y_quat,z_quat,w_quat", XYZW), {}),
        (turning("rot_x,rot_y,rot_z,rot_w", XYZW), {}),
        (turning("lage_w_1,lage_x_1,lage_y_1,lage_z_1", WXYZ), {}),
        (turning("q_real,q_i,q_j,q_k", WXYZ), {}),
        (turning("qx,qy,qz,qw,imu_qx,imu_qy,imu_qz,imu_qw,roll,pitch,yaw", XYZW, WXYZ, ZYX_DEG), {}),
        (table("t_s,pose_x_m,pose_y_m,pose_z_m,pose_qx,pose_qy,pose_qz,pose_qw", T_S, POSITION_M, XYZW), {}),
        (
            table("t_s,cam_x_m,cam_y_m,cam_z_m,v_x,v_y,v_z,e0,e1,e2,e3", T_S, POSITION_M, ZYX_DEG, WXYZ),
            {"quaternion_order": "wxyz"},
        ),
        (turning("volts,one,two,three,four", 3.3, XYZW), {"quaternion_order": "xyzw"}),
        (turning(numbered("r{}{}", 3, 3, first=1), NINE), {}),
        (turning("r11,r21,r31,r12,r22,r32,r13,r23,r33", NINE_BY_COLUMNS), {}),
        (turning(numbered("Lage[{}][{}]", 3, 3), NINE), {}),
        (turning(numbered("m{}", 9), NINE_BY_COLUMNS), {"matrix_order": "columns"}),
        ("# column-major\n" + turning(numbered("m{}", 9), NINE_BY_COLUMNS), {}),
        (table("t_s," + numbered("T{}{}", 4, 4), T_S, TRANSFORMS), {"length_unit": "m"}),
        (table("t_s," + numbered("M{}{}", 4, 4, first=1), T_S, TRANSFORMS.transpose(0, 2, 1)), {"length_unit": "m"}),
        (table("t_s," + numbered("m{}", 16), T_S, TRANSFORMS.transpose(0, 2, 1)), {"length_unit": "m"}),
        (table("t_s,r11,r12,r13,t1,r21,r22,r23,t2,r31,r32,r33,t3", T_S, TRANSFORMS[:, :3]), {"length_unit": "m"}),
        (table("", T_S, TRANSFORMS[:, :3]), {"columns": "t_s,r11,r12,r13,x_m,r21,r22,r23,y_m,r31,r32,r33,z_m"}),
        (table("t_s,a,b,c,x_m,d,e,f,y_m,g,h,i,z_m", T_S, TRANSFORMS[:, :3]), {}),
        (turning("A,B,C", ZYX_DEG), {"euler_order": "ZYX", "angle_unit": "deg"}),
        (turning("W,P,R", ZYX_DEG[:, ::-1]), {"euler_order": "xyz", "angle_unit": "degrees"}),
        (turning("roll_deg,pitch_deg,yaw_deg", ZYX_DEG[:, ::-1]), {"euler_order": "ZYX"}),
        (turning("Yaw (°),Pitch (°),Roll (°),yaw_rate", ZYX_DEG, 1.5), {"euler_order": "xyz"}),
        (turning("O [rad],A [rad],T [rad]", TURNS.as_euler("ZYZ")), {"euler_order": "ZYZ"}),
        (turning("rx,ry,rz", TURNS.as_rotvec()), {"euler_order": "rotvec", "angle_unit": "rad"}),
        (turning("eins,zwei,drei", ZYX_DEG), {"euler_order": "ZYX", "angle_unit": "deg"}),
    ],
)
def test_an_orientation_is_read_under_any_names(text, hints):
    assert_is_the_motion(read(text, **hints).poses)


@pytest.mark.parametrize(
    ("text", "question"),
    [
        (turning("A,B,C", ZYX_DEG), "A, B, C .*--angle-unit.*--euler-order"),
        (turning("alpha_deg,beta_deg,gamma_deg", ZYX_DEG), "order is not stated; give --euler-order"),
        (turning("euler_1,euler_2,euler_3", ZYX_DEG), "--euler-order"),
        (turning("k1,k2,k3,k4", XYZW), "k1, k2, k3, k4 .*--quaternion-order"),
        (turning("one,two,three,four", XYZW), "--quaternion-order"),
        (turning(numbered("m{}", 9), NINE), "--matrix-order"),
        (table("", T_S, TRANSFORMS), "--pose-unit.*--pose-time-unit"),
        (
            table("time,posX,posY,posZ,rotX,rotY,rotZ,rotW", T_S, POSITION_M, XYZW),
            "left-handed.*--handedness.*--pose-unit",
        ),
        ("# recorded in Unity\n" + turning("qx,qy,qz,qw", XYZW), "--handedness"),
        (table("t_s,a_x_m,a_y_m,a_z_m,b_x_m,b_y_m,b_z_m", T_S, POSITION_M, POSITION_M), "markers, with no rigid body"),
        (table("t_s,X,Y,Z,X,Y,Z", T_S, POSITION_M, POSITION_M), "markers, with no rigid body"),
    ],
)
def test_a_convention_that_is_not_stated_is_asked_for(text, question):
    with pytest.raises(UnstatedError, match=question):
        read(text)


@pytest.mark.parametrize(
    ("text", "hints", "message"),
    [
        (turning(numbered("r{}{}", 3, 3), 2 * NINE), {}, "line 2.*scales"),
        (turning(numbered("r{}{}", 3, 3), -NINE), {}, "line 2.*mirrors"),
        (turning("qx,qy,qz", XYZW[:, :3]), {}, "needs the columns qx, qy, qz and qw"),
        (turning("a_x,a_y,a_z,a_w,b_x,b_y,b_z,b_w", XYZW, XYZW), {}, "both a_x.* and b_x"),
        (turning("roll,pitch,yaw", ZYX_DEG), {"euler_order": "ZYZ", "angle_unit": "deg"}, "one axis to each"),
        (turning("A,B,C", ZYX_DEG), {"euler_order": "Zyx", "angle_unit": "deg"}, "is no order"),
        (table("", TRANSFORMS), {"matrix_order": "columns", "length_unit": "m"}, "only by rows"),
    ],
)
def test_what_is_no_rotation_is_refused(text, hints, message):
    with pytest.raises(InputError, match=message):
        read(text, **hints)


def test_what_only_looks_like_an_orientation_is_named_as_not_used():
    result = read(turning("seen,lost,hot,low,A,B,C", 1, 0, 0, 0, ZYX_DEG), euler_order="none")
    assert_is_the_motion(result.poses, turns=STILL)
    assert result.sources["not used"] == "seen, lost, hot, low, A, B, C"
    assert result.sources["orientation from"].startswith("none")


def test_axes_that_stay_at_zero_need_no_order_and_three_unknown_columns_get_a_hint():
    assert read(turning("A,B,C", 0, 0, 0)).notes == ()
    assert (
        "eins, zwei, drei are the scanner's angles, give --euler-order"
        in read(turning("eins,zwei,drei", ZYX_DEG)).notes[0]
    )


def test_a_left_handed_frame_is_mirrored_as_a_whole_and_still_looks_along_z():
    poses = read(turning("qx,qy,qz,qw", XYZW), handedness="left").poses
    ahead_m = Poses(poses.position_m, Rotation.from_quat(poses.quaternion_xyzw)).apply([0, 0.2, 1])
    np.testing.assert_allclose(ahead_m, Poses(POSITION_M, TURNS).apply([0, 0.2, 1]) * [-1, 1, 1], atol=1e-9)


@pytest.mark.parametrize(
    ("names", "times", "hints", "first_s"),
    [
        ("timestamp", [ISO], {}, 1772619330),
        ("Time (UTC)", [np.char.replace(np.char.replace(ISO, "T", " "), "Z", "")], {}, 1772619330),
        ("datetime", [np.char.replace(ISO, "Z", "123+01:00")], {}, 1772619330 - 3600),
        (
            "Date,Time",
            ["04.03.2026", [f"23:59:{59.9 + t:06.3f}" if t < 0.099 else f"0:00:{t - 0.1:06.3f}" for t in T_S]],
            {},
            86399.9,
        ),
        ("sec,nanosec", [7, np.rint(1e9 * T_S).astype(int)], {}, 7),
        ("unix_time_ms", [5000 + 1e3 * T_S], {}, 5),
        ("Frame #", [FRAMES + 99], {"rate_hz": 50}, 0),
        ("# Frame rate: 50 Hz\nframe", [FRAMES], {}, 0),
        ("note", ["ok"], {"rate_hz": 50}, 0),
    ],
)
def test_spellings_of_time(names, times, hints, first_s):
    poses = read(table(f"{names},x_m,y_m,z_m", *times, POSITION_M), **hints).poses
    assert_is_the_motion(poses, turns=STILL)
    assert poses.t_s[0] == pytest.approx(first_s, abs=1e-6, rel=0)


def test_a_date_between_spaces_stays_with_its_time():
    text = table("time x_m y_m z_m", np.char.replace(ISO, "T", " "), POSITION_M, separator=" ")
    assert_is_the_motion(read(text).poses, turns=STILL)


def test_a_repeated_time_and_a_late_row_cost_nothing_and_are_told():
    lines = turning("qx,qy,qz,qw", XYZW).splitlines()
    lines[5:7] = lines[6], lines[5]
    lines.insert(3, "0.02,0.3121,-0.119,0.4996,0,0,0,1")
    result = read("\n".join(lines))
    assert_is_the_motion(result.poses)
    assert "sorted by time; the first is line 8" in result.notes[0]
    assert "repeated time; the first is line 4" in result.notes[1]


def test_rounded_times_are_refused_with_advice_that_works():
    text = table("t_s,x_m,y_m,z_m", 0 * T_S, POSITION_M)
    with pytest.raises(InputError, match="--pose-rate"):
        read(text)
    assert_is_the_motion(read(text, rate_hz=50).poses, turns=STILL)


def test_one_body_is_chosen_among_columns_or_among_rows():
    names = [f"{body}_{part}" for body in ("Table", "Wand") for part in ("x_m", "y_m", "z_m", "qx", "qy", "qz", "qw")]
    wide = table(",".join(["t_s", *names]), T_S, 2 * POSITION_M, WXYZ, POSITION_M, XYZW)
    own, other = (table("", T_S, name, scale * POSITION_M, XYZW).split() for name, scale in (("Wand", 1), ("Table", 2)))
    long = "\n".join(["t_s,body,x_m,y_m,z_m,qx,qy,qz,qw", *np.ravel([other, own], "F")])
    for text in (wide, long):
        with pytest.raises(UnstatedError, match=r"(?i)--body with one of 'table', 'wand'"):
            read(text)
        assert_is_the_motion(read(text, body="Wand").poses)
