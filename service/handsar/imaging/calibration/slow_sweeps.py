"""Slow sweeps, which come in parts of the band, as whole rows that a reflector can be fitted to."""

import numpy as np

from handsar.imaging.analysis.echo_ranges import moving_part
from handsar_devices.model.arrays import Floats
from handsar_devices.model.band_parts import BandParts, joined
from handsar_devices.model.scan import Scan


def held_still(scan: Scan, parts: BandParts, calibrated: Scan, reflector_m: Floats) -> Scan:
    """The scan as if the scanner had rested at the middle of each sweep, which is true of this reflector's echo.

    `calibrated` is the same scan, with the antennas' places as well as they are known.
    """

    def paths_m(tx_m: Floats, rx_m: Floats) -> Floats:
        return np.linalg.norm(tx_m - reflector_m, axis=1) + np.linalg.norm(rx_m - reflector_m, axis=1)

    ends_m = calibrated.tx_m, calibrated.receivers_m
    extra_m = paths_m(*ends_m) - paths_m(*map(parts.middle, ends_m))[parts.whole]
    turn = np.exp(2j * np.pi * np.outer(extra_m, scan.frequencies_hz / scan.wave_speed_m_s))
    return joined(scan.replace(samples=scan.samples + moving_part(scan) * (turn - 1)))
