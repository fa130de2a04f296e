from pathlib import Path

import pytest

from handsar.cli.outputs import keeping_old
from handsar_devices.errors import InputError
from handsar_devices.host.atomic import atomic_write
from handsar_devices.model.calibration import Calibration
from support.commands import output_of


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
        output_of(*words.split())
    assert Path("scan.npz").read_text() == "measured"


SIMULATE = "simulate --scene points --scanner single --duration-s 0.5"
RECONSTRUCT = "reconstruct input.npz --region x_mm=0,y_mm=0,z_mm=350"


def run(line):
    return output_of(*(word.replace(",", " ") for word in line.split()))


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (SIMULATE, "mine.npz"),
        (SIMULATE, "mine.mcap"),
        ("import arrays input.npz --no-check", "mine.mat"),
        (RECONSTRUCT, "mine.npz"),
    ],
)
def test_a_scan_that_an_output_replaces_is_kept_and_named(tmp_path, monkeypatch, command, name):
    monkeypatch.chdir(tmp_path)
    run(f"{SIMULATE} -o input.npz")
    run(f"{SIMULATE} --seed 1 -o {name}")
    mine, taken, kept = Path(name).read_bytes(), *(Path(name.replace(".", f".old-{number}.")) for number in (1, 2))
    taken.write_text("from before")
    assert f"is kept as {kept.resolve()}" in run(f"{command} -o {name}")
    assert (taken.read_text(), kept.read_bytes()) == ("from before", mine)
    assert Path(name).read_bytes() != mine


def test_volumes_and_pictures_are_simply_replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(f"{SIMULATE} -o input.npz")
    for window in ("none", "hann"):
        run(f"{RECONSTRUCT} --window {window} -o volume.npz --png volume.png")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["input.npz", "volume.npz", "volume.png"]


@pytest.mark.parametrize("has_links", [True, False])
def test_only_a_write_that_changes_a_file_leaves_an_old_one(tmp_path, monkeypatch, has_links):
    if not has_links:
        monkeypatch.setattr(Path, "hardlink_to", lambda *_: Path("/no/such/file").stat())
    path = tmp_path / "rig.json"
    Calibration(delay_s=1e-9).save(path)
    with pytest.raises(KeyboardInterrupt), keeping_old(path), atomic_write(path):
        raise KeyboardInterrupt
    with keeping_old(path):
        Calibration(delay_s=1e-9).save(path)
    assert list(tmp_path.iterdir()) == [path]
    with keeping_old(path):
        Calibration(delay_s=2e-9).save(path)
    assert [Calibration.load(each).delay_s for each in sorted(tmp_path.iterdir())] == [2e-9, 1e-9]
