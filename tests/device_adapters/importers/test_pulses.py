"""Pulse radars, from their files to their images, by the commands that a user types."""

import struct
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import find_peaks

from handsar import InputError, load
from handsar.formats import load_volume
from support.commands import invoke
from support.imaging import brightest_m
from support.reference_data import reference_path
from support.walls import assert_bars_show

SPEED_M_NS = 0.299792458 / 2
TIME_NS = np.arange(128) * 6 / 128
BAR_M = np.array([0.12, 0.02, 0.08])


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(words, *paths):
    return invoke(*words.split(), *paths)


def image(options=""):
    run(f"reconstruct s.npz -o v.npz {options}")
    return load_volume("v.npz")


def ricker(time_ns):
    return (1 - 2 * (np.pi * 1.5 * time_ns) ** 2) * np.exp(-((np.pi * 1.5 * time_ns) ** 2))


def traces_at(y_m=BAR_M[1], zero_ns=1.0):
    """Over a point in a permittivity of 4, with a direct wave."""
    places_m = np.array([[x_m, y_m, 0] for x_m in np.arange(31) / 100])
    delays_ns = 2 * np.linalg.norm(places_m - BAR_M, axis=1) / SPEED_M_NS
    return places_m, ricker(TIME_NS - zero_ns) + 0.2 * ricker(TIME_NS - zero_ns - delays_ns[:, None])


def write_dzt(name, *channels, bits=16, offset=1024, per_m=100.0, permittivity=4.0):
    header = bytearray(1024)
    struct.pack_into("<4H", header, 0, 255, offset, len(TIME_NS), bits)
    struct.pack_into("<f8xf", header, 14, per_m, 6.0)
    struct.pack_into("<Hf", header, 52, len(channels), permittivity)
    kind, zero = {8: ("u1", 128), 16: ("<u2", 32768), 32: ("<i4", 0)}[bits]
    words = np.rint(np.stack(channels, axis=1) * 2.0 ** (bits - 2) + zero).astype(kind)
    words[..., :2] = np.iinfo(kind).max  # marks
    Path(name).write_bytes(
        (bytes(header) * len(channels)).ljust(offset * 1024 * (offset < 1024), b"\0") + words.tobytes()
    )


@pytest.mark.parametrize(("bits", "offset", "channels"), [(16, 1024, 1), (8, 1024, 2), (32, 128, 2)])
def test_a_line_shows_its_point_with_no_option_given(bits, offset, channels):
    traces = traces_at()[1]
    write_dzt("a.DZT", *[0 * traces, traces][-channels:], bits=bits, offset=offset)
    said = run(f"import gpr a.DZT -o s.npz --no-check --channel {channels}").stdout
    assert all(word in said for word in ("time zero      1 ns", "band", "permittivity   4", "mean trace"))
    np.testing.assert_allclose(brightest_m(image()), BAR_M * [1, 0, 1], atol=0.004)


def test_depths_scale_with_the_permittivity_and_a_known_depth_brings_them_back():
    write_dzt("a.DZT", traces_at()[1], permittivity=5)
    run("import gpr a.DZT -o s.npz --no-check")
    shown_mm = 1e3 * brightest_m(image())[2]
    assert shown_mm < 75
    for options in ("--permittivity 4", f"--known-depth-mm {shown_mm}=80"):
        assert brightest_m(image(options))[2] == pytest.approx(0.08, abs=0.004)


def test_lines_make_a_grid_in_the_order_of_their_numbers_each_with_its_own_time_zero():
    for number in range(11):
        traces = traces_at(0.015 * (number - 3) + BAR_M[1], zero_ns=1 + 0.04 * number)[1]
        write_dzt(f"line_{number + 1}.dzt", traces[:: -1 if number % 2 else 1])
    Path("._line_1.dzt").write_bytes(bytes(4096))  # as macOS leaves on a memory card
    with pytest.raises(InputError, match="--line-spacing-mm"):
        run("import gpr . -o s.npz")
    run("import gpr . -o s.npz --no-check --line-spacing-mm 15 --zigzag")
    np.testing.assert_allclose(brightest_m(image()), [0.12, 0.045, 0.08], atol=0.007)


def test_what_a_header_lacks_or_a_file_has_lost_is_said():
    write_dzt("a.DZT", traces_at()[1], per_m=0, permittivity=0)
    with pytest.raises(InputError, match="--trace-spacing-mm"):
        run("import gpr a.DZT -o s.npz")
    Path("a.DZT").write_bytes(Path("a.DZT").read_bytes()[:-9])
    said = run("import gpr a.DZT -o s.npz --no-check --trace-spacing-mm 10").stderr
    assert "cut short" in said and "no permittivity" in said
    for content, words in ((b"x" * 100, "only 100 bytes"), (b"x" * 5000, "not a DZT file")):
        Path("a.DZT").write_bytes(content)
        with pytest.raises(InputError, match=words):
            run("import gpr a.DZT -o s.npz")


def test_traces_in_arrays_are_asked_for_their_time_zero():
    places_m, traces = traces_at()
    np.savez("t.npz", bscan=traces.T, time_ns=TIME_NS, tx_mm=1e3 * places_m)
    words = "import arrays t.npz -o s.npz --no-check --var traces=bscan --permittivity 4 --surface contact"
    assert "--time-zero-ns 1." in run(words).stderr
    assert not run(f"{words} --time-zero-ns 1 --band-ghz 0.5:3").stderr
    assert load("s.npz").frequencies_hz[[0, -1]].tolist() == [0.5e9, 3e9]
    volume = image("--region x_mm=0:300:76,y_mm=20,depth_mm=0:160:81")
    np.testing.assert_allclose(brightest_m(volume), BAR_M, atol=0.004)


def test_the_measured_slab_shows_its_14_bars():
    assert not run("import gpr -o s.npz", reference_path("data/walls/slab.DZT")).stderr
    volume = image("--png v.png")
    section = np.abs(volume.values[:, 0])
    bars = find_peaks(section.max(axis=1), height=section.max() / 2, distance=0.1 / volume.region.step_m[0])[0]
    assert len(bars) == 14
    np.testing.assert_allclose(np.diff(volume.x_m[bars]), 0.203, atol=0.01)
    np.testing.assert_allclose(volume.z_m[section[bars].argmax(axis=1)], 0.065, atol=0.008)
    assert volume.warnings == ()


@pytest.mark.parametrize("surface", ["find", "z_mm=0"])
def test_full_wave_traces_show_their_bars(surface):
    run("import arrays -o s.npz", reference_path("data/walls/bars-traces.npz"))
    region = "--region x_mm=120:600:241,y_mm=0,depth_mm=0:180:91"
    assert_bars_show(image(f"--permittivity 6 --background surface --surface {surface} {region}"))
