"""NumPy's npz archives, and its npy files of one array."""

import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from handsar_devices.errors import InputError
from handsar_devices.files.array_files.variable import Variable, check_variable_count


@contextmanager
def open_variables(path: Path) -> Iterator[dict[str, Variable]]:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        check_variable_count(len(members))
        yield {member.filename.removesuffix(".npy"): _member(archive, member) for member in members}


def single_variable(path: Path) -> dict[str, Variable]:
    """An npy file's array, which has the file's name."""
    return {path.stem: _variable("its array", lambda: path.open("rb"), path.stat().st_size)}


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Variable:
    # zipfile unpacks bzip2 and LZMA without a bound, and NumPy writes neither.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{member.filename!r} is not compressed as NumPy does it; save it with numpy.savez")
    return _variable(repr(member.filename), lambda: archive.open(member), member.file_size)


def _variable(label: str, open_file: Callable[[], IO[bytes]], file_bytes: int) -> Variable:
    with open_file() as file:
        version = npy.read_magic(file)
        if version != (1, 0):  # only structured arrays have longer headers, and those can claim gigabytes
            return Variable((), "a structured array")
        shape, _, dtype = npy.read_array_header_1_0(file)
        stored_bytes = file_bytes - file.tell()
    if dtype.hasobject:
        return Variable(shape, "pickled Python objects")
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize != stored_bytes:
        raise InputError(f"{label} declares shape {shape} of {dtype.name}, but has {stored_bytes:,} bytes")

    def read() -> NDArray[Any]:
        with open_file() as file:
            return npy.read_array(file, allow_pickle=False)

    return Variable(shape, "text" if dtype.kind in "SU" else dtype.name, dtype.itemsize, read)


def write(file: BinaryIO, arrays: Mapping[str, Any]) -> None:
    np.savez(file, **arrays)
