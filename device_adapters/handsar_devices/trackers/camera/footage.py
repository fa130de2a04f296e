"""The pictures that a command is given, and an account of those that were of no use."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from handsar_devices.errors import DeviceError, InputError
from handsar_devices.files.ordering import in_numeric_order
from handsar_devices.host.clock import now_s
from handsar_devices.trackers.base import REPLY_TIMEOUT_S
from handsar_devices.trackers.camera import STILL_SUFFIXES
from handsar_devices.trackers.camera.board import Board
from handsar_devices.trackers.camera.corners import CornerFinder, Corners, NoPoseError
from handsar_devices.trackers.camera.feed import Feed
from handsar_devices.trackers.camera.opencv import Picture
from handsar_devices.trackers.camera.sources import Source, frames, is_video_file, name_of, read_still

_NAMES_SHOWN = 4


class Shot(NamedTuple):
    """A still has no time."""

    name: str
    t_s: float | None
    picture: Picture


class Footage:
    """`size_px` and `duration_s` are for a camera or a stream."""

    def __init__(self, inputs: Sequence[str], size_px: tuple[int, int] = (0, 0), duration_s: float = 0.0) -> None:
        self.sources = [source for text in inputs for source in _sources(text)]
        self.files = [source for source in self.sources if isinstance(source, Path)]
        self.is_live = not all(map(is_video_file, self.sources))
        self.count = 0
        self._size_px, self._duration_s = size_px, duration_s
        self._names_differ = len({path.name for path in self.files}) == len(self.files)
        self._omitted: dict[str, list[str]] = defaultdict(list)

    def shots(self) -> Iterator[Shot]:
        for source in self.sources:
            for shot in self._shots_of(source):
                self.count += 1
                yield shot

    def omit(self, name: str, reason: Exception) -> None:
        self._omitted[str(reason)].append(name)

    def omissions(self) -> list[str]:
        def some(names: list[str]) -> str:
            return ", ".join(names[:_NAMES_SHOWN]) + ", ..." * (len(names) > _NAMES_SHOWN)

        return [f"{len(names)} left out ({some(names)}): {reason}." for reason, names in self._omitted.items()]

    def nothing_found(self) -> InputError:
        commonest = max(self._omitted, key=lambda reason: len(self._omitted[reason]), default="there are none")
        return InputError(f"none of the {self.count} pictures is of use: {commonest}")

    def corners(self, board: Board) -> tuple[list[Corners], tuple[int, int]]:
        """In every picture that shows the board, and the pictures' size."""
        finder, seen, first = CornerFinder(board), [], None
        for shot in self.shots():
            first = first or shot
            if shot.picture.shape != first.picture.shape:
                raise InputError(f"{shot.name} and {first.name} differ in size; a lens is calibrated at one size")
            try:
                seen.append(finder.find(shot.picture, shot.t_s))
            except NoPoseError as error:
                self.omit(shot.name, error)
        if not seen or first is None:
            raise self.nothing_found()
        return seen, (first.picture.shape[1], first.picture.shape[0])

    def _shots_of(self, source: Source) -> Iterator[Shot]:
        if isinstance(source, Path) and is_still(source):
            name = source.name if self._names_differ else str(source)
            try:
                picture = read_still(source)
            except InputError:
                self.count += 1
                self.omit(name, InputError("the file is damaged, or not a picture that OpenCV reads"))
            else:
                yield Shot(name, None, picture)
        elif is_video_file(source):
            for frame in frames(source, self._size_px):
                yield Shot(f"{frame.captured_s:.2f} s", frame.captured_s, frame.picture())
        else:
            yield from self._watch(source)

    def _watch(self, source: Source) -> Iterator[Shot]:
        first_s, t_s, deadline_s = None, 0.0, now_s() + 3 * REPLY_TIMEOUT_S
        with closing(Feed(source, self._size_px)) as feed:
            while t_s < self._duration_s:
                if timed := feed.next(0.1):
                    first_s, deadline_s = timed[0] if first_s is None else first_s, now_s() + 3 * REPLY_TIMEOUT_S
                    t_s = timed[0] - first_s
                    yield Shot(f"{t_s:.2f} s", t_s, timed[1].picture())
                elif now_s() > deadline_s:
                    raise DeviceError(f"no pictures come from {name_of(source)}")


def is_still(path: Path) -> bool:
    return path.suffix.lower() in STILL_SUFFIXES


def _sources(text: str) -> list[Source]:
    if "://" in text:
        return [text]
    if (path := Path(text)).is_dir():
        stills = [each for each in path.iterdir() if is_still(each) and not each.name.startswith(".")]
        if not stills:
            raise InputError(f"the folder {path} holds no stills, such as .jpg or .png; name a video by itself")
        return [*in_numeric_order(stills)]
    if path.exists():
        return [path]
    if re.fullmatch(r"\d\d?", text):
        return [int(text)]
    raise InputError(f"there is no file {path}")
