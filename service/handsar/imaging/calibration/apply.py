"""Taking a calibration's faults out of a scan that was made without it."""

import numpy as np
from scipy.interpolate import CubicSpline

from handsar.imaging.calibration.sweeps import Sweeps, scanner_layout_m, tabulate, turns_from_antennas
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats
from handsar_devices.model.band_parts import antenna_pairs, joined
from handsar_devices.model.calibration import Calibration
from handsar_devices.model.scan import Scan


def apply_calibration(scan: Scan, calibration: Calibration, turns: Floats | None = None) -> Scan:
    """The scan as a calibrated rig would have made it.

    `turns`, (sweeps, 3, 3), take the scanner's frame to the world. Without them the antennas' places have to show it.
    """
    sweeps, pairs = tabulate(scan), antenna_pairs(scan)
    calibration.check_channels(pairs.max() + 1)
    antennas_m = sweeps.antennas_m
    if calibration.lever_arm_m.any():
        antennas_m = antennas_m + _lever_arms_m(tabulate(joined(scan)), calibration, turns)[:, None, None]
    if calibration.clock_offset_s:
        if sweeps.t_s is None:
            raise InputError("the calibration has a clock offset, but the scan has no t_s that rises with its sweeps")
        antennas_m = _later_m(sweeps.t_s, antennas_m, calibration.clock_offset_s)
    places_m = np.empty((scan.rows, 2, 3))
    places_m[sweeps.rows] = antennas_m
    samples = calibration.correct(scan.samples, scan.frequencies_hz, pairs)
    rx_m = None if scan.rx_m is None else places_m[:, 1]
    provenance = scan.provenance.after_calibration(calibration)
    return scan.replace(samples=samples, tx_m=places_m[:, 0], rx_m=rx_m, provenance=provenance)


def _lever_arms_m(sweeps: Sweeps, calibration: Calibration, turns: Floats | None) -> Floats:
    if turns is None and calibration.antennas_m is not None:
        turns = turns_from_antennas(sweeps)
    if turns is None:
        raise InputError(
            "the calibration has a lever arm, but this scan's positions do not show how the scanner was turned; "
            "use its recording, or give the calibration to the rig or to the import that reads the poses"
        )
    return turns @ calibration.lever_arm_for(*scanner_layout_m(sweeps, turns).swapaxes(0, 1))


def _later_m(t_s: Floats, antennas_m: Floats, offset_s: float) -> Floats:
    """The antennas `offset_s` later. Beyond the scan's ends they carry straight on."""
    within_s = np.clip(t_s + offset_s, t_s[0], t_s[-1])
    track = CubicSpline(t_s, antennas_m)
    end_s = t_s[-1] if offset_s > 0 else t_s[0]
    velocity_m_s = (track(end_s) - track(np.clip(end_s - offset_s, t_s[0], t_s[-1]))) / offset_s
    return track(within_s) + np.multiply.outer(t_s + offset_s - within_s, velocity_m_s)
