"""Taking a calibration's faults out of a scan that was made without it."""

import numpy as np
from scipy.interpolate import CubicSpline

from handsar.imaging.calibration.sweeps import Sweeps, at_instants, scanner_layout_m, tabulate, turns_from_antennas
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats
from handsar_devices.model.calibration import Calibration
from handsar_devices.model.scan import Scan


def apply_calibration(scan: Scan, calibration: Calibration, turns: Floats | None = None) -> Scan:
    """The scan as a calibrated rig would have made it.

    `turns`, (sweeps, 3, 3), take the scanner's frame to the world. Without them the antennas' places have to show it.
    """
    sweeps = tabulate(scan)
    calibration.check_channels(sweeps.rows.shape[1])
    antennas_m = sweeps.antennas_m
    if calibration.moves_antennas:
        antennas_m = antennas_m + _moves_m(sweeps, calibration, turns)
    if calibration.moves_clock:
        if sweeps.t_s is None:
            raise InputError("the calibration has a clock offset, but the scan has no t_s that rises with its sweeps")
        antennas_m = _later_m(sweeps.t_s, antennas_m, calibration.lead_s(sweeps.t_s - sweeps.t_s[0]))
    places_m = np.empty((scan.rows, 2, 3))
    places_m[sweeps.rows] = antennas_m
    channel = np.empty(scan.rows, np.int64)
    channel[sweeps.rows] = np.arange(sweeps.rows.shape[1])
    samples = calibration.correct(scan.samples, scan.frequencies_hz, channel)
    rx_m = None if scan.rx_m is None and not calibration.gap_change_m.any() else places_m[:, 1]
    provenance = scan.provenance.after_calibration(calibration)
    return scan.replace(samples=samples, tx_m=places_m[:, 0], rx_m=rx_m, provenance=provenance)


def _moves_m(sweeps: Sweeps, calibration: Calibration, turns: Floats | None) -> Floats:
    """How far each antenna goes in the world, at each instant."""
    any_frame = turns is None
    if turns is not None:
        turns = at_instants(sweeps, turns)
    elif calibration.antennas_m is not None:
        turns = turns_from_antennas(sweeps)
    if turns is None:
        raise InputError(
            "the calibration has a lever arm, a turn or a gap, but this scan's positions do not show how the scanner "
            "was turned; use its recording, or give the calibration to the rig or to the import that reads the poses"
        )
    layout_m = scanner_layout_m(sweeps, turns)
    moves_m = np.stack(calibration.placed(layout_m[:, 0], layout_m[:, 1], any_frame=any_frame), axis=1) - layout_m
    return moves_m @ turns.swapaxes(1, 2)[:, None]


def _later_m(t_s: Floats, antennas_m: Floats, leads_s: Floats) -> Floats:
    """The antennas so much later. Beyond the scan's ends they carry straight on."""
    track, within_s = CubicSpline(t_s, antennas_m), np.clip(t_s + leads_s, t_s[0], t_s[-1])
    beyond_s = t_s + leads_s - within_s
    # As far back from the end as the row is beyond it, mirrored through the end: jitter is then not magnified.
    return 2 * track(within_s) - track(np.clip(within_s - beyond_s, t_s[0], t_s[-1]))
