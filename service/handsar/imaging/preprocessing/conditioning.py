"""What happens to samples before they are imaged: background, leakage, window and weights.

Every step depends only on a row and the rows before it, so batching never changes the result. The one exception is the
fit of a wall's face, which also learns from the later rows of a batch.
"""

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.options import Options, Window
from handsar.imaging.preprocessing.density import DensityWeights
from handsar.imaging.preprocessing.surface import SurfaceEcho
from handsar.imaging.vectors.simd import kernel
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats, Ints, Samples
from handsar_devices.model.band_parts import find_parts
from handsar_devices.model.wall import Wall

_LEAKAGE_REJECTION_DB = 60.0
_MAX_LEAKAGE_CELLS = 256
_KAISER_BETA = 4.0
_TUKEY_TAPERED_SHARE = 0.5


class Conditioner:
    """Applies `options` to one scan's rows, which must come in order and in whole sweeps."""

    def __init__(self, options: Options, turns_per_m: Floats, centre_m: Floats, wall: Wall | None = None) -> None:
        check_background(options, has_face=wall is not None)
        self._surface = SurfaceEcho(wall, turns_per_m) if wall and options.background == "surface" else None
        wavelength_m = 2 / float(turns_per_m.min() + turns_per_m.max())
        self._background = RunningBackground(len(turns_per_m), wavelength_m) if options.background == "mean" else None
        self._leakage = leakage_basis(turns_per_m, options.leakage_range_m) if options.leakage_range_m else None
        self._window = range_window(options.window, turns_per_m) if options.window != "none" else None
        self._density = DensityWeights(centre_m, wavelength_m) if options.weighting == "density" else None

    @property
    def scale(self) -> float:
        """By which to multiply the image of all the samples so far."""
        return 1.0 if self._density is None else self._density.scale

    def __call__(self, samples: Samples, tx_m: Floats, rx_m: Floats, channel: Ints) -> Samples:
        """The conditioned samples. The given ones are left as they are."""
        parts = find_parts(samples, channel)
        if self._surface is not None:
            samples = self._surface.remove(samples, tx_m, rx_m, channel, parts)
        if self._background is not None:
            samples = self._background.remove(samples, (tx_m + rx_m) / 2, channel)
        if self._leakage is not None:
            whole = parts.join(samples) if parts else samples
            leakage = (whole @ self._leakage.conj().T) @ self._leakage
            samples = samples - (parts.split(leakage) if parts else leakage)
        if self._window is not None:
            samples = samples * self._window
        if self._density is not None and parts:
            # Each frequency is measured once in a slow sweep, so its parts share one weight.
            weights = self._density(parts.middle(tx_m), parts.middle(rx_m), parts.channel(channel))
            samples = samples * weights[parts.whole, None]
        elif self._density is not None:
            samples = samples * self._density(tx_m, rx_m, channel)[:, None]
        return samples


def check_background(options: Options, *, has_face: bool) -> None:
    if options.background == "surface" and not has_face:
        raise InputError(
            "background 'surface' removes the echo of a wall's face, and this scan has no wall: give a material or "
            "a permittivity. With the antennas in contact, use background 'mean'"
        )


def range_window(name: Window, turns_per_m: Floats) -> NDArray[np.float32]:
    """A taper with a mean of 1, laid over the band by frequency, so that steps may be uneven."""
    span = np.ptp(turns_per_m)
    # From -1 to 1 over the band and half a step beyond each end, so that no frequency is wasted.
    x = (2 * (turns_per_m - turns_per_m.min()) / (span or 1) - 1) * (1 - 1 / len(turns_per_m))
    taper = {
        "none": np.ones_like(x),
        "hann": 0.5 + 0.5 * np.cos(np.pi * x),
        "hamming": 0.54 + 0.46 * np.cos(np.pi * x),
        "blackman": 0.42 + 0.5 * np.cos(np.pi * x) + 0.08 * np.cos(2 * np.pi * x),
        "kaiser": np.i0(_KAISER_BETA * np.sqrt(1 - x**2)),
        "tukey": np.sin(np.pi / 2 * np.minimum((1 - np.abs(x)) / _TUKEY_TAPERED_SHARE, 1)) ** 2,
    }[name]
    return (taper / taper.mean()).astype(np.float32)


def leakage_basis(turns_per_m: Floats, range_m: float) -> Samples:
    """Orthonormal rows that span every echo from within `range_m` of the antenna."""
    cells = 2 * range_m * float(np.ptp(turns_per_m))
    if cells <= _MAX_LEAKAGE_CELLS:
        echoes = np.exp(-2j * np.pi * np.outer(np.linspace(0, 2 * range_m, int(4 * cells) + 8), turns_per_m))
        _, strengths, basis = np.linalg.svd(echoes, full_matrices=False)
        basis = basis[strengths > strengths[0] * 10 ** (-_LEAKAGE_REJECTION_DB / 20)]
        if len(basis) < len(turns_per_m):
            return basis.astype(np.complex64)
    raise InputError(
        f"leakage_range_m of {range_m:g} m is too long for {len(turns_per_m)} frequencies over this band, and would "
        "remove the scene too; shorten it, or use background 'mean'"
    )


class RunningBackground:
    """Subtracts each channel's mean so far: whatever stays the same while the scanner moves."""

    def __init__(self, frequency_count: int, wavelength_m: float) -> None:
        self._wavelength_m = wavelength_m
        self._means = np.zeros((0, frequency_count), np.complex128)
        self._counts = np.zeros(0)
        self._counted_at_m = np.zeros((0, 3))

    def remove(self, samples: Samples, midpoints_m: Floats, channel: Ints) -> Samples:
        if (new := int(channel.max()) + 1 - len(self._counts)) > 0:
            self._means = np.pad(self._means, ((0, new), (0, 0)))
            self._counts = np.pad(self._counts, (0, new))
            self._counted_at_m = np.pad(self._counted_at_m, ((0, new), (0, 0)), constant_values=np.inf)
        samples = samples.copy()
        _subtract_means(
            samples, midpoints_m, channel, self._wavelength_m / 4, self._means, self._counts, self._counted_at_m
        )
        return samples


@kernel
def _subtract_means(
    samples: Samples,
    midpoints_m: Floats,
    channels: Ints,
    least_move_m: float,
    means: NDArray[np.complex128],
    counts: Floats,
    counted_at_m: Floats,
) -> None:
    for row, channel in enumerate(channels):
        moved_m2 = 0.0
        for axis in range(3):
            moved_m2 += (midpoints_m[row, axis] - counted_at_m[channel, axis]) ** 2
        # At rest the scene is constant too, and must not pass for background.
        share = 0.0
        if moved_m2 >= least_move_m**2:
            counts[channel] += 1
            share = 1 / counts[channel]
            for axis in range(3):
                counted_at_m[channel, axis] = midpoints_m[row, axis]
        for column in range(samples.shape[1]):
            means[channel, column] += share * (samples[row, column] - means[channel, column])
            samples[row, column] -= means[channel, column]
