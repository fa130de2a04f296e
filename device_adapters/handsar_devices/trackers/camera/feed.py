"""A source's frames as they happen, each with its time."""

import itertools
import queue
import threading
from contextlib import closing, suppress

import numpy as np

from handsar_devices.errors import DeviceError, HandsarError
from handsar_devices.host.clock import now_s
from handsar_devices.trackers.base import REPLY_TIMEOUT_S
from handsar_devices.trackers.camera.sources import Frame, Source, frames, is_video_file, name_of

_OPENING_FRAMES, _JUDGED_FRAMES = 5, 3  # the first often share a time
_MOST_WAITING, _BACKLOG = 30, 8


class Feed:
    """Takes frames on a thread of its own, so that their times do not depend on how long the last took to work on."""

    def __init__(self, source: Source, size_px: tuple[int, int]) -> None:
        self.is_stamped = False  # whether the source tells when each frame was captured
        self._source, self._size_px = source, size_px
        self._waiting: queue.Queue[Frame] = queue.Queue(_MOST_WAITING)
        self._failure: Exception | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._take, name="camera", daemon=True)
        self._thread.start()

    def next(self, timeout_s: float) -> tuple[float, Frame] | None:
        """A frame and its time. A computer that cannot keep up gets every other one, which leaves no long gap."""
        if self._failure and self._waiting.empty():
            raise self._failure
        try:
            frame = self._waiting.get(timeout=timeout_s)
            frame = self._waiting.get_nowait() if self._waiting.qsize() > _BACKLOG else frame
        except queue.Empty:
            return None
        t_s = frame.captured_s if self.is_stamped else frame.arrived_s
        return None if t_s is None else (t_s, frame)

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(2 * REPLY_TIMEOUT_S)

    def _take(self) -> None:
        try:
            with closing(frames(self._source, self._size_px)) as coming:
                opening = list(itertools.islice(coming, _OPENING_FRAMES))
                stamps_s = np.array([frame.captured_s for frame in opening[-_JUDGED_FRAMES:]], float)
                steps_s = np.diff(stamps_s)
                self.is_stamped = bool(len(steps_s) and ((steps_s > 0) & (steps_s < 1)).all())
                began_s = now_s() - stamps_s[-1] if self.is_stamped else 0.0
                for frame in coming:
                    if self.is_stamped and is_video_file(self._source):  # it plays at its own pace
                        frame = frame._replace(arrived_s=began_s + (frame.captured_s or 0))
                        self._stopping.wait(max(frame.arrived_s - now_s(), 0))
                    if self._stopping.is_set():
                        return
                    with suppress(queue.Full):
                        self._waiting.put_nowait(frame)
            self._failure = DeviceError(f"the video {name_of(self._source)} has ended")
        except HandsarError as error:
            self._failure = error
