"""The [tracker] table for `type = "camera"`."""

import re
from dataclasses import dataclass
from pathlib import Path

from handsar_devices.driver import require_loopback
from handsar_devices.errors import InputError
from handsar_devices.trackers.base import Body, TrackedStage, Tracker, TrackerEmulator, Url, bodies_of, check_port
from handsar_devices.trackers.camera import DEFAULT_BOARD, MAX_ERROR_MM
from handsar_devices.trackers.camera.board import Board, parse_board


@dataclass(frozen=True)
class CameraSettings:
    lens: Path
    source: int | Url | Path = 0
    board: str = DEFAULT_BOARD
    reference: str | None = None
    max_error_mm: float = MAX_ERROR_MM
    readout_s: float | None = None
    emulated_delay_s: float = 0.0

    def __post_init__(self) -> None:
        board, *reference = self._boards.values()
        for other in reference:
            other.check_differs_from(board)
        check_tracking(self.max_error_mm, self.readout_s)
        if isinstance(self.source, int) and not 0 <= self.source < 100:
            raise InputError(f"source must be a camera's number from 0, a file or an address, not {self.source}")
        if not 0 <= self.emulated_delay_s <= 1:
            raise InputError(f"emulated_delay_s must lie between 0 and 1, not {self.emulated_delay_s:g}")

    @property
    def body(self) -> str:
        return self.board

    @property
    def _boards(self) -> dict[Body, Board]:
        return {text: parse_board(str(text)) for text in bodies_of(self)}

    def driver(self) -> Tracker:
        from handsar_devices.trackers.camera.driver import CameraTracker  # it loads OpenCV

        return CameraTracker(self.source, self.lens, self._boards, self.max_error_mm / 1e3, self.readout_s)

    def emulator(self, stage: TrackedStage, *, loss: float = 0.0, seed: int = 0) -> TrackerEmulator:
        from handsar_devices.trackers.camera.emulator import CameraEmulator

        if not (address := re.fullmatch(r"http://([^:/]+):(\d+)(/.*)?", str(self.source))):
            raise InputError('an emulated camera is a stream, so it needs a source like "http://127.0.0.1:5580"')
        require_loopback("the host in source", address[1])
        check_port("the port in source", port := int(address[2]))
        return CameraEmulator((address[1], port), list(self._boards.values()), self.emulated_delay_s, stage, loss, seed)


def check_tracking(max_error_mm: float, readout_s: float | None) -> None:
    if not max_error_mm > 0:
        raise InputError(f"max_error_mm must be above 0, not {max_error_mm:g}")
    if readout_s is not None and not abs(readout_s) <= 0.1:
        raise InputError(f"readout_s is in seconds, at most 0.1, not {readout_s:g}")
