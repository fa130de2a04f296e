"""Imaging a batch of rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from handsar.imaging.direct import backproject
from handsar.imaging.points import Points, Values, zero_values
from handsar.imaging.range_compression import profile_sampling
from handsar.imaging.rows import Rows
from handsar.imaging.workers import Workers


class Accuracy(NamedTuple):
    oversampling: float | None
    profile_error_db: float


def image_rows(
    rows: Rows, points: Points, accuracy: Accuracy, workers: Workers, on_rows: Callable[[float], None]
) -> Values:
    values, members = zero_values(points), np.arange(len(rows.samples))
    sampling = profile_sampling(rows.turns_per_m, accuracy.profile_error_db)
    workers.over_points(
        lambda start, stop: backproject(*rows, members, sampling, points, start, stop, values), points.shape[1]
    )
    on_rows(len(members))
    return values
