"""A scan from arrays that another program saved, under its own names and in its own units."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.files.array_files import ArrayFile, open_arrays
from handsar_devices.files.scan_files import arrange_arrays, as_vector, read_provenance
from handsar_devices.importers import pulses
from handsar_devices.importers.array_sources import ArrayLayout, read_in_si_units
from handsar_devices.importers.coordinates import COORDINATES, Order, Shape, row_places
from handsar_devices.importers.job import ImportJob
from handsar_devices.model.arrays import Floats, as_frequencies, as_positions, as_samples
from handsar_devices.model.band_parts import antenna_pairs
from handsar_devices.model.calibration import Calibration
from handsar_devices.model.provenance import Provenance
from handsar_devices.model.scan import Scan
from handsar_devices.model.wall import is_in_air
from handsar_devices.poses.files import PoseList


def import_arrays(job: ImportJob, path: Path, layout: ArrayLayout) -> Scan:
    """Read npy, npz, MAT or HDF5 arrays. With a pose source, any positions in the file are not used."""
    with open_arrays(path) as file:
        arrays = read_in_si_units(job, file, layout)
        if (time_s := arrays.pop("time_s", None)) is not None:
            if time_s.size > limits.MAX_FREQUENCIES:
                raise InputError(f"{time_s.size:,} times a trace are past the limit of {limits.MAX_FREQUENCIES:,}")
            arrays["frequencies_hz"] = 1.0 + np.arange(time_s.size)  # stand-ins, until the traces have their places
        elif layout.pulses != pulses.PulseSettings():
            raise InputError("--time-zero-ns, --band-ghz and --background are for traces with times; leave them out")
        frequencies_hz = arrays["frequencies_hz"] = as_frequencies(as_vector(arrays["frequencies_hz"]))
        if arrays["samples"].dtype.kind != "c" and time_s is None:
            job.warnings.append("The samples are real, not complex: every echo has a mirror image in range.")
        cube = _frequency_last(arrays, layout.frequency_axis, "frequencies" if time_s is None else "times")
        shape = tuple(length for length in cube.shape[:-1] if length != 1)
        arrays["samples"] = as_samples(cube.reshape(-1, len(frequencies_hz)), len(frequencies_hz))
        for name in sorted({"tx_m", "rx_m"} & arrays.keys()):
            if len(shape) > 1 and arrays[name].ndim == 2:
                job.facts[f"{name} order"] = "a list, taken to run fastest along the samples' last axis"
            arrays[name] = _position_rows(name, arrays[name], cube.shape[:-1], shape)
        if coordinates := {name: arrays.pop(name) for name in COORDINATES if name in arrays}:
            flat_order: Order = "F" if file.container.startswith("MAT") else "C"
            tx_m, rx_m, how = row_places(coordinates, shape, layout.axes, flat_order)
            arrays = {"rx_m": rx_m} | arrays | {"tx_m": tx_m}
            job.facts |= {name: f"{job.facts[name]}, {laid}" for name, laid in how.items()}
        elif layout.axes:
            raise InputError("--axes is for a file's own coordinate vectors, and none is used; leave it out")
        given: dict[str, Any] = {"wave_speed_m_s": job.wave_speed_m_s, "tx_m": np.zeros((len(arrays["samples"]), 3))}
        scan = Scan(**(given | arrange_arrays(arrays)), provenance=_provenance(job, file))
    if time_s is None:
        samples = job.correct(scan.samples, frequencies_hz, antenna_pairs(scan))
        return _located(job, scan.replace(samples=samples), shape, layout)
    return _from_traces(job, _located(job, scan, shape, layout), time_s.ravel(), layout.pulses)


def _provenance(job: ImportJob, file: ArrayFile) -> Provenance:
    """That of a scan file of our own. New poses undo what was done to the old ones."""
    try:
        known = read_provenance(file)
    except InputError as error:
        job.warnings.append(f"The file's name, losses and calibration are not kept: {error}.")
        return Provenance()
    if job.pose_source is None:
        return known
    with suppress(InputError):  # there was none, or one in an adapter's own form
        of_samples = Calibration().with_response_of(Calibration.from_dict(known.calibration))
        known = replace(known, calibration=of_samples.to_dict())
    return replace(known, autofocus=None)


def _from_traces(job: ImportJob, traces: Scan, time_s: Floats, settings: pulses.PulseSettings) -> Scan:
    """The times are taken to count from time zero, unless the user says otherwise."""
    medium, zero_s = job.wall.applied(traces), settings.time_zero_s or 0.0
    across_m = float(np.linalg.norm(np.ptp(traces.tx_m, axis=0)))
    farthest_s = 2 * across_m / medium.wave_speed_m_s + abs(time_s[0] - zero_s)
    frequencies_hz = pulses.choose_frequencies(job, traces.samples, time_s, farthest_s, settings)
    job.facts["time zero"] = f"{1e9 * zero_s:g} ns" + " (--time-zero-ns sets another)" * (settings.time_zero_s is None)
    gap_m = float(np.median(np.linalg.norm(traces.tx_m - traces.receivers_m, axis=1)))
    found_s = pulses.direct_wave_zero_s(traces.samples, time_s, gap_m)
    if settings.time_zero_s is None and found_s and abs(found_s - job.delay_s) * frequencies_hz.mean() > 0.5:
        job.warnings.append(
            "Every trace begins with the same echo. If that is the direct wave, all depths are wrong: give "
            f"--time-zero-ns {1e9 * found_s:.3g}."
        )
    if (in_air := is_in_air(medium.wave_speed_m_s)) and medium.wall is None:
        job.facts["permittivity"] = "1, as in air; --permittivity sets a wall, here or in reconstruct"
    samples = pulses.spectra(traces.samples, time_s - zero_s, frequencies_hz)
    samples = pulses.without_background(job, samples, settings, in_contact=not in_air)
    return traces.replace(samples=job.correct(samples, frequencies_hz, traces.channel), frequencies_hz=frequencies_hz)


def _located(job: ImportJob, scan: Scan, shape: Shape, layout: ArrayLayout) -> Scan:
    if job.pose_source is not None:
        return _placed(job, scan, shape, layout)
    if job.start_time_s is not None or (job.mount and (job.mount.position_m.any() or job.mount.rotation.magnitude())):
        job.warnings.append("The file's own positions are used, so no mount or start time is applied.")
    return _with_antennas(scan, scan.tx_m + layout.tx_offset_m, scan.receivers_m + layout.rx_offset_m)


def _frequency_last(arrays: dict[str, NDArray[Any]], axis: int | None, what: str) -> NDArray[Any]:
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
        raise InputError(f"there are {count} {what}, but samples has shape {samples.shape}: {where} of that length")
    if len(fitting) > 1:
        raise InputError(
            f"samples has shape {samples.shape}, so the {count} {what} may run along axis "
            f"{' or '.join(map(str, fitting))}; give --frequency-axis"
        )
    for name in arrays.keys() & {*COORDINATES}:
        # As from a meshgrid of the coordinates and the frequencies.
        if arrays[name].shape == samples.shape and not np.ptp(arrays[name], axis=fitting[0]).any():
            arrays[name] = arrays[name].take(0, fitting[0])
    return np.moveaxis(samples, fitting[0], -1)


def _position_rows(name: str, places_m: Floats, *grid_shapes: Shape) -> Floats:
    """(rows, 3), from that or from a grid like the samples', with the coordinates first or last."""
    rows = math.prod(grid_shapes[0])
    for shape in (*grid_shapes, (rows,)):
        if places_m.shape in ((*shape, 3), (3, *shape)):
            last = places_m if places_m.shape == (*shape, 3) else np.moveaxis(places_m, 0, -1)
            return as_positions(name, last.reshape(rows, 3))
    one_axis = np.squeeze(places_m).shape in (*grid_shapes, *((length,) for length in (rows, *grid_shapes[0])))
    raise InputError(
        f"samples has {rows} rows, so {name} must have shape ({rows}, 3), not {places_m.shape}"
        + "; name a single coordinate with --var x=NAME" * one_axis
    )


def _placed(job: ImportJob, scan: Scan, shape: Shape, layout: ArrayLayout) -> Scan:
    poses = job.read_poses(timed=scan.t_s is not None)
    raster = poses.grid_shape if isinstance(poses, PoseList) else None
    if raster and len(shape) > 1 and len(raster) > 1:
        if raster != shape:
            raise InputError(
                f"apart from frequency the samples have shape {shape}, but the raster has {raster}"
                + "; name first the raster's axis that runs along the samples' last" * (sorted(raster) == sorted(shape))
            )
        job.facts["raster"] = "the axis that it names first runs along the samples' last, frequency apart"
    ends_m = np.array(layout.tx_offset_m), np.array(layout.rx_offset_m)
    placed = job.place(*ends_m, groups={"rows": np.arange(scan.rows)}, t_s=scan.t_s, poses=poses)
    return _with_antennas(scan, placed.tx_m, placed.rx_m).select(placed.kept)


def _with_antennas(scan: Scan, tx_m: Floats, rx_m: Floats) -> Scan:
    return scan.replace(tx_m=tx_m, rx_m=None if np.array_equal(tx_m, rx_m) else rx_m)
