"""Scans as files."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.files.array_files import RECORDING, ArrayFile, container_of, open_arrays, write_arrays
from handsar_devices.model.provenance import Provenance
from handsar_devices.model.scan import Scan
from handsar_devices.model.versions import version_for
from handsar_devices.model.wall import WALL_NAMES

REQUIRED_NAMES = ("samples", "frequencies_hz", "tx_m")
REGION_NAMES = ("region_min_m", "region_max_m", "region_shape", "region_turn", "region_origin_m")
SCAN_NAMES = (*REQUIRED_NAMES, "rx_m", "sweep", "t_s", *REGION_NAMES, "wave_speed_m_s", *WALL_NAMES)
PROVENANCE_NAME = "handsar_provenance"


def load_scan(path: str | Path, *, max_bytes: int = limits.MAX_UNPACKED_BYTES) -> Scan:
    """Read a scan from npz, MAT or HDF5 arrays, or from a recording. The content tells which, not the name."""
    if container_of(Path(path)) == RECORDING:
        from handsar_devices.files.recording import read_scan  # mcap is slow to import

        return read_scan(Path(path), max_bytes)
    with open_arrays(path, max_bytes) as file:
        sources = find_variables(file)
        if "volume" in file.variables and "samples" not in sources:
            raise InputError("it holds a volume, which is an image already, not a scan")
        if missing := [name for name in REQUIRED_NAMES if name not in sources]:
            raise InputError(
                f"it has no {' or '.join(missing)}; it holds {file.contents()}. "
                "`handsar import arrays` takes other names and units"
            )
        return Scan(**arrange_arrays(read_variables(file, sources)), provenance=read_provenance(file))


def save_scan(scan: Scan, path: str | Path) -> None:
    """Write a scan, atomically, as .npz, .mat or .h5."""
    arrays = {name: getattr(scan, name, None) for name in SCAN_NAMES}
    if region := scan.region:
        arrays |= {f"region_{name}": part for name, part in region.to_dict().items()}
    if scan.wall:
        arrays |= scan.wall.to_dict()
    if scan.provenance != Provenance():
        arrays[PROVENANCE_NAME] = scan.provenance.to_json()
    given = {name: value for name, value in arrays.items() if value is not None}
    write_arrays(path, given, version_for(scan.region, scan.wall))


def read_provenance(file: ArrayFile) -> Provenance:
    """That of a scan file or a volume file; an empty one if it has none."""
    if PROVENANCE_NAME not in file.variables:
        return Provenance()
    return Provenance.from_json("".join(map(str, file.read(PROVENANCE_NAME).ravel())))


def find_variables(file: ArrayFile) -> dict[str, str]:
    """Where each of a scan's arrays is: at the top, or in the one struct or group that has `samples`."""
    homes = [name[: -len("samples")] for name in file.variables if f"/{name}".lower().endswith("/samples")]
    home = homes[0] if len(homes) == 1 else ""
    spelled = {name.lower(): name for name in file.variables} | {name: name for name in file.variables}
    return {name: spelled[key] for name in SCAN_NAMES if (key := home.lower() + name) in spelled}


def read_variables(file: ArrayFile, sources: dict[str, str]) -> dict[str, NDArray[Any]]:
    """The arrays under our names. An empty optional one is MATLAB's way to say that there is none."""
    arrays = {name: file.read(source) for name, source in sources.items()}
    return {name: array for name, array in arrays.items() if array.size or name in REQUIRED_NAMES}


def arrange_arrays(arrays: dict[str, NDArray[Any]]) -> dict[str, Any]:
    """Undo what MATLAB and its habits do to shapes: vectors as rows or columns, and matrices transposed."""
    arranged = {name: as_vector(array) for name, array in arrays.items()}
    for name in {"tx_m", "rx_m"} & arrays.keys():
        arranged[name] = arrays[name].T if _is_transposed(arrays[name], 3) else arrays[name]
    samples, count = arrays["samples"], arrays["frequencies_hz"].size
    if samples.shape == (count, count) and count > 1 and "tx_m" in arrays and _is_transposed(arrays["tx_m"], 3):
        raise InputError(
            f"samples is {count} x {count} and tx_m is transposed, so either axis could be frequency; "
            "use `handsar import arrays` with --frequency-axis"
        )
    if count == 1 and samples.ndim == 1:
        samples = samples[:, None]
    return arranged | {"samples": samples.T if _is_transposed(samples, count) else samples}


def as_vector(array: NDArray[Any]) -> NDArray[Any]:
    """A row or a column as a flat array; anything else unchanged."""
    return array.ravel() if np.squeeze(array).ndim <= 1 else array


def _is_transposed(array: NDArray[Any], columns: int) -> bool:
    return array.ndim == 2 and array.shape[1] != columns and array.shape[0] == columns
