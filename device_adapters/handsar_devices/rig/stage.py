"""The simulated world that a rig's emulated radar and tracker share. The rig file is taken to be right about it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from handsar_devices.model.arrays import Floats, Ints, Samples
from handsar_devices.poses.track import Poses
from handsar_devices.rig.file import Rig
from handsar_devices.simulator.motion import Motion
from handsar_devices.simulator.scenes import Scene
from handsar_devices.trackers.base import View

Span = tuple[float, float]  # from when, in seconds after the radar starts, and for how long

JITTER_M = 2e-6  # a real pose never repeats exactly
FULL_ECHO_M = 0.15  # beyond this an echo in a wall weakens with distance; the beam is 66 degrees wide
JUMP_M = np.array([0.0, 0.08, 0.0])


@dataclass(frozen=True)
class TrackingFaults:
    """When the marker is hidden; when it is hidden but reported as tracked; when its pose is 8 cm off."""

    hidden: Span | None = None
    frozen: Span | None = None
    jumped: Span | None = None


class RigStage:
    """`motion` gives the scanner's pose in the world, and `scene` what it sees at a wavelength."""

    def __init__(
        self, rig: Rig, motion: Motion, scene: Callable[[float], Scene], faults: TrackingFaults, seed: int
    ) -> None:
        self.motion = motion
        self._rig, self._scene, self._faults = rig, cache(scene), faults
        self._began_s = math.inf
        self._random = np.random.default_rng(seed)

    def begin(self, t_s: float) -> None:
        self._began_s = t_s

    def echoes(self, frequencies_hz: Floats, t_s: Floats, tx: Ints, rx: Ints) -> Samples:
        rig = self._rig
        scene = self._scene(rig.wave_speed_m_s / float(np.mean(frequencies_hz)))
        tx_m, rx_m, _ = rig.antennas.of_rows(tx, rx)
        gains = rig.row_corrections(tx, rx).gains(frequencies_hz)
        scanner = self.motion(np.maximum(t_s - self._began_s, 0))
        response = rig.correction.response(frequencies_hz)
        channels = len(response)  # radars ask for whole sweeps
        tx_m, rx_m = map(scanner.apply, rig.correction.placed(tx_m, rx_m))
        beams = _beam(scene, tx_m, scanner) * _beam(scene, rx_m, scanner) if scene.wall else 1.0
        samples = scene.echoes(frequencies_hz, tx_m, rx_m, beams, rig.wave_speed_m_s) / scene.loudest
        channel = np.arange(len(samples)) % channels
        return (samples * np.abs(gains).min() / gains * response[channel] / np.abs(response).max()).astype(np.complex64)

    def views(self, t_s: Floats) -> list[View]:
        rig, faults = self._rig, self._faults
        run_s = np.maximum(t_s - self._began_s - rig.correction.clock_offset_s, 0)
        stale = np.zeros(len(t_s), bool)
        seen_s = run_s
        for span in filter(None, (faults.hidden, faults.frozen)):
            stale |= _within(span, run_s)
            seen_s = np.where(_within(span, run_s), span[0], seen_s)
        marker = self.motion(seen_s).carrying(rig.mount.inverse())
        references = []
        if rig.tracker.reference is not None:
            marker = _reference_poses(seen_s).carrying(marker)
            references = [View(self._table(_reference_poses(run_s), np.zeros_like(stale)), np.ones_like(stale))]
        table = self._table(marker, stale)
        table[_within(faults.jumped, run_s), :3] += JUMP_M
        return [View(table, ~_within(faults.hidden, run_s)), *references]

    def _table(self, poses: Poses, stale: NDArray[np.bool_]) -> Floats:
        jitter_m = self._random.normal(scale=JITTER_M, size=poses.position_m.shape) * ~stale[:, None]
        return np.hstack([poses.position_m + jitter_m, poses.rotation.as_quat()])


def _beam(scene: Scene, antennas_m: Floats, scanner: Poses) -> Floats:
    """From each antenna to each point. Without it, rays that graze a wall would count as much as those straight in."""
    offsets_m = scene.points_m - antennas_m[:, None]
    ranges_m = np.linalg.norm(offsets_m, axis=2)
    cosines = np.einsum("rpk,rk->rp", offsets_m, scanner.rotation.apply([0, 0, 1])) / ranges_m
    return np.maximum(cosines, 0) ** 2 * np.minimum(FULL_ECHO_M / ranges_m, 1)


def _within(span: Span | None, run_s: Floats) -> NDArray[np.bool_]:
    start_s, duration_s = span or (0, 0)
    return (run_s > start_s) & (run_s < start_s + duration_s)


def _reference_poses(run_s: Floats) -> Poses:
    """The object stands askew, away from the tracker's origin, and sways: only a reference body keeps it sharp."""
    sway = np.sin(run_s)[:, None]
    position_m = np.array([0.4, 1.1, -0.7]) + sway * [0.02, 0.01, 0.02]
    return Poses(position_m, Rotation.from_rotvec(np.array([0.3, 0.9, -0.2]) + 0.03 * sway))
