"""The error of each quality on every case, offline and streamed, by the independent judge.

python benchmarks/accuracy.py [--seed N] [CASE ...]
"""

import argparse

import handsar
from handsar.imaging.options import PROMISED_ERROR_DB
from handsar_devices.simulator.cases import CASES
from handsar_devices.simulator.judge import sampled_judge
from harness import available, heading, load_case, row, streamed
from measured_data import MEASURED_SCANS

SNAPSHOTS = 100
NAMES = [*CASES, *MEASURED_SCANS]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("cases", nargs="*", default=NAMES, help=f"any of {', '.join(NAMES)}")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(NAMES):
        parser.error(f"there is no case called {unknown.pop()}")
    names = available(arguments.cases)
    print(f"Error in dB, offline / streamed with {SNAPSHOTS} snapshots")
    heading("Case", *(f"`{quality}`" for quality in PROMISED_ERROR_DB), "Self-check's largest miss")
    for name in names:
        scan, cells, misses_db = load_case(name, arguments.seed), [], []
        judge = sampled_judge(scan, handsar.reconstruct(scan, quality="fast", weighting="none").values)
        for quality in PROMISED_ERROR_DB:
            options = {"quality": quality, "weighting": "none"}
            volumes = handsar.reconstruct(scan, **options), streamed(scan, SNAPSHOTS, **options)
            errors_db = [judge(volume.values) for volume in volumes]
            misses_db += [volume.error_db - error for volume, error in zip(volumes, errors_db, strict=True)]
            cells.append(" / ".join(f"{error:.1f}" for error in errors_db))
        row(name, *cells, f"{max(misses_db, key=abs):+.1f}")


if __name__ == "__main__":
    main()
