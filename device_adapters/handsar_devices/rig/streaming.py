"""Sends a running rig's sweeps to the service, and keeps the operator informed."""

import math
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlsplit

from handsar_devices.errors import DeviceError, InputError
from handsar_devices.host.clock import now_s
from handsar_devices.rig.devices import POLL_S, Devices
from handsar_devices.rig.pairing import PlacedSweep
from handsar_devices.transport.local_recording import new_path
from handsar_devices.transport.publisher import Publisher

STATUS_EVERY_S = 0.25
SERVICE_TIMEOUT_S = 5.0
JUMP_NOTICE_S = 10.0


def check_service(to: str) -> str:
    """See that something listens at the ingest address, without opening a scan."""
    try:
        address = urlsplit(to)
        host, port = address.hostname, address.port
    except ValueError:
        host = port = None
    if to.startswith("ipc://"):
        return f"{to} is not tried before the scan"
    if not to.startswith("tcp://") or not host or not port:
        raise InputError(f"the service's address must look like tcp://127.0.0.1:5555, not {to!r}")
    deadline_s = now_s() + SERVICE_TIMEOUT_S
    while True:
        try:
            socket.create_connection((host, port), SERVICE_TIMEOUT_S).close()
        except (OSError, UnicodeError) as error:
            if now_s() > deadline_s:
                raise DeviceError(f"nothing listens at {to} ({error}); start `handsar serve`, or give --to") from None
            time.sleep(0.2)
        else:
            return f"{to} is listening"


class Streamer:
    """Publishes one scan, and another after each lasting jump of the tracker: their echoes must not be summed.

    `say` is told of every change in what the operator should know. `local_copy` is a new file for the first scan, or
    a folder. A service that goes away never holds the rig up: see the Publisher's `spill_after_s`.
    """

    def __init__(
        self,
        devices: Devices,
        to: str,
        keys: Path | None,
        patience_s: float,
        say: Callable[[str], None],
        local_copy: Path | None = None,
    ) -> None:
        self._publishers: list[Publisher] = []
        self._devices, self._say = devices, say
        self._to, self._keys, self._patience_s, self._local_copy = to, keys, patience_s, local_copy
        self._left_out_before: dict[str, int] = {}
        self._first_s: float | None = None
        self._status_s = self._jumped_s = -float("inf")
        self._message = ""

    @property
    def scans(self) -> int:
        return len(self._publishers)

    @property
    def sent(self) -> int:
        return sum(publisher.sent for publisher in self._publishers)

    @property
    def rejected(self) -> int:
        return sum(publisher.rejected for publisher in self._publishers)

    def run(self, should_stop: Callable[[], bool], duration_s: float | None = None) -> None:
        """Stream until the radar's run or `duration_s` is over, or the operator's `should_stop`.

        What was measured is delivered or saved even if a device fails, and the service is told why the scan ended.
        """
        devices, end_s = self._devices, now_s() + (math.inf if duration_s is None else duration_s)
        is_stopping, reason = False, ""
        with ExitStack() as self._scans:
            self._open_scan()
            while not devices.finished:
                if not is_stopping and (should_stop() or now_s() > end_s):
                    is_stopping = True
                    devices.stop_radar()
                    if now_s() < end_s and (duration_s is not None or not devices.layout.open_ended):
                        reason = "the operator stopped it before its set length"
                for sweep in devices.take():
                    self._send(sweep)
                if now_s() - self._status_s > STATUS_EVERY_S:
                    self._report()
                time.sleep(POLL_S)
            self._report()
            devices.raise_failure()
            self._publishers[-1].end(failure := devices.tracker_failure() or reason)
            if failure:
                self._say(f"The scan is cut short: {failure}.")

    def _open_scan(self) -> None:
        rig = self._devices.rig
        name = f"{rig.name} (after jump {self.scans})" if self.scans else rig.name
        copy = self._local_copy
        if copy is not None and (self.scans or copy.is_dir()):
            copy = new_path(copy if copy.is_dir() else copy.parent, name)
        publisher = Publisher(
            self._to,
            self._devices.layout.frequencies_hz,
            name=name,
            region=rig.region,
            wall=rig.wall,
            options=rig.options,
            wave_speed_m_s=rig.wave_speed_m_s,
            antennas=self._devices.pairing.antennas,
            # A rig follows both devices' clocks as it runs, so it has no drift to correct.
            calibration=replace(rig.calibration, clock_drift_ppm=0).to_dict() if rig.calibration else None,
            keys=self._keys,
            patience_s=self._patience_s,
            spill_after_s=0,
            local_copy=copy,
        )
        self._publishers.append(self._scans.enter_context(publisher))
        if copy is not None:
            self._say(f"Keeping a copy in {copy}")

    def _send(self, sweep: PlacedSweep) -> None:
        if sweep.after_jump:
            self._report()
            self._publishers[-1].end()
            self._left_out_before, self._jumped_s, self._first_s = self._devices.left_out, now_s(), None
            self._open_scan()
        if self._first_s is None:
            self._first_s = sweep.t_s.min()
        t_s = sweep.t_s - self._first_s
        self._publishers[-1].send(
            sweep.samples,
            t_s=t_s.mean(),
            tx_m=sweep.tx_m,
            rx_m=sweep.rx_m,
            scanner_pose=sweep.scanner_pose,
            row_t_s=t_s,
            duration_s=sweep.duration_s or None,
        )
        self._place_m = sweep.scanner_pose.position_m

    def _report(self) -> None:
        self._status_s = now_s()
        for earlier in self._publishers[:-1]:
            if earlier.delivered:
                earlier.close()
        trouble = self._devices.trouble()
        message = trouble or self._advice()
        if message != self._message:
            self._say(message or "all is well again")
            self._message = message
        counts = {reason: n - self._left_out_before.get(reason, 0) for reason, n in self._devices.left_out.items()}
        self._publishers[-1].status(
            tracking_lost=trouble is not None,
            clipping=self._devices.clipping,
            left_out={reason: count for reason, count in counts.items() if count},
            message=message,
        )

    def _advice(self) -> str:
        if now_s() - self._jumped_s < JUMP_NOTICE_S:
            return "the tracker's pose jumped and stayed there, so a new scan has begun"
        kept_m = self._devices.max_range_m
        if self.sent and self._devices.farthest_m(self._place_m) > kept_m:
            return f"part of the region is beyond the {kept_m:.2f} m that is kept; come closer, or raise max_range_m"
        return ""
