"""Finding one reflector's echo in each row."""

import copy

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from handsar.imaging.aperture.sampling import unambiguous_range_m
from handsar_devices.model.arrays import Floats, Ints, Samples

_STEPS_PER_CELL = 4
_MAX_PROFILE_STEPS = 4096
_FAINTEST_ECHO = 0.06  # of the strongest's power, and just above its sidelobes
_GATE_CELLS = 2.0
_GATE_M = 0.1  # for a place that is only roughly known
_MOST_ALIKE = 0.95  # a moving echo that is more like a steady one than this cannot be told from it


class Echo:
    """Samples (sweeps, channels, F), less what does not change as the scanner moves.

    `part_of` numbers the part of the band that each frequency is in.
    """

    def __init__(self, samples: Samples, turns_per_m: Floats, part_of: Ints) -> None:
        self._measured, self._turns_per_m, self._part_of = samples, turns_per_m, part_of
        self.steady = samples.mean(axis=0)
        self._samples = samples - self.steady
        self.carrier_turns_per_m = float(turns_per_m.mean())
        self._offsets = turns_per_m - self.carrier_turns_per_m
        # The echo's range is the slope of its phase over frequency, to which each part's path adds so much.
        self._range_shares = np.bincount(part_of, turns_per_m * self._offsets) / np.sum(self._offsets**2)
        self._stilled_m = np.zeros(samples.shape[:2])
        self.cell_m = 1 / float(np.ptp(turns_per_m))
        repeat_m = 2 * (unambiguous_range_m(turns_per_m) or 0.0)  # of the path
        steps = min(round(_STEPS_PER_CELL * repeat_m / self.cell_m), _MAX_PROFILE_STEPS)
        self._step_m = self.cell_m / _STEPS_PER_CELL
        self._paths_m = (
            np.arange(steps, dtype=np.float64) - steps // 8
        ) * self._step_m  # a delay may have been over-corrected

    def select(self, sweeps: Ints) -> "Echo":
        chosen = copy.copy(self)
        chosen._measured, chosen._samples = self._measured[sweeps], self._samples[sweeps]
        chosen._stilled_m = self._stilled_m[sweeps]
        return chosen

    def following(self, part_paths_m: Floats) -> "Echo":
        """As if the scanner had stood still during each sweep, given the echo's paths, (sweeps, parts, channels).

        At long waves the sweeps' mean holds much of the echo, so what is steady is fitted beside it.
        """
        paths_m = part_paths_m.swapaxes(1, 2)[..., self._part_of]
        moving = np.exp(-2j * np.pi * self._turns_per_m * paths_m).astype(np.complex64)
        mean, likeness = self._measured.mean(axis=0), moving.mean(axis=0)
        echo = ((self._measured - mean) * moving.conj()).mean(axis=0) / np.maximum(
            1 - abs(likeness) ** 2, 1 - _MOST_ALIKE
        )
        stilled = np.exp(2j * np.pi * self._turns_per_m * (paths_m - part_paths_m.mean(axis=1)[..., None]))
        followed = copy.copy(self)
        followed.steady = mean - echo * likeness
        followed._samples = ((self._measured - followed.steady) * stilled).astype(np.complex64)
        followed._stilled_m = self._range_shares @ part_paths_m - part_paths_m.mean(axis=1)
        return followed

    def apparent_m(self, part_paths_m: Floats) -> Floats:
        """Where an echo with these paths has its peak. Motion within a sweep shifts it by more than the motion."""
        return self._range_shares @ part_paths_m - self._stilled_m

    def strongest_paths_m(self, expected_m: Floats | None) -> Floats:
        """The path of each row's strongest echo; with `expected_m`, of the strong echo nearest to those paths."""
        if expected_m is None:
            return self._peaks_m(self._profiles(self._samples, self._paths_m), self._paths_m)
        aligned = self._aligned(expected_m)
        power = np.mean(np.square(self._profiles(aligned, self._paths_m), dtype=np.float64), axis=(0, 1))
        peaks_m = self._paths_m[(power >= _FAINTEST_ECHO * power.max()) & (power == maximum_filter1d(power, 9))]
        extra_m = peaks_m[np.abs(peaks_m).argmin()]  # the delay is unknown, so the nearest strong echo must do
        reach_m = _GATE_CELLS * self.cell_m + _GATE_M
        gate_m = extra_m + np.arange(-reach_m, reach_m, self._step_m)
        return expected_m + self._peaks_m(self._profiles(aligned, gate_m), gate_m)

    def extra_paths_m(self, paths_m: Floats) -> Floats:
        """For each channel, how far beyond these paths its echo lies, when all its sweeps are summed in phase."""
        spectra = (self._aligned(paths_m) * self._carrier(paths_m)[..., None]).sum(axis=0)
        gate_m = np.linspace(-self.cell_m, self.cell_m, 129)
        return self._peaks_m(self._profiles(spectra, gate_m), gate_m)

    def amplitudes(self, paths_m: Floats) -> Samples:
        """Each row's echo over these paths, with the phase that it has at the carrier."""
        return self._aligned(paths_m).mean(axis=-1)

    def focused(self, paths_m: Floats, extra_m: Floats) -> Samples:
        """Each row's echo at its channel's extra path beyond these, with their phase taken out."""
        return self.amplitudes(paths_m + extra_m) * self._carrier(paths_m)

    def _carrier(self, paths_m: Floats) -> Samples:
        return np.exp(2j * np.pi * self.carrier_turns_per_m * paths_m)

    def _aligned(self, paths_m: Floats) -> Samples:
        return self._samples * np.exp(2j * np.pi * paths_m[..., None] * self._offsets).astype(np.complex64)

    def _profiles(self, samples: Samples, paths_m: Floats) -> NDArray[np.float32]:
        return np.abs(samples @ np.exp(2j * np.pi * np.outer(self._offsets, paths_m)).astype(np.complex64))

    @staticmethod
    def _peaks_m(profiles: NDArray[np.float32], paths_m: Floats) -> Floats:
        """The top of the parabola through each profile's highest three samples."""
        top = profiles[..., 1:-1].argmax(axis=-1)[..., None] + 1
        before, at, after = (np.take_along_axis(profiles, top + step, -1)[..., 0].astype(float) for step in (-1, 0, 1))
        share = (after - before) / (2 * np.maximum(2 * at - before - after, 1e-300))
        return paths_m[top[..., 0]] + np.clip(share, -1, 1) * (paths_m[1] - paths_m[0])
