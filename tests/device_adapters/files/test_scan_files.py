import os
import pickle
import signal
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from handsar_devices.errors import InputError
from handsar_devices.files.array_files import VERSION_NAME, open_arrays
from handsar_devices.files.scan_files import load_scan, save_scan
from handsar_devices.host.atomic import atomic_write
from support.array_files import REGION, WRITERS, assert_same_rows, point_scan, write_hdf5

SCAN = point_scan()
ARRAYS = {"samples": SCAN.samples, "frequencies_hz": SCAN.frequencies_hz, "tx_m": SCAN.tx_m}
MATLAB_FILES = Path(scipy.io.matlab.__file__).parent / "tests" / "data"


@pytest.mark.parametrize("suffix", [".NPZ", ".mat", ".h5"])
@pytest.mark.parametrize(("rows", "count"), [(7, 4), (1, 4), (5, 1), (1, 1), (3, 3), (4, 4), (3, 1)])
def test_a_saved_scan_reads_back(tmp_path, suffix, rows, count):
    scan = point_scan(np.linspace(12e9, 15e9, count)).select(slice(rows))
    scan = scan.replace(rx_m=scan.tx_m + 0.01, sweep=np.arange(rows) // 2, t_s=np.arange(rows) / 9, wave_speed_m_s=2e8)
    save_scan(scan, tmp_path / f"scan{suffix}")
    read = load_scan(tmp_path / f"scan{suffix}")
    for name, value in vars(scan).items():
        assert np.array_equal(getattr(read, name), value), name


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("transposed", [False, True])
def test_other_programs_files_read_alike(tmp_path, name, transposed):
    region = {"region_min_m": REGION.min_m, "region_max_m": REGION.max_m, "region_shape": np.array(REGION.shape, float)}
    arrays = ARRAYS | region | {"sweep": np.arange(SCAN.rows) // 13.0, "wave_speed_m_s": 2e8}
    WRITERS[name](tmp_path / name, {key: np.transpose(value) if transposed else value for key, value in arrays.items()})
    scan = load_scan(tmp_path / name)
    assert_same_rows(scan, SCAN)
    assert (scan.region, scan.wave_speed_m_s, scan.sweep[-1]) == (REGION, 2e8, 10)


def test_a_scan_may_be_one_struct_with_empty_fields(tmp_path):
    scipy.io.savemat(tmp_path / "s.mat", {"Scan": ARRAYS | {"rx_m": np.zeros((0, 0))}, "notes": [["a", {}]]})
    assert_same_rows(load_scan(tmp_path / "s.mat"), SCAN)


def test_a_square_transposed_scan_is_not_guessed(tmp_path):
    np.savez(tmp_path / "s.npz", **ARRAYS | {"samples": SCAN.samples[:24].T, "tx_m": SCAN.tx_m[:24].T})
    with pytest.raises(InputError, match="--frequency-axis"):
        load_scan(tmp_path / "s.npz")


def test_numbers_from_matlab_itself_equal_scipys_reading():
    """SciPy ships files saved by MATLAB 6.1 to 7.4 on machines of both byte orders."""
    paths = [
        path for kind in ("3dmatrix", "complex", "matrix", "minus") for path in MATLAB_FILES.glob(f"test{kind}_[67]*")
    ]
    if not paths:
        pytest.skip("SciPy is installed without its test data")
    for path in paths:
        with open_arrays(path) as file:
            (name,) = file.variables
            np.testing.assert_array_equal(file.read(name), scipy.io.loadmat(path)[name])
    with open_arrays(MATLAB_FILES / "testhdf5_7.4_GLNX86.mat") as file:
        assert file.container == "MAT v7.3"
        np.testing.assert_allclose(file.read("testdouble"), [np.pi / 4 * np.arange(9)])


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"raw": SCAN.samples}, r"no samples or frequencies_hz or tx_m; it holds 'raw' \(143, 24\)"),
        (ARRAYS | {"tx_m": SCAN.tx_m[:100]}, r"\(143, 3\).*\(100, 3\)"),
        (ARRAYS | {"frequencies_hz": SCAN.frequencies_hz[:20]}, r"rows, 20.*143, 24"),
        (ARRAYS | {"samples": np.array(["text"])}, "samples must hold numbers"),
        (ARRAYS | {VERSION_NAME: 2}, "format version 2.*upgrade"),
        ({"volume": np.zeros((2, 2, 2))}, "holds a volume"),
    ],
)
def test_wrong_arrays_are_explained(tmp_path, arrays, message):
    np.savez(tmp_path / "s.npz", **arrays)
    with pytest.raises(InputError, match=f"s.npz: .*{message}"):
        load_scan(tmp_path / "s.npz")


class MakesFolder:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    trap = MakesFolder(tmp_path / "unpickled")
    np.savez(tmp_path / "objects.npz", **ARRAYS | {"samples": np.array([trap])})
    np.savez(tmp_path / "beside.npz", **ARRAYS, notes=np.array([trap]))
    (tmp_path / "pickle.npz").write_bytes(pickle.dumps(trap))
    with pytest.raises(InputError, match="pickled"):
        load_scan(tmp_path / "objects.npz")
    with pytest.raises(InputError, match="not an npz"):
        load_scan(tmp_path / "pickle.npz")
    assert_same_rows(load_scan(tmp_path / "beside.npz"), SCAN)
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize("way", ["link", "soft link to a link", "storage", "virtual"])
def test_hdf5_cannot_pull_in_another_file(tmp_path, way):
    other, path = tmp_path / "other.h5", tmp_path / "scan.h5"
    write_hdf5(other, ARRAYS)
    with h5py.File(path, "w") as file:
        file.update({name: ARRAYS[name] for name in ("frequencies_hz", "tx_m")})
        if way == "link":
            file["samples"] = h5py.ExternalLink(other, "samples")
        elif way == "soft link to a link":
            file.update({"samples": h5py.SoftLink("/#a/samples"), "#a": h5py.ExternalLink(other, "/")})
        elif way == "storage":
            file.create_dataset("samples", SCAN.samples.shape, "u1", external=[(other, 0, SCAN.samples.size)])
        else:
            layout = h5py.VirtualLayout(SCAN.samples.shape, "c8")
            layout[:] = h5py.VirtualSource(other, "samples", SCAN.samples.shape)
            file.create_virtual_dataset("samples", layout)
    with pytest.raises(InputError, match="points to another file"):
        load_scan(path)


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_file_is_explained(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, ARRAYS)
    whole = path.read_bytes()
    for size in (0, 3, 100, 130, 700, len(whole) // 2, len(whole) - 9):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=f"{name}: .*(cut short|empty|not an npz)"):
            load_scan(path)


@pytest.mark.parametrize("name", ["plain.npz", "compressed.npz", "rows.mat", "columns.mat"])
def test_a_damaged_file_is_read_or_explained(tmp_path, name):
    path, random, refused = tmp_path / name, np.random.default_rng(1), 0
    WRITERS[name](path, {key: value[:2] for key, value in ARRAYS.items()} | {"samples": SCAN.samples[:2, :2]})
    whole = np.fromfile(path, np.uint8)
    for _ in range(300):
        damaged = whole.copy()
        damaged[random.integers(len(whole), size=2)] = random.integers(256, size=2)
        damaged.tofile(path)
        try:
            assert load_scan(path).samples.shape == (2, 2)
        except InputError:
            refused += 1
    assert refused > 50


def test_a_crash_of_the_hdf5_library_is_only_an_error(tmp_path, monkeypatch):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1])
    write_hdf5(tmp_path / "s.h5", ARRAYS)
    with pytest.raises(InputError, match="damaged"), open_arrays(tmp_path / "s.h5") as file:
        os.kill(started[0].pid, signal.SIGSEGV)
        started[0].wait()
        file.read("samples")


def test_a_damaged_hdf5_chunk_is_explained(tmp_path):
    with h5py.File(tmp_path / "s.h5", "w") as file:
        file.update({key: ARRAYS[key] for key in ("frequencies_hz", "tx_m")})
        file.create_dataset("samples", SCAN.samples.shape, "c8", chunks=SCAN.samples.shape, compression="gzip")
        file["samples"].id.write_direct_chunk((0, 0), b"not deflate")
    with pytest.raises(InputError, match="damaged"):
        load_scan(tmp_path / "s.h5")


@pytest.mark.parametrize("name", WRITERS)
def test_the_limit_counts_all_arrays_unpacked(tmp_path, name):
    WRITERS[name](tmp_path / name, ARRAYS | {"samples": np.zeros_like(SCAN.samples)})
    with pytest.raises(InputError, match="the limit is 30,000"):
        load_scan(tmp_path / name, max_bytes=30_000)
    assert load_scan(tmp_path / name, max_bytes=40_000).rows == SCAN.rows


def write_oversized_files(folder):
    """Small files that declare gigabytes."""
    for name, listed_bytes in (("lying.npz", 0), ("huge.npz", 8 * 24 * 10**9)):
        np.savez(folder / name, frequencies_hz=SCAN.frequencies_hz, tx_m=SCAN.tx_m)
        with zipfile.ZipFile(folder / name, "a", zipfile.ZIP_DEFLATED) as archive:
            with archive.open("samples.npy", "w") as file:
                np.lib.format.write_array_header_1_0(
                    file, {"descr": "<c8", "fortran_order": False, "shape": (10**9, 24)}
                )
                file.write(bytes(10**5))
            archive.getinfo("samples.npy").file_size += listed_bytes and listed_bytes - 10**5
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8) + bytes(10**5))
    element = struct.pack("<II", 15, len(packed)) + packed
    (folder / "huge.mat").write_bytes(b"MATLAB 5.0".ljust(124) + b"\x00\x01IM" + 3 * element)
    for name, rows in (("huge.h5", 10**9), ("unwritten.h5", 3 * 10**7)):
        with h5py.File(folder / name, "w") as file:
            file.update({key: ARRAYS[key] for key in ("frequencies_hz", "tx_m")})
            file.create_dataset("samples", (rows, 24), "c8", chunks=(1000, 24), compression="gzip")
    return {"lying.npz": "declares shape", "unwritten.h5": "never written"} | dict.fromkeys(
        ["huge.npz", "huge.mat", "huge.h5"], "the limit is"
    )


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_oversized_files_are_refused_under_a_memory_cap(tmp_path):
    expected = write_oversized_files(tmp_path)
    program = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
from handsar_devices.errors import InputError
from handsar_devices.files.scan_files import load_scan
for name in sys.argv[1:]:
    try:
        load_scan(name)
    except InputError as error:
        print(error)
"""
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    lines = subprocess.check_output([sys.executable, "-c", program, *expected], cwd=tmp_path, env=one_thread, text=True)
    for line, message in zip(lines.splitlines(), expected.values(), strict=True):
        assert message in line


def test_npz_files_need_no_heavy_import(tmp_path):
    save_scan(SCAN, tmp_path / "scan.npz")
    program = """
import sys
import numpy as np
from handsar.formats import save_volume
from handsar.imaging.options import Options
from handsar.imaging.volume import Volume
from handsar_devices.files.scan_files import load_scan
scan = load_scan("scan.npz")
save_volume(Volume(np.ones(scan.region.shape, "c8"), scan.region, Options(), scan.frequencies_hz, 3e8, 1), "v.npz")
print(sorted({"scipy", "h5py", "mcap", "PIL", "nrrd"} & sys.modules.keys()))
"""
    assert subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True).strip() == "[]"


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    path = tmp_path / "result"
    path.write_bytes(b"old")
    with pytest.raises(OSError, match="disk full"), atomic_write(path) as file:
        file.write(b"new")
        raise OSError("disk full")
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (b"old", [path])
