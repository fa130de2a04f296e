"""Named arrays in npy, npz, MAT and HDF5 files, read alike. Nothing is unpickled, and sizes are checked first."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from handsar_devices import limits
from handsar_devices.errors import HandsarError, InputError
from handsar_devices.files.array_files import hdf5_process, mat5, npz
from handsar_devices.files.array_files.variable import Variable, check_unpacked_size
from handsar_devices.host.atomic import atomic_write
from handsar_devices.model.versions import PLAIN_VERSION, WALLS_VERSION

FORMAT_VERSION = PLAIN_VERSION
VERSION_NAME = "handsar_format_version"
ARRAY_SUFFIXES = (".npz", ".mat", ".h5", ".hdf5")
RECORDING = "MCAP"

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def container_of(path: Path) -> str | None:
    """`npy`, `npz`, `MAT v5`, `MAT v7.3`, `HDF5` or `MCAP`, by the first bytes and whatever the name."""
    with path.open("rb") as file:
        head = file.read(4096 + len(_HDF5_SIGNATURE))
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "npz"
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"\x89MCAP"):
        return RECORDING
    if any(head.startswith(_HDF5_SIGNATURE, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "MAT v7.3" if head.startswith(b"MATLAB") else "HDF5"
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return "MAT v5"
    return RECORDING if _is_headless_recording(path) else None


def _is_headless_recording(path: Path) -> bool:
    """One whose first bytes are damaged still ends as MCAP does, or soon shows a message of ours."""
    with path.open("rb") as file:
        head = file.read(2**16)
        file.seek(max(0, file.seek(0, 2) - 8))
        return file.read().startswith(b"\x89MCAP") or b"\xa4type\xa5sweep" in head


class ArrayFile:
    """An open file's variables. Together, those that are read may unpack to `max_bytes`."""

    def __init__(self, container: str, variables: dict[str, Variable], max_bytes: int) -> None:
        self.container = container
        self.variables = variables
        self._max_bytes = max_bytes
        self._read_bytes = 0

    def read(self, name: str) -> NDArray[Any]:
        if name not in self.variables:
            raise InputError(f"it has no variable {name!r}; it holds {self.contents()}")
        variable = self.variables[name]
        if variable.read is None:
            raise InputError(f"{name!r} holds {variable.type}, which handsar never loads; save a plain numeric array")
        self._read_bytes += variable.unpacked_bytes
        check_unpacked_size(self._read_bytes, self._max_bytes)
        with _explaining_damage(self.container):
            return variable.read()

    def contents(self, most: int = 12) -> str:
        """Names and shapes, for a message."""
        listed = [f"{name[:60]!r} {variable.shape}" for name, variable in list(self.variables.items())[:most]]
        return ", ".join(listed + ["..."] * (len(self.variables) > most)) or "no arrays"


@contextmanager
def open_arrays(path: str | Path, max_bytes: int = limits.MAX_UNPACKED_BYTES) -> Iterator[ArrayFile]:
    """Open a file. Any InputError within the block gains the file's name."""
    path = Path(path)
    try:
        with ExitStack() as stack:
            container = container_of(path)
            if container is None or container == RECORDING:
                raise InputError(
                    "it is not an npz, npy, MAT (v5 to v7.3) or HDF5 file" if path.stat().st_size else "it is empty"
                )
            with _explaining_damage(container):
                file = ArrayFile(container, _open_variables(stack, path, container, max_bytes), max_bytes)
            _check_version(file)
            yield file
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def write_arrays(path: str | Path, arrays: Mapping[str, Any], version: float = FORMAT_VERSION) -> None:
    """Write arrays, numbers and text, atomically and uncompressed, in the format that the suffix names."""
    suffix = checked_suffix(path, ARRAY_SUFFIXES)
    if suffix in (".npz", ".mat"):
        write = npz.write if suffix == ".npz" else mat5.write
    else:
        from handsar_devices.files.array_files import hdf5  # h5py is slow to import

        write = hdf5.write
    with atomic_write(path) as file:
        write(file, {**arrays, VERSION_NAME: version})


def checked_suffix(path: str | Path, suffixes: tuple[str, ...]) -> str:
    """The suffix of a file to be written. Commands call this first, so that a slip does not waste a long run."""
    path = Path(path)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"cannot tell the format of {path.name!r}; end its name with one of {', '.join(suffixes)}")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    return path.suffix.lower()


def _open_variables(stack: ExitStack, path: Path, container: str, max_bytes: int) -> dict[str, Variable]:
    if container == "npz":
        return stack.enter_context(npz.open_variables(path))
    if container == "npy":
        return npz.single_variable(path)
    if container == "MAT v5":
        return mat5.read_variables(path, max_bytes)
    return stack.enter_context(hdf5_process.open_variables(path, max_bytes, matlab=container == "MAT v7.3"))


@contextmanager
def _explaining_damage(container: str) -> Iterator[None]:
    try:
        yield
    except (HandsarError, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib, NumPy and h5py raise a dozen kinds between them
        detail = str(error)[:200] or type(error).__name__
        raise InputError(f"this {container} file is damaged or cut short ({detail})") from None


def _check_version(file: ArrayFile) -> None:
    if VERSION_NAME in file.variables:
        version = np.ravel(file.read(VERSION_NAME))[:2].tolist()
        if version not in ([FORMAT_VERSION], [WALLS_VERSION]):
            raise InputError(
                f"it has format version {str(version)[1:-1]:.20}, and this handsar reads versions {FORMAT_VERSION} "
                f"and {WALLS_VERSION}; upgrade handsar"
            )
