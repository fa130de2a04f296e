"""Range compression, the paper's equation (2), over just the paths that will be read.

It is a matrix product and not an FFT: a region spans few range cells, and frequencies may be uneven.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.vectors.phasor import add_product, phasor
from handsar.imaging.vectors.simd import LANES, Vector, full, inline, kernel, lane_numbers, load, store
from handsar_devices.model.arrays import Floats, Ints, Samples

Profiles = NDArray[np.float32]  # (rows, 2, paths): real and imaginary parts, with the carrier taken out


class ProfileSampling(NamedTuple):
    """The carrier that profiles leave out, their step in path length, and a gain for each frequency."""

    carrier_turns_per_m: float
    step_m: float
    gains: Floats


def profile_sampling(turns_per_m: Floats, error_db: float) -> ProfileSampling:
    """The coarsest sampling at which linear interpolation of a profile has the given error.

    Linear interpolation passes a tone of w radians a sample with gain sinc^2, which `gains` undoes, and leaves
    images of w^2 / sqrt(720).
    """
    carrier = float(turns_per_m.min() + turns_per_m.max()) / 2
    offsets = turns_per_m - carrier
    spread = max(float(np.mean(offsets**4) ** 0.25), 1e-6 * carrier)
    step_m = np.sqrt(np.sqrt(720) * 10 ** (error_db / 20)) / (2 * np.pi * spread)
    step_m = min(float(step_m), 0.25 / max(float(offsets.max()), spread))
    return ProfileSampling(carrier, step_m, np.sinc(offsets * step_m) ** -2)


@inline
def _add_column(
    total: tuple[Vector, Vector], samples: Samples, row: int, column: int, steering: tuple[Vector, Vector]
) -> tuple[Vector, Vector]:
    return add_product(total, steering, (samples[row, column].real, samples[row, column].imag))


@inline
def _store_profile(profiles: Profiles, row: int, first: int, value: tuple[Vector, Vector]) -> None:
    store(profiles, (row, 0, first), value[0])
    store(profiles, (row, 1, first), value[1])


@kernel
def compress_range(
    samples: Samples, turns_per_m: Floats, members: Ints, sampling: ProfileSampling, first_path_m: float, paths: int
) -> Profiles:
    """profile[row, i] = sum over f of samples[row, f] exp(2j pi (f / c - carrier) (first_path_m + i step_m)).

    There are `paths` samples, or a few more.
    """
    profiles = np.empty((len(members), 2, -(-paths // LANES) * LANES), np.float32)
    steering = np.empty((len(turns_per_m), 2, LANES), np.float32)
    last = len(members) - 1
    for first in range(0, paths, LANES):
        for column in range(len(turns_per_m)):
            offset = turns_per_m[column] - sampling.carrier_turns_per_m
            turns = offset * (first_path_m + first * sampling.step_m)
            cosine, sine = phasor(lane_numbers() * (offset * sampling.step_m) + (turns - np.rint(turns)))
            _store_profile(steering, column, 0, (cosine * sampling.gains[column], sine * sampling.gains[column]))
        # Four rows at once share each load and keep the multipliers busy.
        for a in range(0, last + 1, 4):
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
            row_a, row_b, row_c, row_d = members[a], members[b], members[c], members[d]
            sum_a = sum_b = sum_c = sum_d = full(0), full(0)
            for column in range(len(turns_per_m)):
                tone = load(steering, (column, 0, 0)), load(steering, (column, 1, 0))
                sum_a = _add_column(sum_a, samples, row_a, column, tone)
                sum_b = _add_column(sum_b, samples, row_b, column, tone)
                sum_c = _add_column(sum_c, samples, row_c, column, tone)
                sum_d = _add_column(sum_d, samples, row_d, column, tone)
            _store_profile(profiles, a, first, sum_a)
            _store_profile(profiles, b, first, sum_b)
            _store_profile(profiles, c, first, sum_c)
            _store_profile(profiles, d, first, sum_d)
    return profiles
