"""Pictures from stills, a video file, a camera or a stream. They stay as the sensor had them, never turned upright."""

import re
from collections.abc import Generator, Iterator
from contextlib import closing
from http.client import HTTPException
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from handsar_devices.errors import DeviceError, InputError
from handsar_devices.host.clock import now_s
from handsar_devices.host.text import printable
from handsar_devices.trackers.base import REPLY_TIMEOUT_S
from handsar_devices.trackers.camera.mjpeg import MjpegStream
from handsar_devices.trackers.camera.opencv import Picture, cv2

Source = int | str | Path  # a camera's number, a stream's address, or a video file or a camera's device

_FRAMES_PER_S = 30


class Frame(NamedTuple):
    """`captured_s` is on the source's own clock, if it has one. `content` may be a JPEG that is yet to be decoded."""

    content: Any
    captured_s: float | None
    arrived_s: float

    def picture(self) -> Picture:
        if isinstance(self.content, bytes):
            return _decoded(self.content, "a frame of the stream")
        return self.content if self.content.ndim == 2 else cv2.cvtColor(self.content, cv2.COLOR_BGR2GRAY)


def read_still(path: Path) -> Picture:
    return _decoded(path.read_bytes(), str(path))  # OpenCV's own reading fails on some names under Windows


def _decoded(data: bytes, name: str) -> Picture:
    flags = cv2.IMREAD_GRAYSCALE | cv2.IMREAD_IGNORE_ORIENTATION
    try:
        picture = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        picture = None
    if picture is None:
        raise InputError(f"{name} is damaged, or not a picture that OpenCV reads; JPEG and PNG are")
    return picture


def is_video_file(source: Source) -> bool:
    return isinstance(source, Path) and not source.is_char_device()


def name_of(source: Source) -> str:
    """For messages, so without a password."""
    return f"camera {source}" if isinstance(source, int) else re.sub(r"(?<=://)[^/]*@", "", str(source))


def frames(source: Source, size_px: tuple[int, int]) -> Generator[Frame, None, None]:
    """Each as soon as it is there. A camera is asked for this size. Only a file's frames end without a DeviceError."""
    try:
        if isinstance(source, str) and source.lower().startswith(("http://", "https://")):
            with closing(MjpegStream(source)) as stream:
                while stream.is_multipart:
                    yield Frame(*stream.next_picture(), now_s())
        yield from _captured(source, size_px)
    except (OSError, HTTPException, UnicodeError, ValueError, cv2.error) as error:
        if isinstance(error, InputError):
            raise
        raise DeviceError(f"no pictures come from {name_of(source)}: {printable(str(error)):.200}") from None


def _captured(source: Source, size_px: tuple[int, int]) -> Iterator[Frame]:
    capture = _open(source, size_px)
    try:
        while capture.grab():
            arrived_s, captured_s = now_s(), capture.get(cv2.CAP_PROP_POS_MSEC) / 1e3
            is_read, content = capture.retrieve()
            if is_read:
                yield Frame(content, captured_s, arrived_s)
    finally:
        capture.release()
    if not is_video_file(source):
        raise ConnectionError("they have stopped; check its cable or its network")


def _open(source: Source, size_px: tuple[int, int]) -> Any:
    if isinstance(source, Path) and not source.exists():
        raise InputError(f"there is no file {source}")
    if isinstance(source, str):
        wait_ms = round(1e3 * REPLY_TIMEOUT_S)
        limits = [cv2.CAP_PROP_OPEN_TIMEOUT_MSEC, wait_ms, cv2.CAP_PROP_READ_TIMEOUT_MSEC, wait_ms]
        capture = cv2.VideoCapture(source, cv2.CAP_FFMPEG, limits)
    else:
        capture = cv2.VideoCapture(source if isinstance(source, int) else str(source.resolve()))
    if not capture.isOpened():
        if is_video_file(source):
            raise InputError(f"{source} is damaged, or not a video or a picture that OpenCV reads")
        raise ConnectionError("it cannot be opened; check that it is there, and that no other program uses it")
    capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)
    if not isinstance(source, str) and not is_video_file(source):
        # Uncompressed, most webcams manage 10 frames a second. A lens that focuses changes its focal length.
        capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))
        capture.set(cv2.CAP_PROP_FRAME_WIDTH, size_px[0])
        capture.set(cv2.CAP_PROP_FRAME_HEIGHT, size_px[1])
        capture.set(cv2.CAP_PROP_FPS, _FRAMES_PER_S)
        capture.set(cv2.CAP_PROP_AUTOFOCUS, 0)
    return capture
