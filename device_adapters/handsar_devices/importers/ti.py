"""A scan from the raw files of a TI radar's DCA1000."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.files.ordering import describe_order
from handsar_devices.importers.job import ImportJob, Placement
from handsar_devices.importers.ti_sizes import count_frames, explain_poses
from handsar_devices.model.arrays import LIGHT_SPEED_M_S, Floats, Samples
from handsar_devices.model.scan import Scan
from handsar_devices.poses.files import PoseList
from handsar_devices.poses.track import PoseTrack
from handsar_devices.radars.base import Antennas
from handsar_devices.radars.ti import diagnosis
from handsar_devices.radars.ti.config import Config
from handsar_devices.radars.ti.echo_ranges import farthest_echo_m, leakage
from handsar_devices.radars.ti.gating import RangeGate, range_cell_m
from handsar_devices.radars.ti.layouts import Layout
from handsar_devices.radars.ti.raw_files import Capture

_BLOCK_BYTES = 2**22
_SURVEYED_BYTES = 2**21
_LEAST_GATE_M = 1.0
_GATE_MARGIN = 1.25
# The leakage of the two boards whose captures we have lies within this range, their own delay included.
_RAW_LEAKAGE_RANGE_M = 0.16
_LEAST_LEAKAGE_RANGE_M = 0.05


@dataclass(frozen=True)
class TiImport:
    """A scan, the direction in which the scanner looked, and what the user should know of how it was read."""

    scan: Scan
    facing: Floats
    facts: dict[str, str]


def import_ti(
    job: ImportJob,
    capture: Capture,
    config: Config,
    layout: Layout,
    antennas: Antennas,
    *,
    max_range_m: float | None = None,
    leakage_range_m: float | None = None,
    trim: bool = False,
) -> TiImport:
    """Each loop becomes a sweep. One that lacks a packet or a pose is left out whole, so rows keep their channels."""
    config = layout.applied_to(config)
    job.warnings += map(_sentence, (*config.notes, *capture.notes))
    surveyed = _survey(capture, config)
    frames = count_frames(job, capture, config, layout.decode(surveyed, config), trim)
    loops, frequencies_hz = frames * config.loops, config.profile.frequencies_hz
    tx_m, rx_m, _ = antennas.of_rows(*config.row_antennas())
    job.calibration.check_channels(config.rows_per_loop)
    own = antennas.corrections(*config.row_antennas(), config.corrections, job.calibration, job.delay_s)
    job.delay_s += own.delay_s
    t_s = config.row_times_s(np.arange(loops)).ravel()
    placed, facing = _place(job, config, np.tile(tx_m, (loops, 1)), np.tile(rx_m, (loops, 1)), t_s)

    if doubt := _doubt(job, surveyed, config, layout):
        job.warnings.append(_sentence(doubt))
    raw = layout.decode(surveyed, config)
    if diagnosis.clipped(raw).any():
        job.clipped = True
        job.warnings.append("The ADC clips, which makes false echoes; lower the receiver gain.")
    if leakage_range_m is None:
        delay_m = (job.delay_s + job.calibration.delay_s) * LIGHT_SPEED_M_S / 2
        leakage_range_m = max(_RAW_LEAKAGE_RANGE_M - delay_m, _LEAST_LEAKAGE_RANGE_M)
    if max_range_m is None:
        max_range_m = _needed_range_m(job, placed, _corrected(job, raw, config), frequencies_hz, leakage_range_m)
    gate = RangeGate(frequencies_hz, max_range_m)

    samples, intact = _read_loops(job, capture, config, layout, gate, loops)
    kept = intact & placed.kept.reshape(loops, -1).all(axis=1)
    if (whole := config.rows_per_loop * np.sum(intact & ~kept)) > np.sum(~placed.kept):
        job.warnings.append(f"A sweep is left out whole if one of its chirps lacks a pose, which makes {whole} rows.")
    if not kept.any():
        raise InputError("no sweep has both all of its samples and a pose")
    samples, rows = samples[kept] * own.factors[:, None], np.repeat(kept, config.rows_per_loop)
    if leakage_range_m > 0:
        samples -= leakage(samples.mean(axis=0, dtype=np.complex128), gate.frequencies_hz, leakage_range_m)
    scan = Scan(
        samples.reshape(-1, samples.shape[-1]),
        gate.frequencies_hz,
        placed.tx_m[rows],
        placed.rx_m[rows],
        sweep=np.repeat(np.flatnonzero(kept), config.rows_per_loop),
        t_s=t_s[rows],
        region=job.region,
        wave_speed_m_s=job.wave_speed_m_s,
    )
    reach_m = min(max_range_m, len(frequencies_hz) * range_cell_m(frequencies_hz))
    facts = {
        "frames": f"{frames}, of {config.describe_frame()}",
        "layout": f"{layout.name}, {layout.iq_order}" + (", with packet headers" if capture.has_headers else ""),
        **({"words": "offset by 32768, which is taken off"} if capture.signs_flipped else {}),
        **({"order": describe_order(capture.paths)} if len(capture.paths) > 1 else {}),
        **diagnosis.describe_receivers(raw, config),
        **own.facts,
        "gate": f"echoes out to {reach_m:.2f} m are kept (--max-range-m)",
        "leakage": f"the steady echo within {leakage_range_m:.2f} m is removed (--leakage-range-m)"
        if leakage_range_m > 0
        else "kept",
    }
    return TiImport(scan, facing, facts)


def _sentence(note: str) -> str:
    return f"{note[0].upper()}{note[1:]}."


def _doubt(job: ImportJob, surveyed: bytes, config: Config, layout: Layout) -> str | None:
    if lanes := diagnosis.doubt_lanes(surveyed, config, layout):
        return lanes
    fix = "try --layout {name} --iq-order {iq_order}"
    if job.opposite_sign:  # which does what the other order of I and Q does
        layout, fix = replace(layout, iq_order=layout.iq_order[::-1]), f"{fix} without --opposite-sign"
    return diagnosis.doubt_layout(surveyed, config, layout, fix)


def _place(job: ImportJob, config: Config, tx_m: Floats, rx_m: Floats, t_s: Floats) -> tuple[Placement, Floats]:
    """Each row's antennas in the world, and the mean of the scanner's +z there."""
    chirp = np.arange(len(t_s)) // len(config.receivers)
    groups = {"chirps": chirp, "loops": chirp // len(config.transmitters), "frames": chirp // config.chirps_per_frame}
    poses = job.read_poses(timed=True)
    if isinstance(poses, PoseTrack) and not config.software_trigger:
        job.warnings.append(
            "Frames were triggered from outside, but are matched to poses as if they kept their period."
        )
    if isinstance(poses, PoseList):
        explain_poses(len(poses.position_m), config, len(t_s) // (config.rows_per_loop * config.loops))
    placed = job.place(tx_m, rx_m, groups=groups, t_s=t_s, poses=poses)
    unreported = replace(job, warnings=[], rows_left_out=Counter())  # or what is left out would be counted twice
    boresight = unreported.place((0, 0, 0), (0, 0, 1), groups=groups, t_s=t_s, poses=poses)
    return placed, (boresight.rx_m - boresight.tx_m)[placed.kept].mean(axis=0)


def _survey(capture: Capture, config: Config) -> bytes:
    """Intact loops from all through the capture."""
    wanted, found = max(_SURVEYED_BYTES // config.loop_bytes, 2), []
    loops = capture.size // config.loop_bytes
    for loop in np.random.default_rng(0).permutation(loops).tolist():
        data, intact = capture.read_parts(loop, 1, config.loop_bytes)
        found += [data] if intact[0] else []
        if len(found) == wanted:
            break
    if loops and not found:
        raise InputError(
            f"all {loops} loops of the capture are zeros, in whole or in part: their packets were lost, or a receiver "
            "or its lane was off"
        )
    return b"".join(found)


def _corrected(job: ImportJob, raw: Samples, config: Config) -> Samples:
    """From (chirps, receivers, samples) to (loops, channels, samples), without delay and calibration faults."""
    rows, channels = raw.reshape(-1, raw.shape[-1]), config.rows_per_loop
    corrected = job.correct(rows, config.profile.frequencies_hz, np.arange(len(rows)) % channels)
    return corrected.reshape(-1, channels, raw.shape[-1])


def _needed_range_m(
    job: ImportJob, placed: Placement, surveyed: Samples, frequencies_hz: Floats, leakage_range_m: float
) -> float:
    """As far as the region reaches; without one, well past the last strong echo."""
    if job.region is None:
        return max(_GATE_MARGIN * farthest_echo_m(surveyed, frequencies_hz, leakage_range_m), _LEAST_GATE_M)
    corners_m, ends_m = job.region.corners_m, (placed.tx_m[placed.kept], placed.rx_m[placed.kept])
    path_m = max(np.max(sum(np.linalg.norm(end_m - corner_m, axis=1) for end_m in ends_m)) for corner_m in corners_m)
    if job.wall.layers and (wall := job.wall.wall_for(None, job.wave_speed_m_s)):
        path_m *= wall.greatest_index
    return path_m / 2 * LIGHT_SPEED_M_S / job.wave_speed_m_s + 2 * range_cell_m(frequencies_hz)


def _read_loops(
    job: ImportJob, capture: Capture, config: Config, layout: Layout, gate: RangeGate, loops: int
) -> tuple[Samples, NDArray[np.bool_]]:
    """Gated samples, (loops, channels, F), and which loops are intact."""
    shape = (loops, config.rows_per_loop, len(gate.frequencies_hz))
    if (size := 8 * loops * shape[1] * shape[2]) > limits.MAX_UNPACKED_BYTES:
        raise InputError(
            f"the scan would take {size:,} bytes, past the limit of {limits.MAX_UNPACKED_BYTES:,}; lower --max-range-m"
        )
    samples, intact = np.empty(shape, np.complex64), np.empty(loops, bool)
    step = max(_BLOCK_BYTES // config.loop_bytes, 1)
    for first in range(0, loops, step):
        block = slice(first, min(first + step, loops))
        data, intact[block] = capture.read_parts(first, block.stop - first, config.loop_bytes)
        samples[block] = gate.apply(_corrected(job, layout.decode(data, config), config))
    if lost := loops - int(intact.sum()):
        job.rows_left_out["lost packets"] += lost * shape[1]
        job.warnings.append(
            f"{lost} of {loops} sweeps ({lost * len(config.transmitters)} chirps) are left out, because lost packets "
            "left zeros in them."
        )
    return samples, intact
