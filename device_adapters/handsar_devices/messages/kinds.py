"""The messages between an adapter and the service, as values. `wire` has their bytes, and exports these too."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from handsar_devices.errors import InputError
from handsar_devices.model.arrays import LIGHT_SPEED_M_S, Floats, Samples, as_finite, as_positions, as_samples
from handsar_devices.model.provenance import Provenance
from handsar_devices.model.region import Region
from handsar_devices.model.versions import version_for
from handsar_devices.model.wall import Wall

SAMPLE_TYPE = np.dtype("<c8")
OPTION_NAMES = ("quality", "weighting", "window", "background", "leakage_range_m")

Rows = tuple[Samples, Floats, Floats | None]


class MessageError(InputError):
    """A message is at fault. `stream`, and `seq` for a sweep, are given where they could be read."""

    def __init__(self, message: str, stream: str | None = None, seq: int | None = None) -> None:
        super().__init__(message)
        self.stream = stream
        self.seq = seq

    def reply(self) -> "Error":
        return Error(self.stream or "", str(self), self.seq)


@dataclass(frozen=True, eq=False)
class Antennas:
    """A place for each row of a sweep, in the scanner's frame, which looks along its +z."""

    tx_m: Floats
    rx_m: Floats | None = None


@dataclass(frozen=True, eq=False)
class Pose:
    """What takes the scanner's frame to the world."""

    position_m: Floats
    quaternion_xyzw: Floats

    def rotation(self) -> Floats:
        """The matrix, written out because this runs for every sweep and SciPy's takes several times as long."""
        parts = self.quaternion_xyzw.tolist()
        norm = math.hypot(*parts)
        if not 1e-6 < norm < math.inf:
            raise InputError(f"quaternion_xyzw must be finite and not zero, but is {parts}")
        x, y, z, w = (part / norm for part in parts)
        return 2 * np.array(
            [
                [0.5 - y * y - z * z, x * y - z * w, x * z + y * w],
                [x * y + z * w, 0.5 - x * x - z * z, y * z - x * w],
                [x * z - y * w, y * z + x * w, 0.5 - x * x - y * y],
            ]
        )


@dataclass(frozen=True, eq=False)
class Sweep:
    """Rows measured together: their samples as bytes, and either a pose or each row's place in the world.

    `scanner_pose` (beside `tx_m`), `row_t_s` and `duration_s` do not affect the image. They are kept for calibration.
    """

    stream: str
    seq: int
    t_s: float
    samples: bytes = field(repr=False)
    pose: Pose | None = None
    tx_m: Floats | None = None
    rx_m: Floats | None = None
    scanner_pose: Pose | None = None
    row_t_s: Floats | None = None
    duration_s: float | None = None


@dataclass(frozen=True, eq=False)
class Start:
    """Opens a scan. `calibration` is a record of what the adapter has already applied to the samples and poses.

    `provenance` is for sweeps that are sent again: when they were measured, and what was lost of them before.
    """

    stream: str
    frequencies_hz: Floats
    name: str = ""
    region: Region | None = None
    options: dict[str, Any] = field(default_factory=dict)
    wave_speed_m_s: float = LIGHT_SPEED_M_S
    antennas: Antennas | None = None
    calibration: dict[str, Any] | None = None
    expected_sweeps: int | None = None
    clip_level: float | None = None
    provenance: Provenance | None = None
    wall: Wall | None = None

    @property
    def stored_version(self) -> float:
        """Of a recording that begins with this message."""
        return version_for(self.region, self.wall)

    def full_provenance(self) -> Provenance:
        """All that this message tells of its sweeps."""
        own: dict[str, Any] = {"name": self.name, "calibration": self.calibration, "clip_level": self.clip_level}
        return replace(self.provenance or Provenance(), options={}, **own)

    def with_provenance(self, known: Provenance) -> "Start":
        """The start under which to send a scan again, of which this is known."""
        return replace(
            self,
            name=known.name or self.name,
            options=self.options | {name: known.options[name] for name in OPTION_NAMES if name in known.options},
            calibration=known.calibration,
            clip_level=known.clip_level,
            provenance=None if known == Provenance() else replace(known, name="", calibration=None, clip_level=None),
        )

    def rows_of(self, sweep: Sweep) -> Rows:
        """A sweep's checked samples, tx_m and rx_m (None if monostatic) in the world. Raises MessageError."""
        try:
            samples, tx_m, rx_m = self.unpack(sweep)
            rows, columns = samples.shape
            if sweep.row_t_s is not None and len(as_finite("row_t_s", sweep.row_t_s)) != rows:
                raise InputError(f"row_t_s must have one time for each of the {rows} rows, not {len(sweep.row_t_s)}")
            samples = as_samples(samples, columns)
            return samples, as_positions("tx_m", tx_m), None if rx_m is None else as_positions("rx_m", rx_m, rows)
        except InputError as error:
            raise MessageError(str(error), sweep.stream, sweep.seq) from None

    def unpack(self, sweep: Sweep) -> Rows:
        """The same without a look at the values, for a sweep that has passed `rows_of` before."""
        tx_m, rx_m = self._places_m(sweep)
        rows, columns = len(tx_m), len(self.frequencies_hz)
        if len(sweep.samples) != (wanted := rows * columns * SAMPLE_TYPE.itemsize):
            raise InputError(
                f"samples has {len(sweep.samples):,} bytes, but {rows} rows of {columns} complex64 take {wanted:,}"
            )
        return np.frombuffer(sweep.samples, SAMPLE_TYPE).reshape(rows, columns), tx_m, rx_m

    def _places_m(self, sweep: Sweep) -> tuple[Floats, Floats | None]:
        if sweep.pose is None and sweep.tx_m is not None:
            return sweep.tx_m, sweep.rx_m
        if sweep.pose is None or sweep.tx_m is not None:
            raise InputError("a sweep needs either pose or tx_m, and not both")
        if self.antennas is None:
            raise InputError("a sweep with a pose needs antennas in the start message")
        position_m, turn = as_positions("position_m", sweep.pose.position_m), sweep.pose.rotation().T
        tx_m, rx_m = self.antennas.tx_m, self.antennas.rx_m
        return tx_m @ turn + position_m, None if rx_m is None else rx_m @ turn + position_m


@dataclass(frozen=True)
class Status:
    """What the adapter wants the operator to know. `left_out` counts, by reason, all sweeps not sent so far."""

    stream: str
    tracking_lost: bool = False
    clipping: bool = False
    left_out: dict[str, int] = field(default_factory=dict)
    message: str = ""


@dataclass(frozen=True)
class End:
    """`reason` says why the scan ended early, if it did."""

    stream: str
    sweeps: int
    reason: str = ""


@dataclass(frozen=True)
class Ack:
    """Every seq below `next` is settled. `ended` says whether the stream's end has arrived.

    `state` is that of the stream's scan: live, or else paused, finished or deleted, and then sweeps are left out.
    """

    stream: str
    next: int
    ended: bool | None = None
    state: str | None = None


@dataclass(frozen=True)
class Error:
    stream: str
    message: str
    seq: int | None = None


Message = Start | Sweep | Status | End | Ack | Error
