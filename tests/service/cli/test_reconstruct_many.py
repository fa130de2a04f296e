import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

import handsar
from handsar.archive.pools import Pool
from handsar.cli import reconstruct_many
from handsar.formats import load_volume
from handsar.live.library import Library
from handsar.live.resources import Resources
from handsar_devices.errors import InputError
from handsar_devices.model.calibration import Calibration
from support.archives import SCAN, gains_in, save_scans
from support.commands import invoke
from support.paths import ROOT


@pytest.fixture(autouse=True)
def _in_a_folder_and_in_this_process(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with ThreadPoolExecutor(1) as executor:
        pool = Pool(executor, lambda: 1, lambda _: 1, ())
        monkeypatch.setattr(reconstruct_many, "local_pool", lambda *_: nullcontext(pool))
        yield


def run(line, *words):
    return invoke("reconstruct", *line.split(), *words, check=False)


def counts(line, *words):
    return run(line, *words).stdout.splitlines()[-1]


def contents(folder):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in Path(folder).rglob("*") if path.is_file()}


def test_bad_files_are_named_and_the_rest_are_as_if_imaged_alone(tmp_path):
    save_scans(tmp_path, "in/a.npz", "in/cut.npz", "in/deeper/z.mat", "in/.hidden/b.npz")
    os.truncate("in/cut.npz", 2000)
    Path("in/notes.txt").write_text("north wall")
    run("in/a.npz -o in/alone.npz --window hann")
    result = run("in in/a.npz absent.npz -o out --png out/pictures --window hann")
    assert result.exit_code == 1
    assert result.stdout.endswith("(2): notes.txt, alone.npz\n2 written, 0 up to date, 2 failed\n")
    assert "failed: in/cut.npz: this npz file is damaged" in result.stderr
    assert "failed: absent.npz: " in result.stderr
    alone, among = load_volume("in/alone.npz"), load_volume("out/a.npz")
    np.testing.assert_allclose(among.values, alone.values, atol=1e-5 * np.abs(alone.values).max())
    assert sorted(path.name for path in Path("out/pictures").iterdir()) == ["a.png", "z.png"]
    again = run("in/a.npz in/deeper -o out --window hann")
    assert (again.exit_code, again.stdout) == (0, "0 written, 2 up to date, 0 failed\n")
    for said in (result, again):
        assert f"warning: out/a.npz: {alone.warnings[0]}" in said.stderr


def change_but_keep_size_and_time():
    before = Path("in/a.npz").stat()
    save_scans(Path("in"), "a.npz", first_gain=5)
    os.utime("in/a.npz", ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    ("change", "flags", "written"),
    [
        (lambda: Path("in/a.npz").touch(), "--threads 1", 0),
        (change_but_keep_size_and_time, "", 1),
        (lambda: os.truncate("out/a.npz", 500), "", 1),
        (lambda: Path("out/a.npz").unlink(), "", 1),
        (lambda: Path("out/.handsar-receipts/a.json").write_text("{"), "", 1),
        (lambda: Calibration(delay_s=2e-12).save(Path("rig.json")), "", 2),
        (None, "--quality fast", 2),
        (None, "--png out", 2),
        (None, "--format nrrd", 2),
        (None, "--force", 2),
    ],
)
def test_a_second_run_makes_only_what_has_changed(tmp_path, change, flags, written):
    save_scans(tmp_path, "in/a.npz", "in/b.npz")
    Calibration(delay_s=1e-12).save(Path("rig.json"))
    run("in -o out --calibration rig.json")
    if change:
        change()
    assert (
        counts(f"in -o out --calibration rig.json {flags}") == f"{written} written, {2 - written} up to date, 0 failed"
    )
    assert gains_in(Path("out")).keys() == {"a", "b"}


def test_no_two_scans_share_an_output_in_one_run_or_in_several(tmp_path):
    save_scans(tmp_path, "mon/wall.npz", "tue/Wall.npz", "mon/box.npz", "mon/box.mat", "mon/lid.npz", "wed/lid.npz")
    run("mon tue -o out")
    run("wed -o out")
    expected = {"mon-wall": 1, "tue-Wall": 2, "box-npz": 3, "box-mat": 4, "lid": 5, "lid-2": 6}
    assert gains_in(Path("out")) == expected
    assert counts("wed tue -o out") == "0 written, 2 up to date, 0 failed"
    Path("wed").rename("moved")
    assert counts("moved -o out") == "0 written, 1 up to date, 0 failed"
    assert gains_in(Path("out")) == expected


def test_no_scan_is_lost_to_an_output(tmp_path):
    save_scans(tmp_path, "in/a.npz", "in/b.npz", "out/a.npz")
    Path("out/b.npz").hardlink_to("in/a.npz")
    scans, mine = contents("in"), Path("out/a.npz").read_bytes()
    assert "a.old-1.npz" in run("in -o out").stdout
    assert (gains_in(Path("out")), Path("out/a.old-1.npz").read_bytes()) == ({"a": 1, "b-2": 2}, mine)
    run("in -o in")
    assert counts("-o in", *map(str, Path("in").glob("*.npz"))) == "0 written, 2 up to date, 0 failed"
    assert gains_in(Path("in")) == {"a-volume": 1, "b-volume": 2}
    assert scans.items() <= contents("in").items()


def test_a_pattern_that_matches_one_file_still_fills_a_folder(tmp_path):
    save_scans(tmp_path, "a.npz")
    assert counts("a.npz -o out/") == "1 written, 0 up to date, 0 failed"
    assert counts("a.npz -o out") == "0 written, 1 up to date, 0 failed"


def store(scan, **fields):
    path = Path("data/scans", scan, "scan.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | fields))


@pytest.fixture
def data_folder():
    """Locked by a library that has not seen the scans, and so leaves them alone."""
    library = Library(Path("data"), Resources())
    shutil.copytree(ROOT / "tests/fixtures/version-1/scans", "data/scans", dirs_exist_ok=True)
    yield
    library.close()


@pytest.mark.parametrize("proposed", [False, True])
def test_a_services_scans_keep_their_settings_and_are_not_touched(data_folder, proposed):
    box = {"min_m": [0, 0, 0.3], "max_m": [0.1, 0.1, 0.3], "shape": [5, 4, 1]}
    options = {"window": "hann", "quality": "fast"}
    store("finished", name="../Süd wall", region=box, region_proposed=proposed, options=options)
    before = contents("data")
    result = run("data -o out --quality standard")
    assert (result.exit_code, contents("data")) == (0, before)
    volume = load_volume("out/Süd-wall-finished.npz")
    assert (volume.provenance.name, volume.region) == ("../Süd wall", handsar.Region(**box))
    assert (volume.options.window, volume.options.quality) == ("hann", "standard")
    [still_live] = (line for line in result.stderr.splitlines() if "still being recorded" in line)
    assert "-unfinished.npz" in still_live
    store("finished", options={"window": "tukey"})
    assert counts("data -o out --quality standard") == "1 written, 1 up to date, 0 failed"


def test_a_stored_scan_whose_record_is_damaged_is_warned_of_and_a_newer_one_fails(data_folder):
    Path("data/scans/finished/scan.json").write_text("{")
    store("unfinished", format_version=99)
    result = run("data/scans -o out")
    assert "out/finished.npz: scan.json is missing or damaged" in result.stderr
    assert "unfinished/recording.mcap: the scan is of format version 99" in result.stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("in -o v.npz", "--output must be a folder"),
        ("in -o out --png v.png", "--png must be a folder"),
        ("in/a.npz -o out", "cannot tell the format"),
        ("in -o data/scans/out", "among a service's scans"),
        ("empty -o out", "no scan in empty"),
        ("in -o out --jobs 0", "--jobs"),
        ("in -o out --threads 0", "threads"),
        ("in -o out --leakage-range-m -1", "leakage_range_m"),
        ("in -o out --calibration in/a.npz", "a.npz"),
    ],
)
def test_a_slip_is_told_once_and_writes_nothing(tmp_path, data_folder, words, cause):
    Path("in").mkdir()
    Path("empty").mkdir()
    handsar.save_scan(SCAN, "in/a.npz")
    before = set(tmp_path.rglob("*"))
    with pytest.raises(InputError, match=cause):
        run(words)
    assert set(tmp_path.rglob("*")) == before
