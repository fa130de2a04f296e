"""The seeded, noiseless scans on which accuracy and speed are measured. docs/simulator.md lists them.

The `paper` cases have the sizes and bands of Wang et al., arXiv 2506.23568.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from handsar_devices.errors import InputError
from handsar_devices.messages.wire import Antennas
from handsar_devices.model.arrays import Floats
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan
from handsar_devices.poses.track import Poses
from handsar_devices.simulator.echoes import echoes
from handsar_devices.simulator.motion import sweeping, wander
from handsar_devices.simulator.scanners import SCANNERS, in_world, linear_array_m
from handsar_devices.simulator.scenes import lattice, siemens_star

_KU_HZ = np.linspace(12e9, 15e9, 24)
_ROOM = Region([-0.25, -0.25, 0.15], [0.25, 0.25, 0.65], [101, 101, 51])
_POINTS_M = _ROOM.centre_m + lattice(0.175)
_WIDTH_M, _DEPTH_M = 0.45, 0.08  # of the paper's aperture


def make_case(name: str, seed: int = 0) -> Scan:
    """One of CASES, with its region and its sweeps' times. The seed chooses the hand's path and any noise."""
    if name not in CASES:
        raise InputError(f"the case must be one of {', '.join(CASES)}, not {name!r}")
    return CASES[name](np.random.default_rng(seed))


def paper_scan(
    rng: Generator, frequencies_hz: Floats = _KU_HZ, elements: int = 101, shape: tuple[int, ...] = _ROOM.shape
) -> Scan:
    """paper-sim, or the same in another band or at another size: it has `elements` squared rows."""
    region = Region(_ROOM.min_m, _ROOM.max_m, shape)
    return _scan(drawn_array_m(rng, elements), frequencies_hz=frequencies_hz, region=region)


def _paper_star(rng: Generator) -> Scan:
    return _scan(drawn_array_m(rng), points_m=_ROOM.centre_m + 0.25 * siemens_star(step=0.02))


def _paper_lab(rng: Generator) -> Scan:
    return paper_scan(rng, np.linspace(24.4e9, 27.8e9, 64), shape=(201, 201, 101))


def _noise(rng: Generator) -> Scan:
    """White samples fill every subimage's spectrum to its edges, as no scene does."""
    scan = paper_scan(rng)
    real, imaginary = rng.normal(size=(2, *scan.samples.shape))
    return scan.replace(samples=real + 1j * imaginary)


def _shaky(rng: Generator) -> Scan:
    tx_m = drawn_array_m(rng)
    tx_m[:, :, 2] = _DEPTH_M * (rng.random((len(tx_m), 1)) - 0.5)
    return _scan(tx_m)


def _one_antenna(rng: Generator) -> Scan:
    poses = scribble(rng, aperture_m=0.4, depth_m=0.06, strokes=90, sweeps=8000)
    return _scan(*_carried(SCANNERS["single"].antennas, poses), sweeps_per_s=100)


def _mimo(rng: Generator) -> Scan:
    poses = scribble(rng, aperture_m=0.16, depth_m=0.02, strokes=40, sweeps=6000)
    region = Region([-0.1, -0.1, 0.2], [0.1, 0.1, 0.35], [129, 129, 21])
    return _scan(
        *_carried(SCANNERS["mimo"].antennas, poses),
        frequencies_hz=np.linspace(77e9, 81e9, 64),
        points_m=region.centre_m + lattice(0.05),
        region=region,
        sweeps_per_s=200,
    )


def _bistatic(rng: Generator) -> Scan:
    middles_m, half_baseline_m = drawn_array_m(rng), np.array([0.06, 0, 0])
    return _scan(middles_m - half_baseline_m, middles_m + half_baseline_m)


def _line(rng: Generator) -> Scan:
    return _scan(_stroke_m(400)[:, None], sweeps_per_s=100)


def _arc(rng: Generator) -> Scan:
    """The array faces the scene from 0.45 m and goes a third of the way round it, far from the world's origin."""
    centre_m, shares = np.array([1.5, -0.8, 1.1]), np.linspace(0, 1, 160)
    error_deg, error_m, _ = wander(rng, 1, [0.25, 0.01, 0])(shares).T
    facing = Rotation.from_rotvec(np.outer(-30 - 120 * shares + error_deg, [0, 1, 0]), degrees=True)
    poses = Poses(centre_m - facing.apply(np.outer(0.45 + error_m, [0, 0, 1])), facing)
    region = Region(centre_m - 0.15, centre_m + 0.15, [81, 61, 81])
    return _scan(in_world(linear_array_m(64, 0.3), poses), points_m=centre_m + lattice(0.1), region=region)


def _stroke_m(sweeps: int) -> Floats:
    return np.outer(np.linspace(-_WIDTH_M / 2, _WIDTH_M / 2, sweeps), [1, 0, 0])


def drawn_array_m(rng: Generator, elements: int = 101) -> Floats:
    """A linear array drawn steadily along x by hand, filling the paper's aperture. Shape (sweeps, elements, 3)."""
    shares = np.linspace(0, 1, elements)
    shifts_m, turns_rad = (wander(rng, 1, rms)(shares) for rms in ([0.001, 0.002, 0.016], [0.035, 0, 0.015]))
    poses = Poses(_stroke_m(elements) + shifts_m, Rotation.from_rotvec(turns_rad))
    return _fitted_in_depth(in_world(linear_array_m(elements, _WIDTH_M), poses), _DEPTH_M)


def scribble(rng: Generator, aperture_m: float, depth_m: float, strokes: int, sweeps: int) -> Poses:
    """Up the aperture and down again, so that late sweeps fall among early ones."""
    poses = sweeping(aperture_m, strokes, sweeps, int(rng.integers(2**32)), and_back=True)(np.arange(sweeps))
    return Poses(_fitted_in_depth(poses.position_m, depth_m), poses.rotation)


def _fitted_in_depth(places_m: Floats, depth_m: float) -> Floats:
    """Stretched along z to span this depth about z = 0, so that every seed gives as hard a case."""
    z_m = places_m[..., 2:]
    return np.concatenate([places_m[..., :2], depth_m * ((z_m - z_m.min()) / np.ptp(z_m) - 0.5)], axis=-1)


def _carried(antennas: Antennas, poses: Poses) -> tuple[Floats, Floats | None]:
    return in_world(antennas.tx_m, poses), None if antennas.rx_m is None else in_world(antennas.rx_m, poses)


def _scan(
    tx_m: Floats,
    rx_m: Floats | None = None,
    *,
    frequencies_hz: Floats = _KU_HZ,
    points_m: Floats = _POINTS_M,
    region: Region = _ROOM,
    sweeps_per_s: float = 20,
) -> Scan:
    """What antennas of shape (sweeps, channels, 3) measure."""
    sweep = np.indices(tx_m.shape[:2])[0].ravel()
    ends_m = tx_m.reshape(-1, 3), None if rx_m is None else rx_m.reshape(-1, 3)
    samples = echoes(frequencies_hz, *ends_m, points_m)
    return Scan(samples, frequencies_hz, *ends_m, sweep=sweep, t_s=sweep / sweeps_per_s, region=region)


CASES: dict[str, Callable[[Generator], Scan]] = {
    "paper-sim": paper_scan,
    "paper-star": _paper_star,
    "paper-lab": _paper_lab,
    "noise": _noise,
    "shaky": _shaky,
    "one-antenna": _one_antenna,
    "mimo": _mimo,
    "bistatic": _bistatic,
    "line": _line,
    "arc": _arc,
}
