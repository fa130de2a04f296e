"""A small scan, and files of arrays as other programs write them."""

import h5py
import numpy as np
import scipy.io

from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan
from handsar_devices.simulator.echoes import echoes

POINT_M = np.array([0.03, 0.02, 0.2])
REGION = Region([-0.02, -0.03, 0.16], [0.08, 0.07, 0.24], [21, 21, 5])
RASTER = "raster x_mm=0:90:13 y_mm=0:75:11"


def point_scan(frequencies_hz=None):
    """One point, seen from the places of RASTER."""
    frequencies_hz = np.linspace(12e9, 15e9, 24) if frequencies_hz is None else np.asarray(frequencies_hz)
    tx_m = np.array([[x, y, 0] for y in np.linspace(0, 0.075, 11) for x in np.linspace(0, 0.09, 13)])
    return Scan(echoes(frequencies_hz, tx_m, tx_m, POINT_M[None]), frequencies_hz, tx_m, region=REGION)


def assert_same_rows(scan, expected):
    np.testing.assert_allclose(scan.samples, expected.samples, atol=1e-4)
    np.testing.assert_allclose(scan.frequencies_hz, expected.frequencies_hz)
    np.testing.assert_allclose(scan.tx_m, expected.tx_m, atol=1e-9)
    np.testing.assert_allclose(scan.receivers_m, expected.receivers_m, atol=1e-9)


def write_mat73(path, arrays):
    """As MATLAB does: a text header, every array at least 2-D and transposed, complex as a compound."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            stored = np.atleast_2d(value).T
            if np.iscomplexobj(stored):
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            file.create_dataset(name, data=stored, compression="gzip").attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


WRITERS = {
    "plain.npz": lambda path, arrays: np.savez(path, **arrays),
    "compressed.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "rows.mat": scipy.io.savemat,
    "columns.mat": lambda path, arrays: scipy.io.savemat(path, arrays, oned_as="column", do_compression=True),
    "v73.mat": write_mat73,
    "plain.h5": write_hdf5,
}
