"""The error of each quality on every case, offline and streamed, by the independent judge.

python benchmarks/accuracy.py [--seed N] [CASE ...]
"""

import argparse

import numpy as np

import handsar
from handsar.imaging.options import PROMISED_ERROR_DB
from harness import MEASURED_SCANS, acceptance_cases, heading, load_case, make_judge, row

SNAPSHOTS = 100


def streamed(scan, quality):
    engine = handsar.Engine(
        scan.frequencies_hz, scan.region, wave_speed_m_s=scan.wave_speed_m_s, quality=quality, weighting="none"
    )
    for rows in np.array_split(np.arange(scan.rows), SNAPSHOTS):
        engine.add(scan.samples[rows], scan.tx_m[rows], scan.receivers_m[rows])
        volume = engine.snapshot()
    return volume


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("cases", nargs="*")
    arguments = parser.parse_args()
    print(f"Error in dB, offline / streamed with {SNAPSHOTS} snapshots")
    heading("Case", *(f"`{quality}`" for quality in PROMISED_ERROR_DB), "Self-check's largest miss")
    for name in arguments.cases or [*acceptance_cases().CASES, *MEASURED_SCANS]:
        scan, cells, misses_db = load_case(name, arguments.seed), [], []
        judge = make_judge(scan, handsar.reconstruct(scan, quality="fast", weighting="none"))
        for quality in PROMISED_ERROR_DB:
            volumes = handsar.reconstruct(scan, quality=quality, weighting="none"), streamed(scan, quality)
            errors_db = [judge(volume) for volume in volumes]
            misses_db += [volume.error_db - error for volume, error in zip(volumes, errors_db, strict=True)]
            cells.append(" / ".join(f"{error:.1f}" for error in errors_db))
        row(name, *cells, f"{max(misses_db, key=abs):+.1f}")


if __name__ == "__main__":
    main()
