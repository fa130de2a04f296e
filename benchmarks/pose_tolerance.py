"""How much error in the poses each band tolerates, without and with autofocus. It measures images, not time.

    python benchmarks/pose_tolerance.py [--tracks TRUTH ESTIMATE] [--scanners single array mimo]

Each cell is the likeness to the faultless image, without / with autofocus. The error is smooth, or with `--tracks`
also the difference between two pose files of one motion, such as a SLAM estimate and its ground truth, scaled down.
"""

import argparse
from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

import handsar
from handsar.imaging.autofocus import autofocus
from handsar.imaging.metrics import likeness
from handsar_devices.model.scan import Scan
from handsar_devices.poses.files import read_poses
from handsar_devices.simulator.faults import Faults
from handsar_devices.simulator.motion import wander
from handsar_devices.simulator.scanners import SCANNERS
from handsar_devices.simulator.simulation import Simulation

PARTS_OF_A_WAVELENGTH = (32, 16, 8, 4, 2)
Error = Callable[[np.ndarray], np.ndarray]  # from times to shifts, of any size


def smooth_error(t_s: np.ndarray) -> np.ndarray:
    return wander(np.random.default_rng(0), t_s.max(), 1.0)(t_s)


def tracker_error(truth_path: str, estimate_path: str) -> Error:
    """The estimate's error once it is laid on the truth. It is slowed down for a scan that is longer than it."""
    truth, estimate = read_poses(truth_path), read_poses(estimate_path)
    true_m, estimated_m = (
        places_m - places_m.mean(axis=0) for places_m in (truth.at(estimate.t_s).position_m, estimate.position_m)
    )
    error_m = Rotation.align_vectors(true_m, estimated_m)[0].apply(estimated_m) - true_m
    times_s = estimate.t_s - estimate.t_s[0]
    print(f"The tracker's own error is {1e3 * np.sqrt(np.mean(error_m**2)):.1f} mm rms along each axis.\n")
    return lambda t_s: np.stack([np.interp(t_s * min(times_s[-1] / t_s.max(), 1), times_s, e) for e in error_m.T], 1)


def image(scan: Scan) -> np.ndarray:
    return handsar.reconstruct(scan, quality="fast").values


def table_cells(scan: Scan, error: Error) -> list[str]:
    shape = error(scan.t_s)
    shape -= shape.mean(axis=0)
    shape /= np.sqrt(np.mean(shape**2))
    truth, cells = image(scan), []
    for parts in PARTS_OF_A_WAVELENGTH:
        error_m = shape * scan.wave_speed_m_s / scan.frequencies_hz.mean() / parts
        faulty = scan.replace(tx_m=scan.tx_m + error_m, rx_m=None if scan.rx_m is None else scan.rx_m + error_m)
        focused = autofocus(faulty)
        after = f"{likeness(image(focused.scan), truth):.2f}" if focused.accepted else "declined"
        cells.append(f"{likeness(image(faulty), truth):.2f} / {after}")
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--tracks", nargs=2, metavar=("TRUTH", "ESTIMATE"))
    parser.add_argument("--scanners", nargs="+", choices=list(SCANNERS), default=["single", "array", "mimo"])
    arguments = parser.parse_args()
    trials = [("points", "smooth", smooth_error), ("star", "smooth", smooth_error)]
    if arguments.tracks:
        trials.append(("points", "tracker", tracker_error(*arguments.tracks)))
    print("| Band | Scene | Error |", " | ".join(f"λ/{parts}" for parts in PARTS_OF_A_WAVELENGTH), "|")
    print("|---" * (3 + len(PARTS_OF_A_WAVELENGTH)) + "|")
    for scanner in arguments.scanners:
        for scene, kind, error in trials:
            scan = Simulation(scene, scanner, faults=Faults(noise_db=-30)).scan()
            cells = [f"{scan.frequencies_hz.mean() / 1e9:.3g} GHz", scene, kind, *table_cells(scan, error)]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
