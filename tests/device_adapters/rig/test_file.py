import contextlib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from handsar_devices.errors import InputError
from handsar_devices.model.calibration import Calibration
from handsar_devices.model.wall import Wall
from handsar_devices.rig.file import load_rig
from support.rigs import EXAMPLES, HORNS, ti_radar, tracker, write_rig


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_examples_load_however_they_are_saved(path, encoding, tmp_path):
    (tmp_path / path.name).write_text(path.read_text(), encoding, newline="\r\n")
    saved, original = load_rig(tmp_path / path.name), load_rig(path)
    assert (saved.name, saved.region, saved.tracker) == (original.name, original.region, original.tracker)


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ({"traker": {}}, "unknown key 'traker'; did you mean tracker?"),
        ({"tracker": None}, "[tracker] must be there, with a type: one of natnet, openigtlink, plain"),
        ({"tracker": {"type": "vicon"}}, '[tracker] type must be one of "natnet"'),
        ({"tracker": {"type": "natnet", "body": 1}}, "[tracker] host is missing"),
        ({"tracker": tracker(port="1510")}, "[tracker] port must be a whole number, not '1510'"),
        ({"tracker": tracker(body=True)}, "body must be text in quotes or a whole number, not True"),
        ({"tracker": tracker(port=70000)}, "port must lie between 1 and 65535"),
        ({"tracker": tracker(reference="Wand")}, "reference must be another body"),
        ({"mount": {"position_mm": [1, 2, 3]}}, "[mount] unknown key 'position_mm'; did you mean position_m?"),
        ({"mount": {"position_m": [1, 2]}}, "position_m must be a list of 3, each a number, not [1, 2]"),
        ({"mount": {"quaternion_xyzw": [0, 0, 0, 0]}}, "[mount] quaternion_xyzw must have length 1"),
        ({"antennas": None}, "[antennas] must give tx_m and rx_m"),
        ({"antennas": HORNS | {"rx_signs": [1, -1]}}, "rx_signs must hold 1 or -1 for each of the 1 places"),
        ({"calibration": {"clock_offset_s": 15}}, "It is in seconds"),
        ({"calibration": {"file": "absent.json"}}, "[calibration] there is no file"),
        ({"tracking": {"max_gap_s": 0}}, "[tracking] max_gap_s must be above 0"),
        ({"region": {"min_m": [0, 0, 0], "max_m": [1, 1, 1]}}, "[region] shape is missing"),
    ],
)
def test_a_mistake_is_named_with_its_place(tables, complaint, tmp_path):
    with pytest.raises(InputError, match=r"rig\.toml") as caught:
        load_rig(write_rig(tmp_path / "rig.toml", **tables))
    assert complaint in str(caught.value)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [("", "must begin with `version = 1`"), ("version = 2\n[lidar]", "of version 2"), ("version = 1\nname", "line 2")],
)
def test_a_file_that_is_no_rig_of_this_version_is_refused(text, complaint, tmp_path):
    (tmp_path / "rig.toml").write_text(text + "\n")
    with pytest.raises(InputError, match=complaint):
        load_rig(tmp_path / "rig.toml")


def test_a_wall_is_given_in_words_or_under_the_names_of_a_scan_file(tmp_path):
    def wall_of(**table):
        return load_rig(write_rig(tmp_path / "rig.toml", wall=table)).wall

    face = {"surface_point_m": [0, 0, 0.1], "surface_normal": [0, 0, 1]}
    assert wall_of(material="wood 20mm", **face) == Wall([1.99, 1], [0.02], **face)
    assert wall_of(layer_permittivity=6.5) == Wall(6.5)
    with pytest.raises(InputError, match=r"\[wall\] needs either"):
        wall_of(material="wood", layer_permittivity=2)


def test_the_calibration_file_acts_on_top_of_the_rigs_own_values(tmp_path):
    Calibration(delay_s=1e-9, clock_offset_s=0.01).save(tmp_path / "beside.json")
    table = {"file": "beside.json", "delay_ns": 0.5, "clock_offset_s": 0.002}
    rig = load_rig(write_rig(tmp_path / "rig.toml", calibration=table))
    assert (rig.correction.delay_s * 1e9, rig.correction.clock_offset_s) == pytest.approx((1.5, 0.012))
    assert rig.calibration.delay_s == 1e-9


def test_antennas_may_change_only_part_of_a_preset(tmp_path):
    rig = load_rig(write_rig(tmp_path / "rig.toml", radar=ti_radar(), antennas={"rx_signs": [1, -1, -1, 1]}))
    assert (len(rig.antennas.tx_m), rig.antennas.rx_signs) == (3, (1, -1, -1, 1))


SCALARS = st.sampled_from(["nan", "inf", "-1", "0", "1e308", "9" * 30, "true", '""', '"\\u0000"', "{}", "2020-01-01"])
VALUES = st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=4).map(lambda items: f"[{','.join(items)}]"))


@settings(max_examples=400, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(sorted(EXAMPLES.glob("*.toml"))), st.integers(0, 30), VALUES)
def test_any_value_of_any_key_is_read_or_refused(tmp_path, example, which, value):
    lines = example.read_text().splitlines()
    keyed = [number for number, line in enumerate(lines) if " = " in line and not line.startswith("#")]
    number = keyed[which % len(keyed)]
    lines[number] = f"{lines[number].split()[0]} = {value}"
    (tmp_path / "rig.toml").write_text("\n".join(lines))
    with contextlib.suppress(InputError):
        assert load_rig(tmp_path / "rig.toml").mount.position_m.shape == (3,)
