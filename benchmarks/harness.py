"""What the imaging benchmarks share: the cases, the clock and the printing."""

import platform
import sys
import time
from pathlib import Path

import numba
import numpy as np

import handsar

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import reference_data
from support.imaging import sampled_judge

MEASURED_SCANS = ["plate-77ghz", "letter-22ghz", "points-45ghz", "phantom-3ghz", "flight-4ghz"]


def acceptance_cases():
    if not reference_data.FOLDER.is_dir():
        sys.exit("Skipped: this needs the acceptance cases, in the folder that HANDSAR_REFERENCE_DIR names.")
    return reference_data.acceptance_cases()


def load_case(name, seed=0):
    cases = acceptance_cases()
    if name in MEASURED_SCANS:
        return handsar.load(reference_data.FOLDER / "data" / "scans" / f"{name}.npz")
    return handsar.Scan(**cases.make(name, seed))


def make_judge(scan, like):
    """A function from a volume to its error, against the acceptance cases' own float64 sum at 600 voxels."""
    arrays, cases = {name: value for name, value in vars(scan).items() if value is not None}, acceptance_cases()
    judge = sampled_judge(like.values, scan.region, lambda points_m: cases.defining_sum(arrays, points_m), probes=600)
    return lambda volume: judge(volume.values)


def timed(function, repeats=5, enough_s=3.0):
    """The best time of several calls, fewer if they are long, and the last result."""
    times_s = []
    while len(times_s) < repeats and sum(times_s) < enough_s:
        started_s = time.perf_counter()
        result = function()
        times_s.append(time.perf_counter() - started_s)
    return min(times_s), result


def timed_image(scan, repeats=5, threads=1, **options):
    """Everything counts: range compression, planning and the self-check. Nothing is kept between calls."""
    return timed(lambda: handsar.reconstruct(scan, weighting="none", threads=threads, **options), repeats)


def describe_machine():
    processor = numba.core.registry.cpu_target.target_context.codegen().magic_tuple()[1]
    versions = f"Python {platform.python_version()}, numpy {np.__version__}, numba {numba.__version__}"
    print(f"{processor}, {platform.system()}, {versions}")


def heading(*columns):
    print()
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
