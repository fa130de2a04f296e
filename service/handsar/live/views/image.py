"""A volume with the number of sweeps in it, and what viewers are sent of it."""

import threading
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import msgpack

from handsar.formats import load_volume
from handsar.imaging.volume import Volume
from handsar.live.views.preview import display_volume, preview_pictures


class Image:
    """Never changes. Each message is drawn when first asked for, and once for all viewers."""

    def __init__(self, volume: Volume, sweeps: int, revision: int, *, is_draft: bool = False) -> None:
        self.is_draft = is_draft  # on fewer voxels than the scan's region has, or at a lower quality
        self.volume = volume
        self.sweeps = sweeps
        self.revision = revision
        self._messages: dict[str, bytes] = {}
        # One for each, so that a preview never waits for the slower display volume.
        self._locks = {"preview": threading.Lock(), "display": threading.Lock()}

    def preview(self) -> bytes:
        return self._message("preview", preview_pictures)

    def display(self) -> bytes:
        return self._message("display", display_volume)

    def _message(self, kind: str, draw: Callable[[Volume], dict[str, Any]]) -> bytes:
        with self._locks[kind]:
            if kind not in self._messages:
                header = {"type": kind, "sweeps_imaged": self.sweeps, "revision": self.revision, "draft": self.is_draft}
                self._messages[kind] = msgpack.packb(header | draw(self.volume))
            return self._messages[kind]


@lru_cache(maxsize=2)
def stored_image(path: Path, sweeps: int, revision: int) -> Image:
    """A saved image. The latest two stay in memory: enough to compare an original with its focused version."""
    return Image(load_volume(path), sweeps, revision)
