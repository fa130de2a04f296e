"""The thread that grows a scan's tree of subimages, whatever viewers ask."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError

from handsar.imaging.volume import Volume
from handsar.live.jobs.engine_feed import EngineFeed
from handsar.live.store.state import ScanState

INTERVAL_S = 0.1
LEAST_PAUSE_S, PAUSE_SWEEPS = 1.0, 4  # a slow analyser's usual wait is no pause


class TreeGrowth:
    """Follows the recording for as long as that grows. When sweeps pause, a draft is replaced by the full volume."""

    def __init__(self, state: ScanState, run: int, feed: EngineFeed) -> None:
        self.feed = feed
        self._state, self._run = state, run
        self._using_engine = threading.Lock()
        self._abandoned = False
        self._failure: Exception | None = None
        self._threads, feed.engine.threads = feed.engine.threads, max(feed.engine.threads - 1, 1)  # one is for previews
        self._thread = threading.Thread(target=self._work, name=f"tree-{state.id}", daemon=True)
        self._thread.start()

    def snapshot(self, *, verdict: bool) -> tuple[Volume, int]:
        """The image of all that is recorded, and its number of sweeps. Any thread may ask."""
        with self._using_engine:
            self._catch_up()
            return self.feed.engine.snapshot(progress=self._check_wanted, verdict=verdict), self.feed.sweeps

    def finish(self) -> Iterator[tuple[Volume, bool]]:
        """Once recording has stopped: the images of a long backlog's parts, and the final one, marked as such."""
        feed, tally = self.feed, self._state.now.record.tally
        feed.engine.threads = self._threads
        self._thread.join()
        while True:
            with self._using_engine:
                self.check_sound()
                feed.advance(tally, self._check_wanted, flush=True)
                is_final = feed.has_read(tally)
                volume = (
                    feed.engine.finish(progress=self._check_wanted) if is_final else feed.engine.snapshot(verdict=False)
                )
            yield volume, is_final
            if is_final:
                return

    def abandon(self) -> None:
        """Returns once the thread has ended."""
        self._abandoned = True
        self._thread.join()

    def check_sound(self) -> None:
        if self._failure is not None:
            raise self._failure

    def _check_wanted(self, _share_done: float = 0.0) -> None:
        if self._abandoned or not self._state.now.wants(self._run):
            raise CancelledError

    def _catch_up(self) -> None:
        self.check_sound()
        tally = self._state.now.record.tally
        try:
            while not self.feed.has_read(tally):
                self.feed.advance(tally, self._check_wanted, flush=False)
        except Exception as error:
            self._failure = error  # the engine may have lost rows that it had counted
            raise
        self._state.note_subimages(self._run, self.feed.engine.subimages)

    def _work(self) -> None:
        pause = _Pause()
        try:
            while (now := self._state.now).record.recording:
                self._check_wanted()
                with self._using_engine:
                    self._catch_up()
                is_paused = pause.has_come(now.record.tally.stored) or now.record.paused
                if is_paused and now.image and now.image.is_draft:
                    self._state.publish_image(self._run, *self.snapshot(verdict=False))
                del now  # it holds an image
                self._state.wait_for(lambda now: not now.record.recording, INTERVAL_S)
        except Exception as error:
            self._failure = error


class _Pause:
    """Tells a pause from the usual wait between sweeps."""

    def __init__(self) -> None:
        self._sweeps, self._since_s, self._wait_s = 0, time.monotonic(), 0.0

    def has_come(self, sweeps: int) -> bool:
        now_s = time.monotonic()
        if sweeps != self._sweeps:
            self._sweeps, self._since_s, self._wait_s = sweeps, now_s, now_s - self._since_s if self._sweeps else 0.0
        return now_s - self._since_s > max(LEAST_PAUSE_S, PAUSE_SWEEPS * self._wait_s)
