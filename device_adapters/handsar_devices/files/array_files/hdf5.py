"""HDF5 files, and MAT files of version 7.3, which are HDF5 with MATLAB's conventions.

Read them through `hdf5_process`.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from handsar_devices.errors import InputError
from handsar_devices.files.array_files.variable import Variable, check_unpacked_size, check_variable_count
from handsar_devices.limits import MAX_FILE_VARIABLES

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))


@contextmanager
def open_variables(path: Path, max_bytes: int, *, matlab: bool) -> Iterator[dict[str, Variable]]:
    """Datasets under their paths, and the root's attributes under their names."""
    with h5py.File(path, "r", locking=False) as file:
        variables = {name: _attribute(file, name) for name in file.attrs}
        for name in _local_names(file):
            if not name.startswith("#") and isinstance(item := file.get(name), h5py.Dataset):
                variables[name] = _dataset(name, item, max_bytes, matlab)
        yield variables


def _local_names(file: h5py.File) -> list[str]:
    """Every link's path. None is followed until all are known to stay inside this file."""
    links: dict[str, int] = {}

    def note(name: bytes, info: Any) -> bool | None:
        links[name.decode(errors="replace")] = info.type
        return len(links) > MAX_FILE_VARIABLES or None  # anything but None ends the visit

    file.id.links.visit(note, info=True)
    check_variable_count(len(links))
    for name, kind in links.items():
        if kind not in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT):
            raise _other_file(name)
    return list(links)


def _other_file(name: str) -> InputError:
    return InputError(f"{name!r} points to another file, which is never followed; save the data in one file")


def _attribute(file: h5py.File, name: str) -> Variable:
    stored = file.attrs.get_id(name)
    if h5py.check_string_dtype(stored.dtype) and stored.shape == ():
        return Variable((), "text", 0, lambda: np.asarray(file.attrs[name]).astype(str))
    if stored.dtype.kind in "fiuc" and stored.shape is not None:
        return Variable(stored.shape, stored.dtype.name, stored.dtype.itemsize, lambda: np.asarray(file.attrs[name]))
    return Variable((), "an attribute that is not numbers")


def _dataset(name: str, dataset: h5py.Dataset, max_bytes: int, matlab: bool) -> Variable:
    layout = dataset.id.get_create_plist()
    if layout.get_layout() == h5py.h5d.VIRTUAL or layout.get_external_count():
        raise _other_file(name)
    if dataset.shape is None or "MATLAB_empty" in dataset.attrs:
        return Variable((0,), "float64", 8, lambda: np.empty(0))
    shape = dataset.shape[::-1] if matlab else dataset.shape
    parts = _complex_fields(dataset.dtype)
    if not parts and dataset.dtype.kind not in "fiuc":
        return Variable(shape, "text, records or references")
    dtype = np.result_type(dataset.dtype[parts[0]], np.complex64) if parts else dataset.dtype

    def read() -> NDArray[Any]:
        check_unpacked_size(math.prod(dataset.chunks or ()) * dataset.dtype.itemsize, max_bytes)
        if dataset.size and not dataset.id.get_storage_size():
            raise InputError(f"{name!r} has shape {shape}, but its values were never written")
        values = np.asarray(dataset[()])
        if parts:
            values, stored = values[parts[0]].astype(dtype), values
            values.imag = stored[parts[1]]
        return values.T if matlab else values

    return Variable(shape, dtype.name, max(dtype.itemsize, dataset.dtype.itemsize), read)


def _complex_fields(dtype: np.dtype) -> tuple[str, str] | None:
    """The names of the real and imaginary parts, if this is a compound of just those."""
    fields = {name.lower(): name for name in dtype.names or ()}
    for real, imaginary in _COMPLEX_FIELDS:
        if fields.keys() == {real, imaginary} and all(dtype[name].kind in "fiu" for name in fields.values()):
            return fields[real], fields[imaginary]
    return None


def write(file: BinaryIO, arrays: Mapping[str, Any]) -> None:
    """Arrays become datasets; single numbers and text become attributes of the root."""
    with h5py.File(file, "w") as root:
        for name, value in arrays.items():
            (root if np.ndim(value) else root.attrs)[name] = value
