"""A scan as a table of sweeps and channels, with how the scanner was turned in each sweep."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation, RotationSpline

from handsar_devices.errors import InputError
from handsar_devices.model.antenna_layout import spans_plane, turns_onto
from handsar_devices.model.arrays import Floats, Ints, Samples
from handsar_devices.model.band_parts import find_parts
from handsar_devices.model.scan import Scan


@dataclass(frozen=True, eq=False)
class Sweeps:
    """`rows` is (instants, channels), and `antennas_m` (instants, channels, 2, 3) holds tx and rx in the world.

    An instant is a sweep, or one part of its band where each has a pose of its own; `part_of` then numbers the part
    that each frequency is in. `t_s` is None unless it rises from instant to instant.
    """

    rows: Ints
    antennas_m: Floats
    t_s: Floats | None
    part_of: Ints

    @property
    def parts(self) -> int:
        return int(self.part_of.max()) + 1

    @property
    def count(self) -> int:
        return len(self.rows) // self.parts

    def samples(self, scan: Scan, stride: int = 1) -> Samples:
        """Of every `stride`-th whole sweep, (sweeps, channels, F)."""
        return scan.samples[self.rows.reshape(self.count, self.parts, -1)[::stride]].sum(axis=1)


def tabulate(scan: Scan) -> Sweeps:
    counts = np.unique(scan.sweep, return_counts=True)[1]
    if counts.min() != counts.max():
        raise InputError(
            f"the sweeps have from {counts.min()} to {counts.max()} rows, so their channels cannot be told apart; "
            "a calibration needs the same antenna pairs in every sweep"
        )
    rows = np.argsort(scan.sweep, kind="stable").reshape(len(counts), -1)
    measured = np.array([scan.samples[place].any(axis=0) for place in rows.T])
    part_of = np.zeros(measured.shape[1], np.int64)
    if parts := find_parts(measured.astype(np.complex64)):
        channels = len(parts.firsts)
        if (
            len(measured) % channels
            or (measured != np.tile(measured[: len(measured) // channels], (channels, 1))).any()
        ):
            raise InputError("the antenna pairs' bands are cut into different parts; a calibration needs them alike")
        part_of = measured[: len(measured) // channels].argmax(axis=0)
        rows = rows.reshape(len(rows), channels, -1).swapaxes(1, 2).reshape(-1, channels)
    t_s = None if scan.t_s is None else scan.t_s[rows].mean(axis=1)
    timed = t_s is not None and len(t_s) > 1 and (np.diff(t_s) > 0).all()
    return Sweeps(rows, np.stack([scan.tx_m[rows], scan.receivers_m[rows]], axis=2), t_s if timed else None, part_of)


def at_instants(sweeps: Sweeps, turns: Floats) -> Floats:
    """Each instant's rotation matrix, given that of the middle of each sweep."""
    if sweeps.parts == 1 or sweeps.t_s is None or sweeps.count == 1:
        return np.repeat(turns, sweeps.parts, axis=0)
    middles_s = sweeps.t_s.reshape(sweeps.count, -1).mean(axis=1)
    return RotationSpline(middles_s, Rotation.from_matrix(turns))(sweeps.t_s).as_matrix()


def turns_from_antennas(sweeps: Sweeps) -> Floats | None:
    """Each instant's rotation matrix from the scanner's mean attitude, or None if the antennas lie in a line."""
    layout_m = (sweeps.antennas_m - sweeps.antennas_m.mean(axis=(1, 2), keepdims=True)).mean(axis=0)
    if not spans_plane(sweeps.antennas_m[0]):
        return None
    # The mean of turned layouts is shrunken; a real one, laid on it, is not.
    level = turns_onto(sweeps.antennas_m[0], layout_m[None])[0]
    return turns_onto(sweeps.antennas_m[0] @ level.T, sweeps.antennas_m)


def scanner_layout_m(sweeps: Sweeps, turns: Floats) -> Floats:
    """The antennas, (channels, 2, 3), in the frame that `turns` take to the world, about their own middle."""
    centred_m = sweeps.antennas_m - sweeps.antennas_m.mean(axis=(1, 2), keepdims=True)
    return (centred_m @ turns[:, None]).mean(axis=0)
