"""Tracks the scanner's board, and the reference's, in a camera's frames."""

from collections import deque
from pathlib import Path

from handsar_devices.driver import Step
from handsar_devices.errors import DeviceError
from handsar_devices.host.clock import now_s
from handsar_devices.trackers.base import REPLY_TIMEOUT_S, Body, Report
from handsar_devices.trackers.camera.board import Board
from handsar_devices.trackers.camera.corners import NoPoseError
from handsar_devices.trackers.camera.feed import Feed
from handsar_devices.trackers.camera.lens import Lens
from handsar_devices.trackers.camera.locating import Locator
from handsar_devices.trackers.camera.shutter import Shutter
from handsar_devices.trackers.camera.sources import Source, is_video_file, name_of

_FIRST_FRAME_S = 3 * REPLY_TIMEOUT_S  # some cameras take seconds to start


class CameraTracker:
    def __init__(
        self, source: Source, lens_path: Path, boards: dict[Body, Board], max_error_m: float, readout_s: float | None
    ) -> None:
        self._source, self._lens_path, self._boards = source, lens_path, boards
        self._max_error_m, self._readout_s = max_error_m, readout_s
        self._feed: Feed | None = None
        self._news: deque[Report | NoPoseError] = deque()

    def steps(self) -> list[Step]:
        return [Step("lens", self._load_lens), Step("camera", self._try)]

    def read(self, timeout_s: float) -> Report | None:
        """A board that gives no pose is reported so, and the next call raises the reason."""
        if not self._news:
            self._look(timeout_s)
        if isinstance(news := self._news.popleft() if self._news else None, NoPoseError):
            raise news
        return news

    def close(self) -> None:
        if self._feed:
            self._feed.close()
        self._feed = None

    def _load_lens(self) -> str:
        self._lens = lens = Lens.load(self._lens_path)
        self._size_px = int(lens.size_px[0]), int(lens.size_px[1])
        shutter = Shutter(lens, self._readout_s)
        self._locators = {
            body: Locator(board, lens, self._max_error_m, shutter) for body, board in self._boards.items()
        }
        return f"{self._size_px[0]} x {self._size_px[1]} pixels, focal length {lens.focal_px.mean():.0f}"

    def _try(self) -> str:
        self._feed, deadline_s = Feed(self._source, self._size_px), now_s() + _FIRST_FRAME_S
        while (timed := self._feed.next(0.1)) is None:
            if now_s() > deadline_s:
                raise DeviceError(f"{name_of(self._source)} sent no picture within {_FIRST_FRAME_S:g} s")
        self._lens.check_size(timed[1].picture().shape, name_of(self._source))
        stamps = "at capture" if self._feed.is_stamped else "on arrival, since it gives no times of its own"
        return f"{name_of(self._source)}; frames are stamped {stamps}"

    def _look(self, timeout_s: float) -> None:
        self._feed = self._feed or Feed(self._source, self._size_px)
        try:
            timed = self._feed.next(timeout_s)
        except DeviceError:
            if not is_video_file(self._source):  # a camera may come back, but a video must not begin again
                self.close()
            raise
        if timed is None:
            return
        t_s, frame = timed
        picture = frame.picture()
        self._lens.check_size(picture.shape, name_of(self._source))
        # Counting the time spent here as before the sending keeps it out of the latency.
        reports: list[tuple[float, Body, tuple[float, ...] | None]] = []
        reasons = []
        for index, (body, locator) in enumerate(self._locators.items()):
            try:
                sighting = locator.locate(picture, t_s)
                reports.append((t_s + sighting.lag_s, body, sighting.pose))
            except NoPoseError as error:
                reports.append((t_s, body, None))
                reasons.append(NoPoseError(f"no pose of the {'reference' if index else 'scanner'}: {error}"))
        sent_s = t_s + now_s() - frame.arrived_s
        self._news.extend([*(Report(at_s, sent_s, {body: pose}) for at_s, body, pose in reports), *reasons])
