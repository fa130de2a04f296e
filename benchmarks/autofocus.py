"""How well, and how fast, autofocus undoes a smooth error in the poses.

    python benchmarks/autofocus.py [--seeds 3] [--only paper-sim mimo]

Likeness is the correlation of voxel magnitudes with the faultless image. Cost is the time of
`reconstruct(autofocus=True)` over that of `reconstruct`, warm, on one thread.
"""

import argparse
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from handsar.imaging.metrics import likeness, sharpness_db
from handsar_devices.model.scan import Scan
from handsar_devices.simulator.echoes import echoes
from handsar_devices.simulator.motion import wander
from harness import available, describe_machine, heading, load_case, row, timed_image

ERRORS_M = {"paper-sim": 3e-3, "mimo": 0.5e-3, "paper-star": 3e-3, "star-and-reflector": 3e-3, "plate-77ghz": 0.0}
REFLECTOR_M, REFLECTOR_AMPLITUDE = (0.15, -0.2, 0.3), 30


def load_scene(name: str, seed: int) -> Scan:
    if name != "star-and-reflector":
        return load_case(name, seed)
    star = load_case("paper-star", seed)
    reflector = echoes(star.frequencies_hz, star.tx_m, None, REFLECTOR_M, REFLECTOR_AMPLITUDE)
    return star.replace(samples=star.samples + reflector)


def with_drift(scan: Scan, rms_m: float, seed: int) -> Scan:
    """The tracker is right on average, but its error may well have a slope, which moves the image."""
    error_m = wander(np.random.default_rng([seed, 1]), scan.sweep.max(), rms_m)(scan.sweep)
    return scan.replace(tx_m=scan.tx_m + error_m, rx_m=None if scan.rx_m is None else scan.rx_m + error_m)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=list(ERRORS_M), default=list(ERRORS_M))
    arguments = parser.parse_args()
    describe_machine()
    names = available(arguments.only)
    timed_image(with_drift(load_case("paper-sim"), 3e-3, 0), repeats=1, autofocus=True)  # compiles
    heading("Case", "Seed", "Error, mm rms", "Likeness before", "After", "Sharpness after, dB", "Seconds", "Cost")
    for name in names:
        for seed in range(arguments.seeds if ERRORS_M[name] else 1):
            scan = load_scene(name, seed)
            faulty = with_drift(scan, ERRORS_M[name], seed)
            (first_s, truth), (second_s, before) = timed_image(scan, repeats=1), timed_image(faulty, repeats=1)
            focus_s, after = timed_image(faulty, repeats=1, autofocus=True)
            likenesses = (f"{likeness(volume.values, truth.values):.3f}" for volume in (before, after))
            sharpness = f"{sharpness_db(after.values) - sharpness_db(truth.values):z.1f}"
            cost = f"{focus_s:.2f}", f"{focus_s / min(first_s, second_s):.1f} x"
            row(name, seed, f"{1e3 * ERRORS_M[name]:g}", *likenesses, sharpness, *cost)


if __name__ == "__main__":
    main()
