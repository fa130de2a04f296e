"""How well, and how fast, autofocus undoes a smooth error in the poses.

    python benchmarks/autofocus.py REFERENCE_DIR [--seeds 3] [--only paper-sim mimo]

REFERENCE_DIR holds `cases.py` and `data/scans/plate-77ghz.npz`. Likeness is the correlation of voxel magnitudes with
the faultless image. Cost is the time of `reconstruct(autofocus=True)` over that of `reconstruct`, warm, on one thread.
"""

import argparse
import os
import platform
import runpy
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import handsar
from handsar.imaging.metrics import likeness, sharpness_db
from handsar_devices.scan import Scan
from handsar_devices.simulator.echoes import echoes
from handsar_devices.simulator.motion import wander

ERRORS_M = {"paper-sim": 3e-3, "mimo": 0.5e-3, "paper-star": 3e-3, "star-and-reflector": 3e-3, "plate": 0.0}
REFLECTOR_M, REFLECTOR_AMPLITUDE = (0.15, -0.2, 0.3), 30


def load_case(folder: Path, name: str, seed: int) -> Scan:
    if name == "plate":
        return handsar.load(folder / "data/scans/plate-77ghz.npz")
    if name == "star-and-reflector":
        star = load_case(folder, "paper-star", seed)
        reflector = echoes(star.frequencies_hz, star.tx_m, None, REFLECTOR_M, REFLECTOR_AMPLITUDE)
        return star.replace(samples=star.samples + reflector)
    return Scan(**runpy.run_path(str(folder / "cases.py"))["make"](name, seed))


def with_drift(scan: Scan, rms_m: float, seed: int) -> Scan:
    """The tracker is right on average, but its error may well have a slope, which moves the image."""
    error_m = wander(np.random.default_rng([seed, 1]), scan.sweep.max(), rms_m)(scan.sweep)
    return scan.replace(tx_m=scan.tx_m + error_m, rx_m=None if scan.rx_m is None else scan.rx_m + error_m)


def timed_image(scan: Scan, *, autofocus: bool = False) -> tuple[np.ndarray, float]:
    start_s = time.perf_counter()
    values = handsar.reconstruct(scan, weighting="none", threads=1, autofocus=autofocus).values
    return values, time.perf_counter() - start_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("reference", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=list(ERRORS_M), default=list(ERRORS_M))
    arguments = parser.parse_args()
    timed_image(with_drift(load_case(arguments.reference, "paper-sim", 0), 3e-3, 0), autofocus=True)  # compiles
    print(f"{platform.machine()}, {os.cpu_count()} processors, one thread\n")
    print("| Case | Seed | Error, mm rms | Likeness before | After | Sharpness after, dB | Seconds | Cost |")
    print("|---" * 8 + "|")
    for name in arguments.only:
        for seed in range(arguments.seeds if ERRORS_M[name] else 1):
            scan = load_case(arguments.reference, name, seed)
            faulty = with_drift(scan, ERRORS_M[name], seed)
            (truth, first_s), (before, second_s) = timed_image(scan), timed_image(faulty)
            after, focus_s = timed_image(faulty, autofocus=True)
            print(
                f"| {name} | {seed} | {1e3 * ERRORS_M[name]:g} | {likeness(before, truth):.3f} "
                f"| {likeness(after, truth):.3f} | {sharpness_db(after) - sharpness_db(truth):z.1f} "
                f"| {focus_s:.2f} | {focus_s / min(first_s, second_s):.1f} x |",
                flush=True,
            )


if __name__ == "__main__":
    main()
