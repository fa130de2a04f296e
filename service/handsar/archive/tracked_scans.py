"""Reading a scan with the calibration that it was made with, and from a recording, how the scanner was turned."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from handsar.imaging.calibration.apply import apply_calibration
from handsar.imaging.calibration.response import Measurement
from handsar_devices.errors import InputError
from handsar_devices.files import recording
from handsar_devices.files.array_files import RECORDING, container_of
from handsar_devices.files.scan_files import load_scan
from handsar_devices.files.touchstone import is_touchstone, read_network
from handsar_devices.model.arrays import Floats
from handsar_devices.model.calibration import FORMAT, Calibration
from handsar_devices.model.scan import Scan


class TrackedScan(NamedTuple):
    """`turns`, (sweeps, 3, 3), are in order of sweep number. Each of it and `applied` is None where it is not known."""

    scan: Scan
    turns: Floats | None
    applied: Calibration | None

    def with_calibration(self, calibration: Calibration) -> "TrackedScan":
        """With this calibration in place of the one that was applied."""
        change = calibration if self.applied is None else self.applied.inverse().then(calibration)
        scan = apply_calibration(self.scan, change, self.turns)
        scan.provenance = replace(scan.provenance, calibration=calibration.to_dict())
        return TrackedScan(scan, self.turns, calibration)


def load_tracked(path: Path) -> TrackedScan:
    scan = load_scan(path)
    if container_of(path) != RECORDING:
        noted = scan.provenance.calibration or {}
        return TrackedScan(scan, None, Calibration.from_dict(noted) if noted.get("format") == FORMAT else None)
    poses = {sweep.seq: sweep.pose or sweep.scanner_pose for sweep in recording.read_sweeps(path)}
    turns = [pose.rotation() for _, pose in sorted(poses.items()) if pose is not None]
    applied = recording.read_start(path).calibration
    return TrackedScan(
        scan, np.array(turns) if len(turns) == len(poses) else None, Calibration.from_dict(applied) if applied else None
    )


def load_calibrated(path: Path, calibration_path: Path) -> Scan:
    """The scan with this calibration, in place of any that it was made with."""
    calibration = Calibration.load(calibration_path)
    return load_tracked(path).with_calibration(calibration).scan


def load_still(path: Path, gap_m: float | None) -> tuple[Measurement, Calibration | None]:
    """What a resting scanner measured, without the calibration that it was made with; and that calibration.

    A Touchstone file gives its S21, or else S11. It alone needs `gap_m`, from transmitter to receiver.
    """
    if is_touchstone(path):
        network = read_network(path)
        receiver = int(network.s.shape[1] > 1 and network.s[:, 1, 0].any())
        if receiver and gap_m is None:
            raise InputError(f"{path.name} does not say how far apart the antennas are; give --gap-mm")
        samples = network.s[None, None, :, receiver, 0].astype(np.complex128)
        return Measurement(samples, network.frequencies_hz, np.array([gap_m or 0.0])), None
    if gap_m:
        raise InputError(f"{path.name} holds the antennas' places, so leave out --gap-mm")
    scan, _, applied = load_tracked(path)
    measured = Measurement.of(scan)
    if applied:
        measured = measured._replace(samples=measured.samples * applied.response(scan.frequencies_hz))
    return measured, applied
