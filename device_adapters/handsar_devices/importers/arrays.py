"""A scan from arrays that another program saved, under its own names and in its own units."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.files.array_files import ArrayFile, open_arrays
from handsar_devices.files.scan_files import SCAN_NAMES, arrange_arrays, as_vector, find_variables, read_variables
from handsar_devices.importers.job import ImportJob
from handsar_devices.model.arrays import Floats, as_finite, as_frequencies, as_positions, as_samples
from handsar_devices.model.scan import Scan
from handsar_devices.model.spans import parse_span
from handsar_devices.model.units import FREQUENCY, LENGTH, TIME, split_unit
from handsar_devices.poses.files import PoseList

_LENGTH_NAMES = ("tx_m", "rx_m", "region_min_m", "region_max_m")


@dataclass(frozen=True)
class ArrayLayout:
    """How a file differs from our own scan files."""

    names: dict[str, str] = field(default_factory=dict)  # the file's name for each of ours
    length_unit: str | None = None
    frequency_unit: str | None = None
    time_unit: str | None = None
    frequencies_ghz: str | None = None  # FIRST:LAST:COUNT, instead of a variable
    frequency_axis: int | None = None


def import_arrays(job: ImportJob, path: Path, layout: ArrayLayout) -> Scan:
    """Read npz, MAT or HDF5 arrays. With a pose source, any `tx_m` and `rx_m` in the file are not used."""
    with open_arrays(path) as file:
        arrays = _read_in_si_units(file, layout, own_positions=job.pose_source is None)
        frequencies_hz = arrays["frequencies_hz"] = as_frequencies(as_vector(arrays["frequencies_hz"]))
        if arrays["samples"].dtype.kind != "c":
            job.warnings.append("The samples are real, not complex: every echo has a mirror image in range.")
        cube = _frequency_last(arrays, layout.frequency_axis)
        arrays["samples"] = as_samples(cube.reshape(-1, len(frequencies_hz)), len(frequencies_hz))
        for name in {"tx_m", "rx_m"} & arrays.keys():
            arrays[name] = _position_rows(name, arrays[name], cube.shape[:-1])
        given: dict[str, Any] = {"wave_speed_m_s": job.wave_speed_m_s, "tx_m": np.zeros((len(arrays["samples"]), 3))}
        scan = Scan(**(given | arrange_arrays(arrays)))
    scan = scan.replace(samples=job.correct(scan.samples, frequencies_hz, scan.channel))
    return scan if job.pose_source is None else _placed(job, scan, cube.shape[:-1])


def _read_in_si_units(file: ArrayFile, layout: ArrayLayout, *, own_positions: bool) -> dict[str, NDArray[Any]]:
    sources = _sources(file, layout)
    arrays = {}
    if not own_positions:
        sources = {name: source for name, source in sources.items() if name not in ("tx_m", "rx_m")}
    if layout.frequencies_ghz:
        sources.pop("frequencies_hz", None)
        first_ghz, last_ghz, count = parse_span(layout.frequencies_ghz)
        if count > limits.MAX_FREQUENCIES:
            raise InputError(f"{count:,} frequencies are past the limit of {limits.MAX_FREQUENCIES:,}")
        arrays["frequencies_hz"] = 1e9 * np.linspace(first_ghz, last_ghz, count)
    needed = {"samples": "", "frequencies_hz": " or --frequencies-ghz"} | (
        {"tx_m": " or --poses"} if own_positions else {}
    )
    for name, other_way in needed.items():
        if name not in sources | arrays:
            raise InputError(f"it has no {name}; give --var {name}=NAME{other_way}. It holds {file.contents()}")
    for name, array in read_variables(file, sources).items():
        factor = _factor(name, sources[name].rpartition("/")[2], layout)
        arrays[name] = array if factor is None else factor * as_finite(sources[name], array)
    return arrays


def _sources(file: ArrayFile, layout: ArrayLayout) -> dict[str, str]:
    """The file's name for each of ours: the user's word, or else our name, or else ours with another unit."""
    by_stem = {split_unit(name)[0]: name for name in SCAN_NAMES}
    sources = {by_stem[stem]: name for name in file.variables if (stem := split_unit(name)[0]) in by_stem}
    sources |= find_variables(file)
    for ours, theirs in layout.names.items():
        if split_unit(ours)[0] not in by_stem:
            raise InputError(f"--var cannot set {ours!r}; it sets {', '.join(SCAN_NAMES)}")
        sources[by_stem[split_unit(ours)[0]]] = (
            theirs if theirs in file.variables else theirs.strip("/").replace(".", "/")
        )
    return sources


def _factor(name: str, label: str, layout: ArrayLayout) -> float | None:
    if name in _LENGTH_NAMES:
        quantity, stated, option = LENGTH, layout.length_unit, "--length-unit"
    elif name == "frequencies_hz":
        quantity, stated, option = FREQUENCY, layout.frequency_unit, "--frequency-unit"
    elif name == "t_s":
        quantity, stated, option = TIME, layout.time_unit, "--time-unit"
    else:
        return None
    return quantity.factor(label, stated, option)


def _frequency_last(arrays: dict[str, NDArray[Any]], axis: int | None) -> NDArray[Any]:
    """The samples, of any number of axes, with frequency as the last."""
    samples, count = arrays["samples"], len(arrays["frequencies_hz"])
    if axis is None and count == 1:
        return samples[..., None]
    fitting = [place for place, length in enumerate(samples.shape) if length == count]
    if axis is not None:
        fitting = [place for place in fitting if axis in (place, place - samples.ndim)]
    elif samples.ndim == 2 and np.shape(arrays.get("tx_m", ())) == (count, 3):
        fitting = fitting[-1:]  # square, in a file that otherwise has our layout
    if not fitting:
        where = "no axis" if axis is None else f"axis {axis} is not"
        raise InputError(
            f"there are {count} frequencies, but samples has shape {samples.shape}: {where} of that length"
        )
    if len(fitting) > 1:
        raise InputError(
            f"samples has shape {samples.shape}, so the {count} frequencies may run along axis "
            f"{' or '.join(map(str, fitting))}; give --frequency-axis"
        )
    return np.moveaxis(samples, fitting[0], -1)


def _position_rows(name: str, places_m: Floats, grid_shape: tuple[int, ...]) -> Floats:
    """(rows, 3), from that or from a grid like the samples', with the coordinates first or last."""
    rows = math.prod(grid_shape)
    for shape in (grid_shape, _without_ones(grid_shape), (rows,)):
        if places_m.shape in ((*shape, 3), (3, *shape)):
            last = places_m if places_m.shape == (*shape, 3) else np.moveaxis(places_m, 0, -1)
            return as_positions(name, last.reshape(rows, 3))
    raise InputError(f"samples has {rows} rows, so {name} must have shape ({rows}, 3), not {places_m.shape}")


def _placed(job: ImportJob, scan: Scan, grid_shape: tuple[int, ...]) -> Scan:
    poses = job.read_poses(timed=scan.t_s is not None)
    grid_shape = _without_ones(grid_shape)
    raster = poses.grid_shape if isinstance(poses, PoseList) else None
    if raster and len(grid_shape) > 1 and len(raster) > 1 and raster != grid_shape:
        raise InputError(
            f"apart from frequency the samples have shape {grid_shape}, but the raster has {raster}; "
            "name first the raster's axis that runs along the samples' last"
        )
    origin_m = np.zeros(3)
    placed = job.place(origin_m, origin_m, groups={"rows": np.arange(scan.rows)}, t_s=scan.t_s, poses=poses)
    return scan.replace(tx_m=placed.tx_m).select(placed.kept)


def _without_ones(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)
