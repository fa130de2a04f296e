"""Time and memory with ten times the rows or voxels, and growth with the problem's size N.

python benchmarks/scaling.py
"""

import numpy as np

from handsar.imaging.engine import warm_up
from handsar_devices.simulator.cases import paper_scan
from harness import describe_machine, heading, row, timed_image
from speed import whole_process

SIZES = [56, 80, 112, 160]


def resized(**sizes):
    return paper_scan(np.random.default_rng(0), **sizes)


def tenfold():
    heading("One thread", "Rows", "Voxels", "Time", "Self-check", "Peak memory of the command")
    scans = {
        "The paper's size": resized(),
        "Ten times the rows": resized(elements=320),
        "Ten times the voxels": resized(shape=(218, 218, 110)),
    }
    for name, scan in scans.items():
        seconds, volume = timed_image(scan)
        sizes = f"{scan.rows:,}", f"{scan.region.voxels:,}"
        row(name, *sizes, f"{seconds:.3f} s", f"{volume.error_db:.1f} dB", f"{whole_process(scan)[1]:.0f} MB")


def growth():
    """N^2 rows, N / 4 frequencies and N^3 / 2 voxels, with the band in proportion so that sampling stays alike."""
    heading("N", "`hhffbpa`", "ns / (N^3 log2 N)", "`bpa`", "ns / N^5")
    times_s = []
    for n in SIZES:
        scan = resized(frequencies_hz=np.linspace(12e9, 15e9, n // 4) * n / 100, elements=n, shape=(n, n, n // 2))
        (fast_s, fast), (direct_s, direct) = timed_image(scan), timed_image(scan, algorithm="bpa")
        times_s.append((fast_s, direct_s))
        ours = f"{fast_s:.3f} s, {fast.error_db:.0f} dB", f"{1e9 * fast_s / (n**3 * np.log2(n)):.1f}"
        row(n, *ours, f"{direct_s:.2f} s, {direct.error_db:.0f} dB", f"{1e9 * direct_s / n**5:.3f}")
    print("\nFitted powers of N: hhffbpa {:.2f}, bpa {:.2f}".format(*np.polyfit(np.log(SIZES), np.log(times_s), 1)[0]))


if __name__ == "__main__":
    describe_machine()
    warm_up()
    tenfold()
    growth()
