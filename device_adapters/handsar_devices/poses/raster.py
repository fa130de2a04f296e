"""A regular scan described in words, as in `raster x_mm=0:200:101 y_mm=0:100:51 serpentine`."""

import math
import re

import numpy as np

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats
from handsar_devices.model.spans import parse_axes

_EXAMPLE = "raster x_mm=0:200:101 y_mm=0:100:51 z_mm=0 serpentine"


def is_raster(source: str) -> bool:
    return re.match(r"raster([ :]|$)", source.strip(), re.IGNORECASE) is not None


def raster_positions(description: str) -> tuple[Floats, tuple[int, ...]]:
    """Places in the order that they are visited, and the counts above 1 from the slowest axis to the fastest.

    The axis that is named first moves fastest. In a serpentine every other line runs backwards.
    """
    axes, serpentine = re.subn(r"\bserpentine\b", "", description.strip().lower()[len("raster ") :])
    spans = parse_axes(axes, _EXAMPLE)
    counts = [count for _, _, count in spans.values()]
    if not spans or math.prod(counts) > limits.MAX_RASTER_POSES:
        raise InputError(f"a raster needs 1 to {limits.MAX_RASTER_POSES:,} places, as in {_EXAMPLE!r}")
    position_m = np.zeros((math.prod(counts), 3))
    rest = np.arange(len(position_m))
    for axis, span in spans.items():
        rest, index = np.divmod(rest, span[2])
        if serpentine:
            index = np.where(rest % 2, span[2] - 1 - index, index)
        position_m[:, "xyz".index(axis)] = np.linspace(*span)[index]
    return position_m, tuple(count for count in counts[::-1] if count > 1)
