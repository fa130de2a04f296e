from pathlib import Path

import pytest
from typer.testing import CliRunner

from handsar.cli.main import app
from handsar_devices.errors import InputError


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("reconstruct scan.npz -o linked.npz", "linked.npz is also the input"),
        ("reconstruct linked.png -o volume.npz --png linked.png", "linked.png is also the input"),
        ("reconstruct other.npz --calibration scan.npz -o scan.npz", "also the input"),
        ("import arrays scan.npz -o folder/../scan.npz", "also the input"),
        ("import ti other.bin linked.png --config radar.cfg -o scan.npz", "also the input"),
        ("calibrate scan.npz -o linked.npz", "must be different files"),
        ("calibrate scan.npz -o new.png --png folder/../new.png", "must be different files"),
    ],
)
def test_no_command_writes_over_its_own_files_under_any_name(tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    Path("folder").mkdir()
    Path("scan.npz").write_text("measured")
    for name in ("linked.npz", "linked.png"):
        Path(name).hardlink_to("scan.npz")
    with pytest.raises(InputError, match=cause):
        CliRunner().invoke(app, words.split(), catch_exceptions=False)
    assert Path("scan.npz").read_text() == "measured"
