"""The class that an adapter calls to stream a scan to the service."""

import contextlib
import dataclasses
import logging
import threading
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from handsar_devices import limits
from handsar_devices.errors import DeviceError, InputError
from handsar_devices.messages import wire
from handsar_devices.model.arrays import LIGHT_SPEED_M_S, Floats, as_frequencies, as_positions
from handsar_devices.model.region import Region
from handsar_devices.transport.delivery import RETRY_S, Delivery

log = logging.getLogger(__name__)

BUDGET_BYTES = 256 * 2**20
PATIENCE_S = 30.0
INTERRUPTED_PATIENCE_S = 2.0
_STEP_S = 0.01


class Publisher:
    """Streams one scan, keeping each sweep until the service has recorded it. Use it in a `with` block.

    A thread of its own reads the replies and sends again after a restart of the service, even while the adapter idles.

    Parameters
    ----------
    to : the service's ingest address.
    frequencies_hz : (F,).
    name, region, options, wave_speed_m_s, calibration, expected_sweeps, clip_level : as in the start message.
    antennas : `Antennas(tx_m, rx_m)` in the scanner's frame, for sweeps that come with a pose.
    keys : a folder made by `handsar keys`.
    budget_bytes : how much may wait for acknowledgement. Beyond that, `send` waits.
    patience_s : how long a wait may go without any acknowledgement before it raises DeviceError.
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
        stream: str | None = None,
        keys: Path | str | None = None,
        budget_bytes: int = BUDGET_BYTES,
        patience_s: float = PATIENCE_S,
    ) -> None:
        if unknown := set(options or ()) - set(wire.OPTION_NAMES):
            raise InputError(f"options may hold {', '.join(wire.OPTION_NAMES)}, but not {min(unknown)!r}")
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
        )
        self._budget_bytes, self._patience_s = budget_bytes, patience_s
        self._delivery = Delivery(to, self._start, None if keys is None else Path(keys))
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._budget_was_full = False
        self._thread = threading.Thread(target=self._keep_delivering, name="handsar-publisher", daemon=True)
        self._thread.start()

    @classmethod
    def of(cls, start: wire.Start, to: str, **link: Any) -> Self:
        """A publisher for the scan that a start message describes, under a new stream id."""
        description = {key: value for key, value in vars(start).items() if key != "stream"}
        return cls(to, **description, **link)

    @property
    def sent(self) -> int:
        return self._delivery.added

    @property
    def acknowledged(self) -> int:
        return self._delivery.acknowledged

    @property
    def rejected(self) -> int:
        """How many sweeps the service has refused. The first few reasons are logged."""
        return self._delivery.rejected

    def wait_for_service(self) -> None:
        """Return once connected. Sending does not need this; it suits a source that can wait."""
        self._wait_until(lambda: self._delivery.connected, self._patience_s)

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
        if len(frame) > (most := min(limits.MAX_MESSAGE_BYTES, self._budget_bytes)):
            raise InputError(f"a sweep of {len(frame):,} bytes is past the limit of {most:,}; split its rows")
        self._check_open()
        if self._delivery.held_bytes + len(frame) > self._budget_bytes:
            self._wait_for_room(len(frame))
        with self._lock:
            self._delivery.add(frame)

    def status(
        self,
        *,
        tracking_lost: bool = False,
        clipping: bool = False,
        left_out: dict[str, int] | None = None,
        message: str = "",
    ) -> None:
        """Tell the operator how the device is doing. Each call replaces the last; `left_out` holds running totals."""
        self._check_open()
        status = wire.Status(self.stream, bool(tracking_lost), bool(clipping), dict(left_out or {}), message)
        with self._lock:
            self._delivery.set_status(wire.encode(status))

    def close(self) -> None:
        """End the scan. Returns once the service has acknowledged everything, or raises DeviceError."""
        self._finish(self._patience_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None:
            self.close()
            return
        # Deliver what was measured before the trouble, without hiding the trouble itself.
        with contextlib.suppress(DeviceError):
            self._finish(min(self._patience_s, INTERRUPTED_PATIENCE_S))
        if self.acknowledged < self.sent and self._delivery.refusal is None and not isinstance(error, DeviceError):
            log.warning("%d sweeps were not acknowledged", self.sent - self.acknowledged)

    def _finish(self, patience_s: float) -> None:
        if self._closed.is_set():
            return
        try:
            self._delivery.end()
            self._wait_until(lambda: self._delivery.ended, patience_s)
        finally:
            self._closed.set()
            self._thread.join()
            self._delivery.close()

    def _check_open(self) -> None:
        if self._closed.is_set():
            raise InputError("this Publisher is closed; make a new one for a new scan")
        if self._delivery.refusal is not None:
            raise DeviceError(f"the service refused the scan: {self._delivery.refusal}")

    def _wait_for_room(self, size: int) -> None:
        full = f"the publisher's budget of {self._budget_bytes:,} bytes has run out"
        if not self._budget_was_full:
            self._budget_was_full = True
            log.warning("%s; sending now waits for the service", full)
        try:
            self._wait_until(lambda: self._delivery.held_bytes + size <= self._budget_bytes, self._patience_s)
        except DeviceError as error:
            raise DeviceError(f"{full}: {error}") from None

    def _wait_until(self, done: Callable[[], bool], patience_s: float) -> None:
        began_s, warned = time.monotonic(), False
        while True:
            with self._lock:
                self._delivery.step()
            self._check_open()
            if done():
                return
            silent_s = time.monotonic() - max(began_s, self._delivery.progress_at_s)
            if silent_s > patience_s:
                unsettled = self.sent - self.acknowledged
                loss = f" with {unsettled:,} of {self.sent:,} sweeps not acknowledged" if unsettled else ""
                raise DeviceError(f"{self._delivery.trouble()}. Gave up after {patience_s:g} s{loss}")
            if silent_s > RETRY_S and patience_s > 2 * RETRY_S and not warned:
                warned = True
                log.warning("%s. Trying for up to %g s", self._delivery.trouble(), patience_s)
            time.sleep(_STEP_S / 2)

    def _keep_delivering(self) -> None:
        while not self._closed.wait(_STEP_S):
            with self._lock:
                self._delivery.step()


def _shaped(name: str, values: ArrayLike, columns: int, rows: int | None = None, dtype: Any = np.float64) -> Floats:
    try:
        array = np.atleast_2d(np.asarray(values, dtype))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None
    if array.shape != (len(array) if rows is None else rows, columns):
        raise InputError(f"{name} must have shape ({'rows' if rows is None else rows}, {columns}), not {array.shape}")
    return array
