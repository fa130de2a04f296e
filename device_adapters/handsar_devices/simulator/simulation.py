"""A scanner, a scene, a motion and faults, put together into the messages that an adapter would send."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from handsar_devices.errors import InputError
from handsar_devices.files import recording
from handsar_devices.messages import wire
from handsar_devices.model.arrays import LIGHT_SPEED_M_S, Floats, Samples
from handsar_devices.model.calibration import Calibration
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan
from handsar_devices.poses.track import Poses
from handsar_devices.simulator.echoes import distances_m
from handsar_devices.simulator.faults import Faults
from handsar_devices.simulator.motion import sweeping, tilting, wander
from handsar_devices.simulator.scanners import SCANNERS, in_world
from handsar_devices.simulator.scenes import SCENES, make_scene

MOTIONS = ("sweeping", "tilting")
TILTING_DURATION_S = 10.0
LONGEST_S = 86_400.0
MOST_CROSS_STROKES = 100
LEAKAGE_RANGE_M = 0.02
WALL_BEAM_DEG = 60.0
_BLOCK_ROWS = 128  # few enough to compute between two live sweeps


class Simulation:
    """One simulated scan. The same arguments always give the same samples.

    Parameters
    ----------
    scene, scanner, motion : names from SCENES, SCANNERS and MOTIONS. The reflector is scanned tilting by default.
    duration_s : a sweeping hand covers the same aperture in any duration, so a shorter one samples it more thinly.
    cross_strokes : how many strokes across the others a sweeping hand adds after that duration, for autofocus.
    calibration : applied to the samples, the clock and the antennas, as a rig applies it.
    seed : for the motion and all noise.
    """

    def __init__(
        self,
        scene: str = "box",
        scanner: str = "array",
        *,
        motion: str | None = None,
        duration_s: float | None = None,
        cross_strokes: int = 0,
        faults: Faults | None = None,
        calibration: Calibration | None = None,
        reference_reflector: bool = False,
        seed: int = 0,
    ) -> None:
        motion = motion or ("tilting" if scene == "reflector" else "sweeping")
        for what, name, names in (
            ("scene", scene, SCENES),
            ("scanner", scanner, SCANNERS),
            ("motion", motion, MOTIONS),
        ):
            if name not in names:
                raise InputError(f"the {what} must be one of {', '.join(names)}, not {name!r}")
        self.scanner, self.faults = SCANNERS[scanner], faults or Faults()
        frequencies_hz, region = self.scanner.frequencies_hz, self.scanner.region
        if duration_s is None:
            duration_s = TILTING_DURATION_S if motion == "tilting" else self.scanner.duration_s
        if not 0 < duration_s <= LONGEST_S:
            raise InputError(f"the duration must be above 0 and at most {LONGEST_S:g} s, not {duration_s:g}")
        if cross_strokes not in range(MOST_CROSS_STROKES + 1) or (cross_strokes and motion != "sweeping"):
            raise InputError(f"only a sweeping hand makes cross strokes, and from 0 to {MOST_CROSS_STROKES} of them")
        wavelength_m = LIGHT_SPEED_M_S / frequencies_hz.max()
        self.scene = make_scene(scene, region, wavelength_m, reference_reflector=reference_reflector)
        if wall := self.scene.wall:
            # With no beam, rays that graze the wall would count as much as those that go straight in.
            self.faults = replace(self.faults, beam_deg=self.faults.beam_deg or WALL_BEAM_DEG, spreading=True)
            first_m, last_m = region.min_m - wall.origin_m, region.max_m - wall.origin_m
            region = Region(first_m, last_m, region.shape, origin_m=wall.origin_m)  # so that its z is the depth
        self.motion = (
            tilting(self.scanner.aperture_m, seed)
            if motion == "tilting"
            else sweeping(self.scanner.aperture_m, self.scanner.strokes, duration_s, seed, cross_strokes=cross_strokes)
        )
        duration_s *= 1 + cross_strokes / self.scanner.strokes
        self._seed, self._duration_s = seed, duration_s
        self._count = max(1, round(duration_s * self.scanner.sweeps_per_s))
        self._applied = calibration or Calibration()
        self._applied.check_channels(self.scanner.channels)
        nominal = self.scanner.antennas
        tx_m, rx_m = self._applied.placed(nominal.tx_m, nominal.rx_m)
        is_monostatic = nominal.rx_m is None and not self._applied.gap_change_m.any()
        self.start = wire.Start(
            "simulation",
            frequencies_hz,
            f"Simulated {scene}",
            region,
            antennas=wire.Antennas(tx_m, None if is_monostatic else rx_m),
            calibration=None if calibration is None else calibration.to_dict(),
            expected_sweeps=self._count,
            options={"background": "surface"} if wall else {},
            wall=wall,
        )

    def scan(self) -> Scan:
        scan = recording.to_scan(self.start, self.sweeps())
        return scan.replace(provenance=replace(scan.provenance, options=self.start.options))

    def sweeps(self) -> Iterator[wire.Sweep]:
        """Computed a few at a time, as they are asked for."""
        faults, frequencies_hz, channels = self.faults, self.scanner.frequencies_hz, self.scanner.channels
        noise_rng, pose_rng, rig_rng = (
            np.random.default_rng(seed) for seed in ([self._seed, 1], [self._seed, 2], [faults.rig_seed, 3])
        )
        drift_m = wander(pose_rng, self._duration_s, faults.pose_drift_m)
        response = faults.calibration(frequencies_hz, channels).response(frequencies_hz)
        level = float(np.sqrt(np.mean(np.abs(self._echoes(np.linspace(0, self._duration_s, 7))) ** 2)))
        leakage = _amplitude(faults.leakage_db) * level * _leakage(rig_rng, frequencies_hz, channels)
        block = max(1, _BLOCK_ROWS // channels)
        for first in range(0, self._count, block):
            t_s = np.arange(first, min(first + block, self._count)) / self.scanner.sweeps_per_s
            samples = (self._echoes(t_s) + leakage) * response
            samples += (
                _amplitude(faults.noise_db) * level * (noise_rng.normal(size=(*samples.shape, 2)) @ [1, 1j]) / 2**0.5
            )
            tracker_t_s = t_s + self._applied.lead_s(t_s)
            poses = _jittered(self.motion(tracker_t_s), faults, pose_rng)
            positions_m, quaternions = poses.position_m + drift_m(tracker_t_s), poses.rotation.as_quat()
            for at, measured in enumerate(samples):
                data = self._applied.correct(measured, frequencies_hz, np.arange(channels)).astype(wire.SAMPLE_TYPE)
                pose = wire.Pose(positions_m[at], quaternions[at])
                yield wire.Sweep(self.start.stream, first + at, float(t_s[at]), data.tobytes(), pose)

    def _echoes(self, t_s: Floats) -> Samples:
        """The scene's echoes at the places where the antennas really were, shape (sweeps, channels, F)."""
        faults, scanner = self.faults, self.scanner
        poses = self.motion(t_s * (1 + faults.clock_drift_ppm / 1e6) + faults.clock_offset_s)
        poses = Poses(poses.position_m, poses.rotation * Rotation.from_rotvec(faults.mount_error_deg, degrees=True))
        antennas = _shifted(scanner.antennas, np.array(faults.lever_arm_m))
        tx_m = in_world(antennas.tx_m, poses).reshape(-1, 3)
        rx_m = None if antennas.rx_m is None else in_world(antennas.rx_m, poses).reshape(-1, 3)
        gains: Floats | float = 1.0
        if faults.beam_deg is not None or faults.spreading:
            boresights = np.repeat(poses.rotation.as_matrix()[:, :, 2], scanner.channels, axis=0)
            out = self._one_way_gain(tx_m, boresights)
            gains = out * (out if rx_m is None else self._one_way_gain(rx_m, boresights))
        samples = self.scene.echoes(scanner.frequencies_hz, tx_m, rx_m, gains)
        return samples.reshape(len(t_s), scanner.channels, -1)

    def _one_way_gain(self, antennas_m: Floats, boresights: Floats) -> Floats:
        """Amplitude from each antenna to each point: 1 on the beam's axis, at the distance of the region's centre."""
        points_m = self.scene.points_m
        ranges_m = distances_m(antennas_m, points_m)
        gain = self.scanner.region.centre_m[2] / ranges_m if self.faults.spreading else np.ones_like(ranges_m)
        if self.faults.beam_deg is not None:
            ahead_m = boresights @ points_m.T - (boresights * antennas_m).sum(axis=1, keepdims=True)
            off_axis_deg = np.degrees(np.arccos(np.clip(ahead_m / ranges_m, -1, 1)))
            gain *= 0.5 ** (2 * (off_axis_deg / self.faults.beam_deg) ** 2)
        return gain


def _amplitude(level_db: float | None) -> float:
    return 0.0 if level_db is None else 10 ** (level_db / 20)


def _shifted(antennas: wire.Antennas, shift_m: Floats) -> wire.Antennas:
    return wire.Antennas(antennas.tx_m + shift_m, None if antennas.rx_m is None else antennas.rx_m + shift_m)


def _leakage(rng: np.random.Generator, frequencies_hz: Floats, channels: int) -> Samples:
    cycles = rng.random((channels, 1)) - frequencies_hz * 2 * LEAKAGE_RANGE_M / LIGHT_SPEED_M_S
    return np.exp(2j * np.pi * cycles)


def _jittered(poses: Poses, faults: Faults, rng: np.random.Generator) -> Poses:
    shift, turn = rng.normal(size=(2, *poses.position_m.shape))
    rotation = poses.rotation * Rotation.from_rotvec(turn * faults.pose_noise_deg, degrees=True)
    return Poses(poses.position_m + shift * faults.pose_noise_m, rotation)
