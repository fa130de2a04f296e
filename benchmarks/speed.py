"""HHFFBPA against direct backprojection and against FastSAR, the fastest peer that pip installs.

pip install ".[benchmark]"
python benchmarks/speed.py
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import handsar
from handsar.imaging.engine import warm_up
from handsar.imaging.metrics import error_db
from handsar_devices.simulator.judge import sampled_judge
from harness import available, describe_machine, heading, load_case, row, timed, timed_image

PEER_CASES = ["paper-sim", "paper-lab", "plate-77ghz"]
PEER_SLICES = 5
# Linux carries a parent's peak across exec in getrusage, but not in VmHWM.
COMMAND_WITH_PEAK = """
import atexit, pathlib
from handsar.cli.main import main
atexit.register(lambda: print(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]))
main()
"""


@contextlib.contextmanager
def one_core():
    """The peer has no thread setting that holds on every build, so both sides are pinned."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def time_peer(scan, reference):
    """Seconds for FastSAR's ExactFormer, scaled from a few slices; its error in magnitude; and seconds for HHFFBPA.

    The two take turns, so that a machine whose speed drifts treats them alike.
    """
    import fastsar

    warnings.filterwarnings("ignore", "ExactFormer")  # it predicts its error, which is measured here

    (nx, ny, nz), step_m, centre_m = scan.region.shape, scan.region.step_m, scan.region.centre_m
    f_hz = scan.frequencies_hz
    # It takes phase referred to each antenna's distance from the origin, and puts pixel n / 2 at the centre.
    echoes = (
        scan.samples * np.exp(4j * np.pi * np.outer(np.linalg.norm(scan.tx_m, axis=1), f_hz) / scan.wave_speed_m_s)
    ).astype(np.complex64)
    x_m, y_m = centre_m[:2] + step_m[:2] / 2
    slices = np.linspace(0, nz - 1, PEER_SLICES).round().astype(int)
    total_s, images, ours_s = 0.0, [], []
    for z_m in scan.region.axes_m[2][slices]:
        former = fastsar.ExactFormer(
            scan.tx_m, f_hz[0], f_hz[1] - f_hz[0], len(f_hz), nx, ny, step_m[0], step_m[1],
            backend="cpu", window=False, interp="linear", upsample=8, center=(x_m, y_m, z_m),
        )  # fmt: skip
        seconds, image = timed(lambda former=former: np.asarray(former(echoes)), repeats=2)
        total_s += seconds
        images.append(image)
        ours_s.append(timed_image(scan, repeats=2)[0])
    theirs, ours = np.abs(np.stack(images, axis=2)), np.abs(reference[:, :, slices])
    theirs_db = error_db(theirs * np.vdot(theirs, ours) / np.vdot(theirs, theirs), ours)
    return total_s * nz / PEER_SLICES, theirs_db, np.mean(ours_s)


def compare(name):
    scan = load_case(name)
    with one_core():
        fast_s, fast = timed_image(scan)
        direct_s, direct = timed_image(scan, algorithm="bpa", repeats=2)
        peer = ["", "", ""]
        if name in PEER_CASES:
            peer_s, peer_db, fast_s = time_peer(scan, direct.values)
            peer = [f"{peer_s:.1f} s, {peer_db:.0f} dB", f"{peer_s / fast_s:.0f} x", f"{peer_s / direct_s:.1f} x"]
    judge = sampled_judge(scan, direct.values)
    ours = f"{fast_s:.3f} s, {judge(fast.values):.1f} dB", f"{direct_s:.2f} s, {judge(direct.values):.1f} dB"
    row(name, *ours, f"{direct_s / fast_s:.0f} x", *peer)


def qualities(name):
    scan = load_case(name)
    cells = [timed_image(scan, quality=quality) for quality in ("fast", "fine")]
    judge = sampled_judge(scan, cells[1][1].values)
    row(name, *(f"{seconds:.3f} s, {judge(volume.values):.1f} dB" for seconds, volume in cells))


def thread_gains(name):
    """Of two threads on one image, and of two images at once, which shows what the machine allows."""
    scan = load_case(name)
    with ThreadPoolExecutor(2) as pool:

        def two_at_once():
            return list(pool.map(lambda _: timed_image(scan, 1), range(2)))

        turns = [[timed_image(scan, 1, 1)[0], timed_image(scan, 1, 2)[0], timed(two_at_once, 1)[0]] for _ in range(7)]
    one_s, two_s, both_s = np.median(turns, axis=0)
    return f"{one_s / two_s:.2f} x", f"{2 * one_s / both_s:.2f} x"


def whole_process(scan):
    """Seconds and peak megabytes of `handsar reconstruct` on one thread, with its kernels cached."""
    with tempfile.TemporaryDirectory() as folder:
        handsar.save_scan(scan, Path(folder) / "scan.npz")
        words = ["reconstruct", "scan.npz", "-o", "volume.npz", "--weighting", "none", "--threads", "1"]
        command = [sys.executable, "-c", COMMAND_WITH_PEAK, *words]
        seconds, output = timed(lambda: subprocess.check_output(command, cwd=folder, stderr=subprocess.DEVNULL), 3)
    return seconds, int(output.split()[-1]) * 1024 / 1e6


def main():
    describe_machine()
    peer_cases = available(PEER_CASES)
    warm_up()
    heading("One thread", "`hhffbpa`", "`bpa`", "Gain on `bpa`", "FastSAR", "`hhffbpa` on FastSAR", "`bpa` on FastSAR")
    for name in [*peer_cases, "mimo", "bistatic"]:
        compare(name)
    names = [*peer_cases, "mimo", "one-antenna"]
    heading("Case", "`fast`, one thread", "`fine`, one thread")
    for name in names:
        qualities(name)
    heading("Gain in throughput", *names)
    for label, *gains in zip(
        ("Two threads on one image", "Two images at once"), *map(thread_gains, names), strict=True
    ):
        row(label, *gains)
    heading("`handsar reconstruct`, one thread", "Whole process", "Peak memory")
    for name in ("paper-sim", "paper-lab"):
        seconds, megabytes = whole_process(load_case(name))
        row(name, f"{seconds:.2f} s", f"{megabytes:.0f} MB")


if __name__ == "__main__":
    main()
