"""What the imaging benchmarks share: the cases, the clock and the printing."""

import os
import platform
import time

import numba
import numpy as np

import handsar
from handsar_devices.simulator.cases import make_case
from measured_data import FOLDER, MEASURED_SCANS, WHERE


def available(names):
    """These cases, without the measured scans that are absent. One line says which those are."""
    absent = [name for name in names if name in MEASURED_SCANS and not (FOLDER / MEASURED_SCANS[name]).exists()]
    if absent:
        print(f"Skipped, as absent: {', '.join(absent)}. {WHERE}.")
    return [name for name in names if name not in absent]


def load_case(name, seed=0):
    return handsar.load(FOLDER / MEASURED_SCANS[name]) if name in MEASURED_SCANS else make_case(name, seed)


def streamed(scan, snapshots, **options):
    """The last of so many snapshots, with an equal share of the rows added before each."""
    engine = handsar.Engine(
        scan.frequencies_hz, scan.region, wave_speed_m_s=scan.wave_speed_m_s, wall=scan.wall, **options
    )
    for rows in np.array_split(np.arange(scan.rows), snapshots):
        engine.add(scan.samples[rows], scan.tx_m[rows], scan.receivers_m[rows])
        volume = engine.snapshot()
    return volume


def environment_of(checkout):
    """What makes a new process import another checkout's handsar, such as an earlier release; nothing for None."""
    if checkout is None:
        return {}
    folders = (checkout.resolve() / name for name in ("service", "device_adapters", "web_ui"))
    return {"PYTHONPATH": os.pathsep.join(map(str, folders))}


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
