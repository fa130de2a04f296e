"""A scan as a table of sweeps and channels, with how the scanner was turned in each sweep."""

from typing import NamedTuple

import numpy as np

from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats, Ints
from handsar_devices.model.calibration import spans_plane, turns_onto
from handsar_devices.model.scan import Scan


class Sweeps(NamedTuple):
    """`rows` is (sweeps, channels), and `antennas_m` (sweeps, channels, 2, 3) holds tx and rx in the world.

    `t_s` is None unless it rises from sweep to sweep.
    """

    rows: Ints
    antennas_m: Floats
    t_s: Floats | None


def tabulate(scan: Scan) -> Sweeps:
    counts = np.unique(scan.sweep, return_counts=True)[1]
    if counts.min() != counts.max():
        raise InputError(
            f"the sweeps have from {counts.min()} to {counts.max()} rows, so their channels cannot be told apart; "
            "a calibration needs the same antenna pairs in every sweep"
        )
    rows = np.argsort(scan.sweep, kind="stable").reshape(len(counts), -1)
    t_s = None if scan.t_s is None else scan.t_s[rows].mean(axis=1)
    timed = t_s is not None and len(t_s) > 1 and (np.diff(t_s) > 0).all()
    return Sweeps(rows, np.stack([scan.tx_m[rows], scan.receivers_m[rows]], axis=2), t_s if timed else None)


def turns_from_antennas(sweeps: Sweeps) -> Floats | None:
    """Each sweep's rotation matrix from the scanner's mean attitude, or None if the antennas lie in a line."""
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
