"""NumPy's npz archives."""

import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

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
        yield {member.filename.removesuffix(".npy"): _variable(archive, member) for member in members}


def _variable(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Variable:
    # zipfile unpacks bzip2 and LZMA without a bound, and NumPy writes neither.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{member.filename!r} is not compressed as NumPy does it; save it with numpy.savez")
    with archive.open(member) as file:
        version = npy.read_magic(file)
        if version != (1, 0):  # only structured arrays have longer headers, and those can claim gigabytes
            return Variable((), "a structured array")
        shape, _, dtype = npy.read_array_header_1_0(file)
        stored_bytes = member.file_size - file.tell()
    if dtype.hasobject:
        return Variable(shape, "pickled Python objects")
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize != stored_bytes:
        raise InputError(f"{member.filename!r} declares shape {shape} of {dtype.name}, but has {stored_bytes:,} bytes")

    def read() -> NDArray[Any]:
        with archive.open(member) as file:
            return npy.read_array(file, allow_pickle=False)

    return Variable(shape, "text" if dtype.kind in "SU" else dtype.name, dtype.itemsize, read)


def write(file: BinaryIO, arrays: Mapping[str, Any]) -> None:
    np.savez(file, **arrays)
