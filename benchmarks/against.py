"""Offline speed against another checkout, such as an earlier release, timed in turns.

python benchmarks/against.py CHECKOUT [--turns 7] [--threads 1] [CASE ...]
"""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import handsar
from handsar_devices.simulator.judge import sampled_judge
from harness import available, describe_machine, environment_of, heading, load_case, row

CASES = ["paper-sim", "paper-lab", "mimo", "one-antenna", "plate-77ghz"]
# Images the scan once for each line that it reads, saves the volume under the name on that line, and prints the time.
WORKER = """
import sys, time, numpy, handsar
scan = handsar.load(sys.argv[1])
for line in sys.stdin:
    began_s = time.perf_counter()
    volume = handsar.reconstruct(scan, weighting="none", threads=int(sys.argv[2]))
    took_s = time.perf_counter() - began_s
    if line.strip():
        numpy.save(line.strip(), volume.values)
    print(took_s, flush=True)
"""


def image_once(worker, save_to=""):
    print(save_to, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def compare(scan, checkout, turns, threads):
    """For ours and for theirs: the median time, and the error."""
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        handsar.save_scan(scan, path := Path(folder, "scan.npz"))
        command, workers, volumes = [sys.executable, "-c", WORKER, path, str(threads)], [], []
        for source in (None, checkout):
            environment = os.environ | environment_of(source)
            worker = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment
            )
            workers.append(stack.enter_context(worker))
            image_once(worker, saved := Path(folder, "volume.npy"))
            volumes.append(np.load(saved))
        times_s = np.median([[image_once(worker) for worker in workers] for _ in range(turns)], axis=0)
    return times_s, list(map(sampled_judge(scan, volumes[0]), volumes))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--turns", type=int, default=7)
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    describe_machine()
    heading(f"Threads: {arguments.threads}", "This checkout", "The other", "Gain")
    gains = []
    for name in available(arguments.cases):
        scan = load_case(name)
        times_s, errors_db = compare(scan, arguments.checkout, arguments.turns, arguments.threads)
        gains.append(times_s[1] / times_s[0])
        cells = (f"{time_s:.3f} s, {error_db:.1f} dB" for time_s, error_db in zip(times_s, errors_db, strict=True))
        row(name, *cells, f"{gains[-1]:.2f} x")
    row("Geometric mean", "", "", f"{np.exp(np.mean(np.log(gains))):.2f} x")


if __name__ == "__main__":
    main()
