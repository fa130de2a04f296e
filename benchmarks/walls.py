"""Behind a wall: HHFFBPA against direct backprojection, on one thread, and previews at the scanner's own pace.

python benchmarks/walls.py               # both
python benchmarks/walls.py speed --seed 2
"""

import argparse
import contextlib
import sys
import tempfile

import numpy as np

from handsar.imaging.engine import warm_up
from handsar.imaging.options import PROMISED_ERROR_DB
from handsar_devices.simulator.judge import sampled_judge
from handsar_devices.simulator.walls import WALL_CASES
from harness import describe_machine, heading, row, timed_image
from live import Case, pace
from running_service import RunningService


def speed(seed):
    heading("Case", "Method", "Time (s)", "Gain on bpa", "Self-check (dB)", "Judged (dB)")
    for name, make in WALL_CASES.items():
        scan = make(np.random.default_rng(seed))
        direct_s, direct = timed_image(scan, algorithm="bpa")
        judge = sampled_judge(scan, direct.values)
        results = {"bpa": (direct_s, direct)} | {each: timed_image(scan, quality=each) for each in PROMISED_ERROR_DB}
        for method, (time_s, volume) in results.items():
            errors = f"{volume.error_db:.1f}", f"{judge(volume.values):.1f}"
            row(name, method, f"{time_s:.2f}", f"{direct_s / time_s:.1f}", *errors)


def live(_seed):
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(sys.stderr),
        RunningService(folder, "--log-level", "warning") as service,
    ):
        lines = list(pace(service, Case("rebar")))
    print("", *(f"rebar, {line}" for line in lines), sep="\n")


def main():
    parts = {"speed": speed, "live": live}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", nargs="?", choices=parts)
    parser.add_argument("--seed", type=int, default=0, help="for `speed`")
    arguments = parser.parse_args()
    describe_machine()
    warm_up(walls=True)
    for name in [arguments.part] if arguments.part else parts:
        parts[name](arguments.seed)


if __name__ == "__main__":
    main()
