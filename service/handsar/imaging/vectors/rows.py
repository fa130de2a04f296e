"""Rows as kernels take them."""

from typing import NamedTuple

import numpy as np

from handsar.imaging.vectors.layers import Layers, make_layers
from handsar_devices.model.arrays import Floats, Samples
from handsar_devices.model.region import Region
from handsar_devices.model.wall import Wall


class Rows(NamedTuple):
    """Echoes, and the places where they were taken.

    samples : (rows, F).
    antennas_m : (rows, 6), transmitter then receiver, from the origin that the points share.
    turns_per_m : (F,), each frequency over the wave speed; the paper's k is 2 pi times this.
    layers : the wall, from the same origin; None in air.
    """

    samples: Samples
    antennas_m: Floats
    turns_per_m: Floats
    layers: Layers | None = None


def make_rows(
    samples: Samples, tx_m: Floats, rx_m: Floats, turns_per_m: Floats, origin_m: Floats, wall: Wall | None = None
) -> Rows:
    """An antenna behind the wall's face is put on it."""
    if wall is not None:
        tx_m, rx_m = (each_m - np.outer(np.maximum(wall.depths_m(each_m), 0), wall.normal) for each_m in (tx_m, rx_m))
    # One array type for every caller: a read-only array would compile each kernel a second time.
    samples = np.require(samples, requirements=["C", "A", "W"])
    layers = None if wall is None else make_layers(wall, origin_m)
    return Rows(samples, np.hstack([tx_m - origin_m, rx_m - origin_m]), turns_per_m, layers)


def rows_for(
    region: Region, samples: Samples, tx_m: Floats, rx_m: Floats, turns_per_m: Floats, wall: Wall | None
) -> Rows:
    """From the region's centre and along its axes, so that no kernel need know that it is turned."""
    seen = wall and wall.seen_from(region)
    return make_rows(samples, region.offsets_m(tx_m), region.offsets_m(rx_m), turns_per_m, np.zeros(3), seen)


def join_rows(parts: list[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    samples = np.concatenate([part.samples for part in parts])
    return Rows(samples, np.concatenate([part.antennas_m for part in parts]), parts[0].turns_per_m, parts[0].layers)
