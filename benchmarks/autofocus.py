"""What autofocus does for a drifting tracker.

    python benchmarks/autofocus.py [measured simulated errors reflectors growth] [--seeds 5]
    python benchmarks/autofocus.py harm [--draws 200]

Likeness is the correlation of voxel magnitudes with the image from true poses, at the best shift of up to two voxels
sideways and one in depth. Each cell is the lowest over the seeds: before / after.
"""

import argparse
import functools
import itertools
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import handsar
from hand_scans import PITCHES_M, hand_scan, smooth_error, tracker_error, with_error, with_leakage
from handsar.imaging.autofocus import autofocus
from harness import available, describe_machine, heading, load_case, row, timed
from measured_data import FOLDER

TRACKS = [FOLDER / f"data/poses/freiburg1_xyz-{part}.txt" for part in ("groundtruth", "rgbdslam")]
SCANNERS = {"single": 8, "mimo": 0, "array": 1, "returning": 1}  # and their cross strokes


def magnitudes(scan):
    return np.abs(handsar.reconstruct(scan, quality="fast").values)


def likeness(image, truth):
    inner = truth[2:-2, 2:-2, 1:-1].astype(float)
    pattern = ((inner - inner.mean()) / inner.std()).ravel()
    windows = np.lib.stride_tricks.sliding_window_view(image, inner.shape)
    shifted = (windows[at].ravel() for at in np.ndindex(windows.shape[:3]))
    return max(float(each @ pattern / each.std() / each.size) for each in shifted)


def trial(scan, truth, *error, **more):
    """The likeness before and after, and whether a correction was accepted."""
    faulty = with_error(scan, *error, **more)
    before, outcome = likeness(magnitudes(faulty), truth), autofocus(faulty)
    return before, likeness(magnitudes(outcome.scan), truth) if outcome.accepted else before, outcome.accepted


def cells(scans, seeds, errors):
    """`scans` makes one from a seed. Each of `errors` is the arguments of `with_error`."""
    results = []
    for seed in range(seeds):
        truth = magnitudes(scan := scans(seed))
        results.append([trial(scan, truth, size, seed, **more)[:2] for size, more in errors])
    return [f"{before:.2f} / {after:.2f}" for before, after in np.min(results, axis=0)]


def measured(arguments):
    heading("Measured echoes, eight cross strokes", "λ/8", "λ/4", "λ/2", "λ")
    for name in available(PITCHES_M):
        errors = [(size, {}) for size in (1 / 8, 1 / 4, 1 / 2, 1)]
        row(name, *cells(lambda seed, name=name: hand_scan(name, 8, seed), arguments.seeds, errors))


def simulated(arguments):
    heading("Simulated echoes, λ/4", "Cross strokes", "box", "star", "plate")
    for scanner, strokes in SCANNERS.items():
        scans = (hand_scan(f"{scanner}:{scene}", strokes, 0) for scene in ("box", "star", "plate"))
        found = (cells(lambda _, scan=scan: scan, arguments.seeds, [(1 / 4, {})]) for scan in scans)
        row(scanner, strokes, *itertools.chain(*found))


def errors(arguments):
    if not TRACKS[0].exists():
        return print("Skipped, as absent: a real tracker's error.")
    real = {"error": tracker_error(*TRACKS)}
    heading("Other errors", "Real tracker, λ/8", "Real tracker, λ/4", "λ/4, and 0.3 degrees")
    for name in available([*PITCHES_M, "mimo:star", "array:star"]):
        scan = hand_scan(name, SCANNERS.get(name.split(":")[0], 8), 0)
        kinds = [(1 / 8, real), (1 / 4, real), *[(1 / 4, {"turn_deg": 0.3})] * (name not in PITCHES_M)]
        row(name, *cells(lambda _, scan=scan: scan, min(arguments.seeds, 3), kinds))


def reflectors(arguments):
    heading("Small reflectors, no crossings", "λ/25", "λ/8")
    row("paper-sim", *cells(lambda seed: load_case("paper-sim", seed), arguments.seeds, [(1 / 25, {}), (1 / 8, {})]))


def growth(_arguments):
    """A longer scan is more strokes at the same pace."""
    heading("Case", "Drift", "Rows", "Seconds", "Microseconds a row")
    cases = [(name, hand_scan(name, 8, 0), size) for name in available(["plate-77ghz"]) for size in (4, 2)]
    cases += [(f"array:star, {count} cross strokes", hand_scan("array:star", count, 0), 4) for count in (1, 3, 7)]
    autofocus(with_error(hand_scan("single:points", 8, 0), 1 / 4, 0))  # compiles
    for name, scan, size in cases:
        seconds, outcome = timed(functools.partial(autofocus, with_error(scan, 1 / size, 0)), repeats=1)
        verdict = "" if outcome.accepted else " (declined)"
        row(name, f"λ/{size}", f"{scan.rows:,}", f"{seconds:.1f}{verdict}", f"{1e6 * seconds / scan.rows:.0f}")


def harm(arguments):
    """Any scene, drift, error of attitude, leakage and number of cross strokes, none included. Five share a path."""
    results = []
    errors = {f"{width_s} s": functools.partial(smooth_error, width_s=width_s) for width_s in (0.1, 0.5, 2, 8)}
    errors |= {"real": tracker_error(*TRACKS)} if TRACKS[0].exists() else {}
    names = [*available(PITCHES_M) * 2, "single:box", "single:points", "single:plate", "mimo:star", "array:box"]
    names += ["returning:box", "returning:plate"]
    for draw in range(arguments.first, arguments.first + arguments.draws):
        rng = np.random.default_rng(draw)
        if len(results) % 5 == 0:
            name = names[draw // 5 % len(names)]
            choices = {"array": [0, 1], "returning": [1]}.get(name.split(":")[0], [0, 0, 1, 2, 3, 4, 8])
            strokes, leakage_db = int(rng.choice(choices)), rng.choice([-np.inf, -np.inf, -np.inf, 0, 15])
            truth = magnitudes(scan := with_leakage(hand_scan(name, strokes, draw), leakage_db))
        size, kind = rng.choice([0, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1]), rng.choice([*errors, "2 s"])
        turn_deg = rng.choice([0, 0, 0.1, 0.5])
        results.append(found := trial(scan, truth, size, draw, errors[kind], turn_deg))
        outcome = f"{found[0]:.3f}", f"{found[1]:.3f}" if found[2] else "declined"
        row(draw, name, strokes, f"{leakage_db:g} dB", f"{size:.3f}", kind, f"{turn_deg:g} deg", *outcome)
    before, after, accepted = np.transpose(results)
    print(
        f"{accepted.sum():.0f} of {len(results)} corrected; the worst change of likeness is {min(after - before):+.3f}"
    )


def main():
    parts = {part.__name__: part for part in (measured, simulated, errors, reflectors, growth, harm)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts)[:-1], help=f"any of {', '.join(parts)}")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first draw's seed")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part called {unknown.pop()}")
    describe_machine()
    for name in arguments.parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()
