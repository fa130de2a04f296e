"""A scan from the lines of a ground-penetrating radar that rolled on the surface."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.files.dzt import Line, is_dzt, read_dzt
from handsar_devices.files.ordering import describe_order, in_numeric_order
from handsar_devices.importers import pulses
from handsar_devices.importers.job import ImportJob
from handsar_devices.model.arrays import LIGHT_SPEED_M_S, Floats, as_finite
from handsar_devices.model.materials import MATERIALS
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan
from handsar_devices.model.wall import Wall, is_in_air
from handsar_devices.model.wall_choice import speed_in_contact_m_s

_CONCRETE_ANTENNA, _CONCRETE_GAP_M = re.compile(r"1\.[56]|5100"), 0.058
_SECTION_PER_WAVELENGTH, _GRID_PER_WAVELENGTH = (16, 0, 24), (5, 5, 10)  # voxels along x, y and z, at the band's top
_MOST_VOXELS = 2**22


@dataclass(frozen=True)
class Survey:
    """Lines run along +x from 0, and follow each other along +y. With `zigzag`, every second one was rolled back."""

    line_spacing_m: float | None = None
    trace_spacing_m: float | None = None
    gap_m: float | None = None  # between transmitter and receiver, along the line
    zigzag: bool = False
    channel: int = 1

    def __post_init__(self) -> None:
        for name, length_m in (("line spacing", self.line_spacing_m), ("trace spacing", self.trace_spacing_m)):
            if length_m is not None and not as_finite(f"the {name}", length_m) > 0:
                raise InputError(f"the {name} must be above 0")
        as_finite("the gap", self.gap_m or 0)


def import_gpr(job: ImportJob, paths: list[Path], survey: Survey, settings: pulses.PulseSettings) -> Scan:
    """The face is z = 0, and depth is +z."""
    if job.pose_source is not None:
        raise InputError("a DZT line is placed by its wheel, or by --trace-spacing-mm; leave out --poses")
    if job.wall.surface not in (None, "contact"):
        raise InputError("a DZT line is taken to be in contact; leave out --surface, and give it to reconstruct")
    lines = _read_lines(job, paths, survey)
    first = next(iter(lines.values()))
    places_m, gap_m, speed_m_s = _places_m(job, lines, survey), _gap_m(job, first, survey), _speed_m_s(job, first)
    zeros_s = _time_zeros_s(job, lines, gap_m, settings)

    size_m = np.ptp(places_m, axis=0)
    farthest_s = 2 * float(np.linalg.norm(size_m)) / speed_m_s
    frequencies_hz = pulses.choose_frequencies(job, first.traces, first.time_s, farthest_s, settings)
    timed = zip(lines.values(), zeros_s, strict=True)
    samples = np.concatenate(
        [pulses.spectra(line.traces, line.time_s - zero_s, frequencies_hz) for line, zero_s in timed]
    )
    samples = pulses.without_background(job, samples, settings, in_contact=True)
    samples = job.correct(samples, frequencies_hz, np.zeros(len(samples), int))

    size_m[2] = speed_m_s / 2 * (first.time_s[-1] - max(zeros_s))
    per_wavelength = _SECTION_PER_WAVELENGTH if len(lines) == 1 else _GRID_PER_WAVELENGTH
    counts = np.minimum(size_m * per_wavelength * frequencies_hz[-1] / speed_m_s, limits.MAX_AXIS_VOXELS - 1)
    counts /= max(np.prod(counts + 1) / _MOST_VOXELS, 1) ** (1 / np.count_nonzero(size_m))
    region = Region([0, 0, 0], size_m, np.ceil(counts) + 1)
    half_m = np.array([gap_m / 2, 0, 0])
    rx_m = places_m + half_m if gap_m else None
    return Scan(samples, frequencies_hz, places_m - half_m, rx_m, region=region, wave_speed_m_s=speed_m_s)


def _read_lines(job: ImportJob, paths: list[Path], survey: Survey) -> dict[Path, Line]:
    found = {each for path in paths for each in (filter(is_dzt, path.iterdir()) if path.is_dir() else [path])}
    if not found:
        raise InputError(f"{paths[0]} holds no DZT files")
    lines = {path: read_dzt(path, survey.channel) for path in in_numeric_order(found)}
    first = next(iter(lines.values()))
    for path, line in lines.items():
        if line.spare_bytes:
            job.warnings.append(f"{path.name} ends in the middle of a trace, which is left out. It may be cut short.")
        if not np.array_equal(line.time_s, first.time_s):
            raise InputError(f"{path.name} has another time range or number of samples than the first line")
    count = sum(len(line.traces) for line in lines.values())
    job.facts["traces"] = f"{count:,}, to {1e9 * first.time_s[-1]:.3g} ns, from antenna {first.antenna or 'unnamed'}"
    if first.channels > 1:
        job.facts["channel"] = f"{survey.channel} of {first.channels}; --channel sets another"
    return lines


def _places_m(job: ImportJob, lines: dict[Path, Line], survey: Survey) -> Floats:
    if len(lines) > 1 and survey.line_spacing_m is None:
        raise InputError(f"DZT files do not say how far apart these {len(lines)} lines are; give --line-spacing-mm")
    along_m = []
    for path, line in lines.items():
        if not (survey.trace_spacing_m or line.traces_per_m):
            raise InputError(f"{path.name} was recorded by time, not with a wheel; give --trace-spacing-mm")
        step_m = survey.trace_spacing_m or 1 / line.traces_per_m
        along_m.append(step_m * np.arange(len(line.traces)))
    job.facts["trace spacing"] = f"{1e3 * step_m:.3g} mm, along +x"
    if survey.zigzag:
        end_m = max(x_m[-1] for x_m in along_m)
        along_m[1::2] = [end_m - x_m for x_m in along_m[1::2]]
    if len(lines) > 1:
        way = "every second one backwards" if survey.zigzag else "all the same way; --zigzag if not"
        job.facts["lines"] = f"{describe_order(list(lines))}, in that order along +y ({way})"
    rows = [(x_m, number * (survey.line_spacing_m or 0), 0) for number, xs_m in enumerate(along_m) for x_m in xs_m]
    return np.array(rows, float)


def _gap_m(job: ImportJob, line: Line, survey: Survey) -> float:
    assumed_m = _CONCRETE_GAP_M if _CONCRETE_ANTENNA.match(line.antenna) else 0.0
    gap_m = assumed_m if survey.gap_m is None else survey.gap_m
    job.facts["antenna gap"] = f"{1e3 * gap_m:g} mm" + " (assumed; --gap-mm sets another)" * (survey.gap_m is None)
    return gap_m


def _speed_m_s(job: ImportJob, line: Line) -> float:
    wall, how = Wall(max(line.permittivity, 1)), "from the header; --permittivity sets another"
    if job.wall.layers or not is_in_air(job.wave_speed_m_s):
        wall, how = Wall((LIGHT_SPEED_M_S / min(job.wave_speed_m_s, LIGHT_SPEED_M_S)) ** 2), "as given"
    elif line.permittivity <= 1:
        wall, how = Wall(MATERIALS["concrete"]), "that of concrete"
        job.warnings.append("The header gives no permittivity, so that of concrete is taken; --permittivity sets it.")
    wall = job.wall.wall_for(wall, LIGHT_SPEED_M_S) or wall
    how = "from the known depth" if job.wall.known_depth_m else how
    job.facts["permittivity"] = f"{wall.layer_permittivity[0]:.4g} ({how}). Depths scale with it"
    return speed_in_contact_m_s(wall)


def _time_zeros_s(job: ImportJob, lines: dict[Path, Line], gap_m: float, settings: pulses.PulseSettings) -> list[float]:
    """One for each line, as it drifts between them."""
    zeros_s, how = [], "the direct wave's first peak, less its way across the gap; --time-zero-ns sets another"
    for path, line in lines.items():
        if (zero_s := settings.time_zero_s) is not None:
            how = "as given"
        elif (zero_s := pulses.direct_wave_zero_s(line.traces, line.time_s, abs(gap_m))) is None:
            zero_s, how = 0.0, "the trace's start"
            job.warnings.append(
                f"{path.name} shows no direct wave, so time zero is taken to be the trace's start, as in a processed "
                "file. If it is not, give --time-zero-ns."
            )
        if zero_s >= line.time_s[-1]:
            raise InputError(f"time zero must come before the traces end, at {1e9 * line.time_s[-1]:.3g} ns")
        zeros_s.append(zero_s)
    ends_ns = dict.fromkeys(f"{1e9 * end_s:.3g}" for end_s in (min(zeros_s), max(zeros_s)))
    job.facts["time zero"] = f"{' to '.join(ends_ns)} ns ({how})"
    return zeros_s
