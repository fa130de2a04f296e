"""A smooth curve through noisy poses, however they are spaced in time: evenly, in bursts, sparsely or with gaps."""

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import solveh_banded

from handsar_devices.model.arrays import Floats

_HAND_HZ = 8.0  # a hand has little motion above this, and a tracker's jitter would bias the clock offset
_KNOT_S = 0.025
_DEGREE = 3


def smooth_track(t_s: Floats, values: Floats) -> BSpline:
    """The cubic spline that is nearest to the values for its jerk. It passes through values that are far apart."""
    mean_step_s = np.ptp(t_s) / (len(t_s) - 1)
    spans = int(np.ceil(np.ptp(t_s) / max(_KNOT_S, mean_step_s / 2)))
    knot_s = np.ptp(t_s) / spans
    knots_s = knot_s * np.arange(-_DEGREE, spans + _DEGREE + 1) + t_s[0]
    design = BSpline.design_matrix(t_s, knots_s, _DEGREE, extrapolate=True)
    count = design.shape[1]
    jerk = sparse.diags([-1.0, 3.0, -3.0, 1.0], range(4), (count - 3, count))
    stiffness = max((2 * np.pi * _HAND_HZ * knot_s) ** -6 * knot_s / mean_step_s, 1e-6)
    normal = design.T @ design + min(stiffness, 1e6) * (jerk.T @ jerk)
    bands = [np.pad(normal.diagonal(offset), (offset, 0)) for offset in range(_DEGREE, -1, -1)]
    mean = values.mean(axis=0)
    weights = solveh_banded(np.array(bands), design.T @ (values - mean).reshape(len(t_s), -1))
    return BSpline(knots_s, weights.reshape(count, *mean.shape) + mean, _DEGREE)
