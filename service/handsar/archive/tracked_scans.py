"""Reading a scan with what only a recording keeps: how the scanner was turned, and the calibration it was made with."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from handsar.imaging.calibration.apply import apply_calibration
from handsar_devices.files import recording
from handsar_devices.files.array_files import RECORDING, container_of
from handsar_devices.files.scan_files import load_scan
from handsar_devices.model.arrays import Floats
from handsar_devices.model.calibration import Calibration
from handsar_devices.model.scan import Scan


class TrackedScan(NamedTuple):
    """`turns`, (sweeps, 3, 3), are in order of sweep number. Each of it and `applied` is None where it is not known."""

    scan: Scan
    turns: Floats | None
    applied: Calibration | None


def load_tracked(path: Path) -> TrackedScan:
    scan = load_scan(path)
    if container_of(path) != RECORDING:
        return TrackedScan(scan, None, None)
    poses = {sweep.seq: sweep.pose or sweep.scanner_pose for sweep in recording.read_sweeps(path)}
    turns = [pose.rotation() for _, pose in sorted(poses.items()) if pose is not None]
    applied = recording.read_start(path).calibration
    return TrackedScan(
        scan, np.array(turns) if len(turns) == len(poses) else None, Calibration.from_dict(applied) if applied else None
    )


def load_calibrated(path: Path, calibration_path: Path) -> Scan:
    """The scan with this calibration, in place of any that its recording was made with."""
    calibration = Calibration.load(calibration_path)
    scan, turns, applied = load_tracked(path)
    return apply_calibration(scan, calibration if applied is None else applied.inverse().then(calibration), turns)
