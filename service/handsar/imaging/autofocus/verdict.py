"""What each of the two methods is given and what it returns."""

from collections.abc import Callable
from typing import NamedTuple

from handsar.imaging.autofocus.path import Path
from handsar.imaging.volume import Volume
from handsar_devices.model.arrays import Floats

Survey = Callable[[Path], Volume]  # images the whole region


class Verdict(NamedTuple):
    """A correction that held on unseen data, or None, and why, as a clause."""

    correction_m: Floats | None
    reason: str
