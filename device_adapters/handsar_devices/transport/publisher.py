"""The class that an adapter calls to stream a scan to the service."""

import dataclasses
import logging
import time
import uuid
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from handsar_devices import limits
from handsar_devices.errors import DeviceError, HandsarError, InputError
from handsar_devices.messages import wire
from handsar_devices.model.arrays import LIGHT_SPEED_M_S, Floats, as_frequencies, as_positions
from handsar_devices.model.provenance import Provenance
from handsar_devices.model.region import Region
from handsar_devices.model.wall import Wall, check_in_air
from handsar_devices.transport.outbox import BUDGET_BYTES, PATIENCE_S, GaveUpError, Outbox

log = logging.getLogger(__name__)

INTERRUPTED_PATIENCE_S = 2.0


class Publisher:
    """Streams one scan, keeping each sweep until the service has recorded it. Use it in a `with` block.

    It sends again after a restart of the service, even while the adapter idles. If it must give up, it saves what it
    holds as a recording, and its DeviceError says where; `handsar replay` of that file completes the scan.

    Parameters
    ----------
    to : the service's ingest address.
    frequencies_hz : (F,).
    name, region, options, wave_speed_m_s, wall, calibration, expected_sweeps, clip_level, provenance : as in the start.
    antennas : `Antennas(tx_m, rx_m)` in the scanner's frame, for sweeps that come with a pose.
    keys : a folder made by `handsar keys`.
    budget_bytes : how much may wait for acknowledgement. Beyond that, `send` waits.
    patience_s : how long a wait may go without any acknowledgement before it raises DeviceError.
    spill_after_s : if given, `send` waits only this long for a silent service, and then goes on into the recording.
    unsent_dir : the folder for that recording; by default $HANDSAR_UNSENT_DIR, or `handsar-unsent` in the home folder.
    local_copy : a new file in which to record the whole scan, whatever the service does.
    """

    def __init__(
        self,
        to: str,
        frequencies_hz: ArrayLike,
        *,
        name: str = "",
        region: Region | None = None,
        options: dict[str, Any] | None = None,
        wave_speed_m_s: float = LIGHT_SPEED_M_S,
        antennas: wire.Antennas | None = None,
        calibration: dict[str, Any] | None = None,
        expected_sweeps: int | None = None,
        clip_level: float | None = None,
        provenance: Provenance | None = None,
        wall: Wall | None = None,
        stream: str | None = None,
        keys: Path | str | None = None,
        budget_bytes: int = BUDGET_BYTES,
        patience_s: float = PATIENCE_S,
        spill_after_s: float | None = None,
        unsent_dir: Path | str | None = None,
        local_copy: Path | str | None = None,
    ) -> None:
        if unknown := set(options or ()) - set(wire.OPTION_NAMES):
            raise InputError(f"options may hold {', '.join(wire.OPTION_NAMES)}, but not {min(unknown)!r}")
        check_in_air(wall, wave_speed_m_s)
        if antennas is not None:
            tx_m, rx_m = as_positions("the antennas' tx_m", antennas.tx_m), antennas.rx_m
            antennas = wire.Antennas(
                tx_m, None if rx_m is None else as_positions("the antennas' rx_m", rx_m, len(tx_m))
            )
        self.stream = stream or uuid.uuid4().hex
        self._start = wire.Start(
            self.stream,
            as_frequencies(frequencies_hz),
            name.encode(errors="replace").decode(),  # a file's name can hold bytes that are not UTF-8
            region,
            options or {},
            wave_speed_m_s,
            antennas,
            calibration,
            expected_sweeps,
            clip_level,
            provenance,
            wall,
        )
        self._outbox = Outbox(
            to,
            self._start,
            keys=None if keys is None else Path(keys),
            budget_bytes=budget_bytes,
            patience_s=patience_s,
            spill_after_s=spill_after_s,
            unsent_dir=None if unsent_dir is None else Path(unsent_dir),
            local_copy=None if local_copy is None else Path(local_copy),
        )
        self._delivery = self._outbox.delivery

    @classmethod
    def of(cls, start: wire.Start, to: str, **link: Any) -> Self:
        """A publisher for the scan that a start message describes, under a new stream id."""
        description = {key: value for key, value in vars(start).items() if key != "stream"}
        return cls(to, **description, **link)

    @property
    def sent(self) -> int:
        return self._outbox.added

    @property
    def acknowledged(self) -> int:
        return self._delivery.acknowledged

    @property
    def rejected(self) -> int:
        """How many sweeps the service has refused. The first few reasons are logged."""
        return self._delivery.rejected

    @property
    def delivered(self) -> bool:
        """Whether the service has acknowledged every sweep and the end."""
        return self._delivery.ended

    @property
    def local_path(self) -> Path | None:
        """The recording on this computer, if there is one."""
        return self._outbox.local_path

    def wait_for_service(self) -> None:
        """Return once connected. Sending does not need this; it suits a source that can wait."""
        self._outbox.wait_until(lambda: self._delivery.connected, self._outbox.patience_s)

    def send(
        self,
        samples: ArrayLike,
        *,
        t_s: float | None = None,
        position_m: ArrayLike | None = None,
        quaternion_xyzw: ArrayLike = (0.0, 0.0, 0.0, 1.0),
        tx_m: ArrayLike | None = None,
        rx_m: ArrayLike | None = None,
        scanner_pose: wire.Pose | None = None,
        row_t_s: ArrayLike | None = None,
        duration_s: float | None = None,
    ) -> None:
        """Send one sweep, (rows, F), with either the scanner's pose or each row's place in the world.

        A wrong shape raises InputError. A bad value, such as NaN, is left for the service to reject and count, so that
        one glitch does not end a scan. `t_s` defaults to now. The last three arguments are as in `wire.Sweep`.
        """
        pose = transmitters_m = receivers_m = None
        if tx_m is not None and position_m is None:
            transmitters_m = _shaped("tx_m", tx_m, 3)
            rows = len(transmitters_m)
            receivers_m = None if rx_m is None else _shaped("rx_m", rx_m, 3, rows)
        elif position_m is None or tx_m is not None or rx_m is not None:
            raise InputError("give a sweep either position_m and quaternion_xyzw, or tx_m and perhaps rx_m")
        elif self._start.antennas is None:
            raise InputError("a sweep with a pose needs the Publisher's antennas")
        else:
            rows = len(self._start.antennas.tx_m)
            pose = wire.Pose(
                _shaped("position_m", position_m, 3, 1)[0], _shaped("quaternion_xyzw", quaternion_xyzw, 4, 1)[0]
            )
        data = _shaped("samples", samples, len(self._start.frequencies_hz), rows, wire.SAMPLE_TYPE).tobytes()
        t_s = time.time() if t_s is None else float(t_s)
        times_s = None if row_t_s is None else _shaped("row_t_s", row_t_s, rows, 1)[0]
        self.forward(
            wire.Sweep(
                self.stream, self.sent, t_s, data, pose, transmitters_m, receivers_m, scanner_pose, times_s, duration_s
            )
        )

    def forward(self, sweep: wire.Sweep) -> None:
        """Send a sweep message as the next of this stream, whatever its own stream and seq."""
        frame = wire.encode(dataclasses.replace(sweep, stream=self.stream, seq=self.sent))
        if len(frame) > (most := min(limits.MAX_MESSAGE_BYTES, self._outbox.budget_bytes)):
            raise InputError(f"a sweep of {len(frame):,} bytes is past the limit of {most:,}; split its rows")
        self._outbox.add(frame)

    def status(
        self,
        *,
        tracking_lost: bool = False,
        clipping: bool = False,
        left_out: dict[str, int] | None = None,
        message: str = "",
    ) -> None:
        """Tell the operator how the device is doing. Each call replaces the last; `left_out` holds running totals."""
        status = wire.Status(self.stream, bool(tracking_lost), bool(clipping), dict(left_out or {}), message)
        self._outbox.set_status(wire.encode(status))

    def end(self, reason: str = "") -> None:
        """End the scan without waiting; `close` must follow. `reason` tells the operator why it was cut short."""
        self._outbox.end(reason[: limits.MAX_TEXT_CHARACTERS].encode(errors="replace").decode())

    def close(self) -> None:
        """End the scan. Returns once the service has acknowledged everything, or raises DeviceError."""
        self.end()
        self._outbox.finish(self._outbox.patience_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None:
            self.close()
            return
        # Deliver what was measured before the trouble, without hiding the trouble itself.
        self.end(self._reason_from(error))
        try:
            self._outbox.finish(min(self._outbox.patience_s, INTERRUPTED_PATIENCE_S))
        except DeviceError as failure:
            if not (isinstance(error, GaveUpError) and error.path == self.local_path):
                log.warning("%s", failure)

    def _reason_from(self, error: BaseException) -> str:
        expected = self._start.expected_sweeps
        if expected and self.sent >= expected:
            return ""
        if isinstance(error, GaveUpError):
            return "the adapter gave up waiting for the service"
        if isinstance(error, HandsarError):
            return str(error)
        if isinstance(error, Exception) or (isinstance(error, SystemExit) and error.code):
            return f"the adapter failed with {type(error).__name__}" + (f": {error}" if str(error) else "")
        return "the adapter was interrupted" if expected else ""  # which is how a scan of no set length ends


def _shaped(name: str, values: ArrayLike, columns: int, rows: int | None = None, dtype: Any = np.float64) -> Floats:
    try:
        array = np.atleast_2d(np.asarray(values, dtype))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None
    if array.shape != (len(array) if rows is None else rows, columns):
        raise InputError(f"{name} must have shape ({'rows' if rows is None else rows}, {columns}), not {array.shape}")
    return array
