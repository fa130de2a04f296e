import pytest

from handsar.cli.rig_files import open_rig
from handsar_devices.errors import InputError
from support.commands import output_of


@pytest.mark.parametrize("name", ["xWR1843BOOST", "iwr6843isk"])
def test_a_board_s_example_is_listed_is_whole_and_replaces_nothing(tmp_path, name):
    assert name.lower() in output_of("example")
    output_of("example", name, tmp_path / "mine")
    rig, warnings = open_rig(tmp_path / "mine/rig.toml")
    assert (rig.radar.board, rig.radar.config, warnings) == (name.lower(), tmp_path / "mine/radar.cfg", [])
    with pytest.raises(InputError, match="is there already"):
        output_of("example", name, tmp_path / "mine")


def test_an_unknown_example_is_answered_with_the_list():
    with pytest.raises(InputError, match=r"no example 'other'; there are .*iwr6843isk"):
        output_of("example", "other")
