"""How far below the peak a picture turns black: the one rule for the page, its thumbnails and every PNG."""

import math
from collections.abc import Sequence

import numpy as np

from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats

LEAST_RANGE_DB = 8  # so that noise alone fills the picture, and its grains are not taken for objects
MOST_RANGE_DB = 35  # beyond this, a clean image shows little but its own sidelobes
_BACKGROUND_QUANTILE = 0.25  # below the median, since an object may fill most of a picture
_SPECKLE_DB = 6  # how far the bright grains of a projection's noise stand above that quantile


def automatic_range_db(projections: Sequence[Floats]) -> int:
    """The range that makes the background black and keeps what stands out of it, from magnitudes along x, y and z.

    The darkest projection gives the background: a plate that fills the front view leaves the side views empty.
    """
    peak = float(projections[0].max())
    background = min(float(np.quantile(projection, _BACKGROUND_QUANTILE)) for projection in projections)
    if not 0 < background <= peak < math.inf:
        return MOST_RANGE_DB
    return min(max(round(20 * math.log10(peak / background) - _SPECKLE_DB), LEAST_RANGE_DB), MOST_RANGE_DB)


def check_range_db(dynamic_range_db: float | None) -> None:
    """None stands for the automatic range."""
    if dynamic_range_db is not None and not 0 < dynamic_range_db < math.inf:
        raise InputError(f"the dynamic range must be above 0 dB, not {dynamic_range_db}")
