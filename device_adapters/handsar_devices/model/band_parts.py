"""Rows that hold only a part of the band.

The scanner moves during a slow sweep, so the sweep goes as several rows. Each has its own place, the samples of its own
frequencies, and exact zeros for the rest. The image is a sum, so it needs to know nothing of this. Whatever counts
measurements, or looks at the whole band of one, joins the parts first.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from handsar_devices.model.arrays import Floats, Ints, Samples
from handsar_devices.model.scan import Scan, place_in_sweep


class BandParts(NamedTuple):
    """`whole` numbers, for each row, the measurement that it is a part of. `firsts` are the rows that begin one."""

    whole: Ints
    firsts: Ints
    measured: NDArray[np.bool_]  # (rows, F)

    def join(self, samples: Samples) -> Samples:
        return np.add.reduceat(samples, self.firsts)

    def split(self, joined: Samples) -> Samples:
        return joined[self.whole] * self.measured

    def middle(self, values: Floats) -> Floats:
        """The place or time halfway through each measurement, given that of each row."""
        ends = self.firsts + np.append(self.firsts[1:], len(self.whole)) - 1
        return (values[ends // 2] + values[(ends + 1) // 2]) / 2

    def channel(self, place: Ints) -> Ints:
        """Each measurement's place in its sweep, given each row's."""
        return place_in_sweep(np.cumsum(place[self.firsts] == 0))


def find_parts(samples: Samples, place: Ints | None = None) -> BandParts | None:
    """None if every row is whole. `place` is each row's place in its sweep, if there are several sweeps.

    A row is a further part if it follows another of its sweep, and its samples begin after the other's have ended.
    """
    follows = (samples[1:, 0] == 0) & (samples[:-1, -1] == 0)
    if place is not None:
        follows &= np.diff(place) == 1
    if not follows.any():
        return None
    measured = samples != 0
    first, last = measured.argmax(axis=1), measured.shape[1] - 1 - measured[:, ::-1].argmax(axis=1)
    begins = np.append(True, ~(follows & (first[1:] > last[:-1])))
    return None if begins.all() else BandParts(np.cumsum(begins) - 1, np.flatnonzero(begins), measured)


def joined(scan: Scan) -> Scan:
    """The scan with each measurement as one row, at its middle. Echoes are blurred by the motion meanwhile."""
    if (parts := find_parts(scan.samples, scan.channel)) is None:
        return scan
    by_row = {name: getattr(scan, name) for name in ("tx_m", "rx_m", "t_s")}
    middles = {name: parts.middle(values) for name, values in by_row.items() if values is not None}
    return scan.replace(samples=parts.join(scan.samples), sweep=scan.sweep[parts.firsts], **middles)


def antenna_pairs(scan: Scan) -> Ints:
    """Each row's antenna pair, counted within its sweep. The parts of one measurement share theirs."""
    place = scan.channel
    parts = find_parts(scan.samples, place)
    return place if parts is None else parts.channel(place)[parts.whole]
