"""Rows as kernels take them."""

from typing import NamedTuple

import numpy as np

from handsar_devices.model.arrays import Floats, Samples


class Rows(NamedTuple):
    """Echoes, and the places where they were taken.

    samples : (rows, F).
    antennas_m : (rows, 6), transmitter then receiver, from the origin that the points share.
    turns_per_m : (F,), each frequency over the wave speed; the paper's k is 2 pi times this.
    """

    samples: Samples
    antennas_m: Floats
    turns_per_m: Floats


def make_rows(samples: Samples, tx_m: Floats, rx_m: Floats, turns_per_m: Floats, origin_m: Floats) -> Rows:
    # One array type for every caller: a read-only array would compile each kernel a second time.
    return Rows(
        np.require(samples, requirements=["C", "A", "W"]), np.hstack([tx_m - origin_m, rx_m - origin_m]), turns_per_m
    )


def join_rows(parts: list[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    samples = np.concatenate([part.samples for part in parts])
    return Rows(samples, np.concatenate([part.antennas_m for part in parts]), parts[0].turns_per_m)
