"""A webcam that watches the stage, and serves its frames as JPEG pictures over HTTP, as mjpg-streamer does."""

from collections.abc import Sequence

import numpy as np

from handsar_devices.host.clock import now_s
from handsar_devices.model.arrays import Floats
from handsar_devices.poses.track import Poses, PoseTrack
from handsar_devices.trackers.base import TrackedStage
from handsar_devices.trackers.camera.board import Board
from handsar_devices.trackers.camera.opencv import Picture, cv2
from handsar_devices.trackers.camera.rendering import Path, Renderer, Webcam
from handsar_devices.trackers.tcp_emulator import TcpEmulator

_GREETING = b"HTTP/1.0 200 OK\r\nContent-Type: multipart/x-mixed-replace;boundary=frame\r\n\r\n"
_PART = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\nX-Timestamp: %.6f\r\n\r\n%s\r\n"
_JPEG_QUALITY = 80
_JITTER_S, _LEAD_S = 0.01, 0.02  # a frame comes up to this much later than its delay; it is drawn this much earlier
_MOST_BEHIND_S = 0.2
_SPAN_S = np.linspace(-0.03, 0.03, 5)  # about a frame's time: its readout and exposure lie within
_BEHIND_REFERENCE_M = 0.9


class CameraEmulator(TcpEmulator):
    """The camera's frame is the world. With a reference, it faces that board from 0.9 m, and midway to the scanner."""

    RATE_HZ = 30.0

    def __init__(
        self,
        address: tuple[str, int],
        boards: Sequence[Board],
        delay_s: float,
        stage: TrackedStage,
        loss: float,
        seed: int,
    ) -> None:
        super().__init__("camera", address, stage, loss, seed)
        self._delay_s = delay_s
        self._renderer = Renderer(Webcam(), boards, seed)
        self._reference_m: Floats | None = None

    def greeting(self) -> bytes:
        return _GREETING

    def stream(self) -> None:
        """Frames keep their ideal instants. A busy host delays them, and then drops every other one."""
        began_s, number = now_s(), 0
        while not self.stopping.is_set():
            t_s = number / self.RATE_HZ
            due_s = began_s + t_s + self._delay_s + _JITTER_S * self._random.random()
            self.stopping.wait(max(due_s - _LEAD_S - now_s(), 0))
            self.attend()
            if self._clients and self._random.random() >= self._loss:
                jpeg = cv2.imencode(".jpg", self.picture(began_s + t_s), [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1]
                self.stopping.wait(max(due_s - now_s(), 0))
                self.send_to_all(_PART % (jpeg.size, t_s, jpeg.tobytes()))
            number += 2 if now_s() - due_s > _MOST_BEHIND_S else 1

    def picture(self, t_s: float) -> Picture:
        """The frame whose middle row is exposed at this instant of the host's clock."""
        views = self._stage.views(t_s + _SPAN_S)
        paths: list[Path] = [PoseTrack(_SPAN_S, view.poses[:, :3], view.poses[:, 3:]).at for view in views]
        if len(paths) > 1:
            paths = self._facing_reference(*paths)
        return self._renderer.render(
            [path if view.tracked.all() else None for path, view in zip(paths, views, strict=True)]
        )

    def _facing_reference(self, marker: Path, reference: Path) -> list[Path]:
        def on_reference(t_s: Floats) -> Poses:
            return reference(t_s).inverse().carrying(marker(t_s))

        if self._reference_m is None:
            self._reference_m = np.append(-on_reference(np.zeros(1)).position_m[0, :2] / 2, _BEHIND_REFERENCE_M)
        place_m = self._reference_m
        return [
            lambda t_s: (poses := on_reference(t_s))._replace(position_m=poses.position_m + place_m),
            PoseTrack(_SPAN_S, np.tile(place_m, (len(_SPAN_S), 1))).at,
        ]
