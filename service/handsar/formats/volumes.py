"""A volume with its axes, settings and provenance: complex in npz, HDF5 and MAT, and as magnitude in NRRD."""

import math
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from handsar.imaging.options import Options
from handsar.imaging.volume import Volume
from handsar_devices.errors import InputError
from handsar_devices.files.array_files import (
    ARRAY_SUFFIXES,
    VERSION_NAME,
    ArrayFile,
    checked_suffix,
    open_arrays,
    write_arrays,
)
from handsar_devices.files.scan_files import PROVENANCE_NAME, read_provenance
from handsar_devices.host.atomic import atomic_write
from handsar_devices.host.text import printable
from handsar_devices.model.arrays import as_finite, as_frequencies, as_wave_speed
from handsar_devices.model.region import Region
from handsar_devices.model.versions import version_for
from handsar_devices.model.wall import WALL_NAMES, Wall

VOLUME_SUFFIXES = (*ARRAY_SUFFIXES, ".nrrd")
_TURN_NAMES = ("region_turn", "region_origin_m")


def save_volume(volume: Volume, path: str | Path) -> None:
    """Write a volume, atomically and uncompressed, in the format that the suffix names."""
    if checked_suffix(path, VOLUME_SUFFIXES) == ".nrrd":
        _save_nrrd(volume, path)
        return
    axes = dict(zip(("x_m", "y_m", "z_m"), volume.region.axes_m, strict=True))
    arrays = {"volume": volume.values, **axes, "frequencies_hz": volume.frequencies_hz}
    write_arrays(path, arrays | _geometry(volume) | _settings(volume), version_for(volume.region, volume.wall))


def load_volume(path: str | Path) -> Volume:
    """Read back what `save_volume` wrote as npz, HDF5 or MAT."""
    with open_arrays(path) as file:
        axes_m = [as_finite(name, file.read(name)).ravel() for name in ("x_m", "y_m", "z_m")]
        values, shape = file.read("volume"), tuple(len(axis) for axis in axes_m)
        if values.shape != shape or not values.size or values.dtype.kind != "c":
            raise InputError(f"volume must be complex with its axes' shape {shape}, not {values.dtype} {values.shape}")
        error_db = _single(file, "error_db", float)
        geometry = {name: file.read(name) for name in (*_TURN_NAMES, *WALL_NAMES) if name in file.variables}
        turn, origin_m = (geometry.get(name) for name in _TURN_NAMES)
        return Volume(
            values=np.ascontiguousarray(values, np.complex64),
            region=Region([axis[0] for axis in axes_m], [axis[-1] for axis in axes_m], shape, turn, origin_m),
            options=_read_options(file),
            frequencies_hz=as_frequencies(file.read("frequencies_hz").ravel()),
            wave_speed_m_s=as_wave_speed(file.read("wave_speed_m_s")),
            rows=_single(file, "rows", int),
            error_db=None if math.isnan(error_db) else error_db,
            warnings=tuple(_single(file, "warnings", str).splitlines()),
            provenance=read_provenance(file),
            wall=Wall.among(geometry),
        )


def _geometry(volume: Volume) -> dict[str, Any]:
    region, wall = volume.region, volume.wall
    turned = dict(zip(_TURN_NAMES, (region.turn, region.origin_m), strict=True)) if region.is_turned else {}
    return turned | (wall.to_dict() if wall else {})


def _settings(volume: Volume) -> dict[str, Any]:
    known = volume.provenance
    return asdict(volume.options) | {
        "wave_speed_m_s": volume.wave_speed_m_s,
        "rows": volume.rows,
        "error_db": math.nan if volume.error_db is None else volume.error_db,
        "warnings": "\n".join(volume.warnings),
        # For programs and viewers that do not read JSON.
        "name": printable(known.name),
        "measured": known.measured.isoformat() if known.measured else "",
        "calibrated": int(known.calibrated),
        "focused": int(known.focused),
        PROVENANCE_NAME: known.to_json(),
    }


def _read_options(file: ArrayFile) -> Options:
    stored = [option for option in fields(Options) if option.name in file.variables]
    return Options(**{option.name: _single(file, option.name, type(option.default)) for option in stored})


def _single(file: ArrayFile, name: str, kind: type) -> Any:
    values = file.read(name)
    try:
        return kind(values.item())
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be one {kind.__name__}, not {values.dtype} {values.shape}") from None


def _save_nrrd(volume: Volume, path: str | Path) -> None:
    import nrrd

    # Viewers need a thickness even for a single plane.
    step_m = volume.region.step_m
    step_m = np.where(step_m > 0, step_m, step_m.max() or 1e-3)
    band = {"frequency_min_hz": volume.frequencies_hz.min(), "frequency_max_hz": volume.frequencies_hz.max()}
    geometry = {name: " ".join(map(str, np.ravel(part))) for name, part in _geometry(volume).items()}
    notes = _settings(volume) | band | geometry | {VERSION_NAME: version_for(volume.region, volume.wall)}
    header = {
        "space": "left-posterior-superior",  # the frame ITK works in; under any other name it negates axes
        "space directions": 1e3 * step_m[:, None] * volume.region.directions,
        "space origin": 1e3 * volume.region.corners_m[0],
        "space units": ["mm"] * 3,
        "kinds": ["domain"] * 3,
        "encoding": "raw",
    } | {name: str(value).encode("unicode_escape").decode() for name, value in notes.items()}
    header[PROVENANCE_NAME] = notes[PROVENANCE_NAME]  # JSON has escapes of its own
    with atomic_write(path) as file:
        nrrd.write(file, np.abs(volume.values), header, index_order="F")
