"""The simulation tables and figures of Wang et al. (arXiv 2506.23568), for all three algorithms.

python benchmarks/paper.py [FOLDER]        # figures go to FOLDER, by default benchmarks/out
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import resample

import handsar
from handsar.imaging.metrics import point_spread, psnr_db
from handsar_devices.simulator.cases import make_case, paper_scan
from harness import describe_machine, heading, row, timed_image

ALGORITHMS = ["bpa", "epc-rma", "hhffbpa"]
UPSAMPLING = 64
HALF_SPACING_M = 0.0875  # a cut ends half way to the next scatterer
FLOOR_DB = -30


def cut_along_x(volume, y_m, z_m):
    """The nearest line of voxels, interpolated within its band; and its places."""
    line = volume.values[:, np.abs(volume.y_m - y_m).argmin(), np.abs(volume.z_m - z_m).argmin()]
    return resample(line, UPSAMPLING * len(line), volume.x_m)


def measure(volume, x_m):
    cut, places_m = cut_along_x(volume, 0, 0.4)
    near = np.abs(places_m - x_m) < HALF_SPACING_M
    width_m, pslr_db, islr_db = point_spread(cut[near], places_m[near])
    return f"{1e3 * width_m:.2f} mm", f"{pslr_db:.2f} dB", f"{islr_db:.2f} dB"


def decibels(values):
    return 20 * np.log10(np.maximum(np.abs(values) / np.abs(values).max(), 1e-6))


def draw_images(volumes, path):
    figure = Figure(figsize=(12, 7.5), layout="constrained")
    for column, (name, volume) in enumerate(volumes.items()):
        level_db, style = decibels(volume.values), {"vmin": FLOOR_DB, "vmax": 0, "cmap": "inferno"}
        front = figure.add_subplot(2, 3, 1 + column, title=name, xlabel="x (m)", ylabel="y (m)", aspect="equal")
        image = front.pcolormesh(volume.x_m, volume.y_m, level_db.max(axis=2).T, **style)
        limits_m = dict(
            zip(("xlim", "ylim", "zlim"), zip(volume.region.min_m, volume.region.max_m, strict=True), strict=True)
        )
        space = figure.add_subplot(2, 3, 4 + column, projection="3d", xlabel="x", ylabel="y", zlabel="z", **limits_m)
        bright = np.flatnonzero(level_db > -12)
        space.scatter(*volume.region.points_m(bright).T, c=level_db.ravel()[bright], s=3, **style)
    figure.colorbar(image, ax=figure.axes, label="dB", shrink=0.5)
    figure.savefig(path)


def draw_cuts(volumes, path):
    figure = Figure(figsize=(9, 7), layout="constrained")
    for plot, (y_m, z_m) in zip(figure.subplots(2), [(0, 0.4), (-0.175, 0.225)], strict=True):
        for (name, volume), line in zip(volumes.items(), ("-", ":", "--"), strict=True):
            cut, places_m = cut_along_x(volume, y_m, z_m)
            plot.plot(places_m, decibels(cut), line, label=name)
        plot.set(title=f"y = {y_m} m, z = {z_m} m", xlabel="x (m)", ylabel="dB", ylim=(-40, 1))
        plot.legend(loc="upper right")
    figure.savefig(path)


def image_all(scan):
    results = {name: timed_image(scan, algorithm=name) for name in ALGORITHMS}
    return {name: result[0] for name, result in results.items()}, {name: result[1] for name, result in results.items()}


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    describe_machine()
    tiny = paper_scan(np.random.default_rng(0), elements=40, shape=(40, 40, 20))
    for name in ALGORITHMS:
        handsar.reconstruct(tiny, algorithm=name)  # compiles its kernels
    small_s, points = image_all(make_case("paper-sim"))
    _, star = image_all(make_case("paper-star"))
    large_s, large = image_all(make_case("paper-lab"))

    heading("Algorithm", "Centre: width", "PSLR", "ISLR", "Squint: width", "PSLR", "ISLR", "PSNR, points", "PSNR, star")
    for name in ALGORITHMS:
        psnrs = [
            "" if name == "bpa" else f"{psnr_db(scene[name].values, scene['bpa'].values):.2f} dB"
            for scene in (points, star)
        ]
        row(f"`{name}`", *measure(points[name], 0), *measure(points[name], -0.175), *psnrs)
    heading("One thread; time and self-check", *(f"`{name}`" for name in ALGORITHMS), "`hhffbpa` over `epc-rma`")
    for size, times_s, volumes in (("101 x 101 x 51", small_s, points), ("201 x 201 x 101", large_s, large)):
        cells = [f"{times_s[name]:.3f} s, {volumes[name].error_db:.0f} dB" for name in ALGORITHMS]
        row(size, *cells, f"{times_s['hhffbpa'] / times_s['epc-rma']:.2f}")

    draw_images(points, folder / "points.png")
    draw_images(star, folder / "star.png")
    draw_cuts(points, folder / "cuts.png")
    print(f"\nFigures are in {folder}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "out")
