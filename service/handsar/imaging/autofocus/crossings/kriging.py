"""What each tie should have measured, told from its neighbours by kriging.

Near a tie, every point q of the scene sends a plane wave. With the carrier to the centre c taken out, that wave's
spatial frequency is f / c0 (e_q - e_c), where e are unit vectors to the antennas. The covariance of two rows is the
mean over such waves, so it assumes only roughly where the scene is, and nothing of what it is.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from handsar.imaging.autofocus.crossings.ties import NEIGHBOURS, OTHER_PASS_CELLS, Ties
from handsar.imaging.autofocus.crossings.track import Track
from handsar.imaging.autofocus.crossings.wave_sums import Lanes, add_spectrum, fill_waves, from_lanes, in_lanes, krige
from handsar.imaging.vectors.simd import LANES
from handsar.imaging.volume import Volume
from handsar_devices.model.arrays import Floats, Ints, Samples, phasors

_BRIGHT_POINTS, _EVEN_POINTS = 40, 23
_EVEN_SHARE, _EVEN_REACH = 0.2, 1.4  # of the power, and of the region's size: echoes may come from beside it
_MIRROR_SHARE, _MIRROR_RANGES = 0.1, 100
_EVEN_STEPS = 1.1673039782614187 ** -np.arange(1, 5)  # Roberts' sequence, which spreads points evenly in 4-D
_SPECTRUM_FLOOR = 0.3  # of the mean
_SLOPE_STEP_CELLS, _STENCIL = 0.02, np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])


class Scene(NamedTuple):
    """Points that stand for where echoes come from, each with a frequency and a share of the power."""

    points_m: Floats
    turns_per_m: Floats
    powers: Floats


class Prediction(NamedTuple):
    """samples : (ties, bands).
    slopes : (ties, bands, 3), of the measured samples by the tie's true place, per metre.
    likeness : (ties, neighbours), the expected correlation of each neighbour with its tie.
    shares : (ties, neighbours), of the prediction that each neighbour gives; they add up to 1.
    """

    samples: Samples
    slopes: Samples
    likeness: Samples
    shares: Floats


def scene_of(blurred: Volume, track: Track) -> Scene:
    """Mostly drawn by the brightness of an image, which need not be sharp.

    One far point stands for a wall or a table behind the object, whose mirror echo is often the strongest at the rim.
    """
    region, count = blurred.region, _BRIGHT_POINTS + _EVEN_POINTS
    spread = (0.5 + np.outer(np.arange(count), _EVEN_STEPS)) % 1
    power = np.abs(blurred.values).astype(np.float64) ** 2
    voxels = np.array([_drawn(power, shares) for shares in spread[:_BRIGHT_POINTS, :3]])
    even_m = (spread[_BRIGHT_POINTS:, :3] - 0.5) * _EVEN_REACH * region.size_m
    mirror_m = -_MIRROR_RANGES * np.linalg.norm(track.midpoints_m[0]) * track.normal
    points_m = np.vstack([voxels * region.step_m - region.size_m / 2, even_m, mirror_m])
    shares, counts = [1 - _EVEN_SHARE - _MIRROR_SHARE, _EVEN_SHARE, _MIRROR_SHARE], [_BRIGHT_POINTS, _EVEN_POINTS, 1]
    turns_per_m = np.quantile(track.turns_per_m, [*spread[:, 3], 0.5])
    return Scene(points_m, turns_per_m, np.repeat(np.divide(shares, counts), counts))


class Kriging:
    """For some ties. It first learns which waves reach each: a flat object sends one, not all that it could.

    That is told by single passes, over which drift is too slow to matter, so it holds while the poses are corrected.
    `noise` below is the share of the samples' power that is taken to be no echo.
    """

    def __init__(self, track: Track, ties: Ties, scene: Scene) -> None:
        self.ties, self._waves = ties, _waves(in_lanes(track.antennas_m[ties.rows]), scene)
        powers = np.zeros_like(self._waves[:, :, 0]) + scene.powers[:, None].astype(np.float32)
        self._amplitudes = np.ones_like(powers)
        for around in (ties.neighbours[:, :NEIGHBOURS], ties.companions):
            samples, spectrum = in_lanes(track.samples[around]), np.zeros_like(powers)
            apart_m = track.travel_m[around] - track.travel_m[around[:, :1]]
            passes, scratch = in_lanes(apart_m / (OTHER_PASS_CELLS * track.cell_m)), _empty(1, len(scene.powers))
            for block, waves in enumerate(self._at(self._offsets_m(track, around))):
                add_spectrum(waves, samples[block], passes[block], scratch, spectrum[block])
            spectrum = spectrum.clip(0)
            powers *= (_SPECTRUM_FLOOR + spectrum / (spectrum.mean(axis=1, keepdims=True) + 1e-30)) ** 2
        self._amplitudes = np.sqrt(powers / powers.sum(axis=1, keepdims=True))

    def predict(self, track: Track, noise: float, around: Ints | None = None) -> Prediction:
        """From the rows `around` each tie, which by default are its neighbours."""
        step_m = _SLOPE_STEP_CELLS * track.cell_m
        told, likeness, weights = self._told(track, noise, around, step_m * _STENCIL)
        samples, shares = told[:, 0], (weights * likeness).real
        carrier = -2j * np.pi * track.turns_per_m[:, None] * track.sights(self.ties.rows)[:, None]
        slopes = (told[:, 1:4] - told[:, 4:]).swapaxes(1, 2) / (2 * step_m) + carrier * samples[..., None]
        return Prediction(samples, slopes, likeness, shares / shares.sum(axis=1, keepdims=True))

    def predict_beside(self, track: Track, noise: float, offsets_m: Floats) -> Samples:
        """Shape (ties, offsets, bands): what each tie would hold if it had truly been measured so far off."""
        paths_m = (track.sights(self.ties.rows) @ -offsets_m.T).astype(np.float32)
        carrier = phasors(paths_m[..., None] * track.turns_per_m.astype(np.float32))
        return self._told(track, noise, None, offsets_m)[0] * carrier

    def _told(self, track: Track, noise: float, around: Ints | None, beside_m: Floats) -> tuple[Samples, ...]:
        """Predictions at these offsets from each tie, and for the first the likeness and weights of the rows."""
        around = self.ties.neighbours if around is None else around
        samples, offsets_m = in_lanes(track.samples[around]), self._offsets_m(track, around)
        blocks, known, bands = samples.shape[:3]
        places_m = np.broadcast_to(np.tile(beside_m, 2)[..., None], (blocks, len(beside_m), 6, LANES))
        system, scratch = _empty(known + bands + 1, known), _empty(1, self._waves.shape[1])
        told, ties = _empty(blocks, len(beside_m), bands), _empty(blocks, 2, known)
        for block, waves in enumerate(self._at(np.concatenate([offsets_m, places_m], axis=1, dtype=np.float32))):
            krige(waves, samples[block], noise, system, scratch, told[block], ties[block])
        predicted, of_rows = (from_lanes(each, len(around)).view(np.complex64)[..., 0] for each in (told, ties))
        return predicted, of_rows[:, 0], of_rows[:, 1]

    def _offsets_m(self, track: Track, around: Ints) -> Lanes:
        return in_lanes(track.antennas_m[around] - track.antennas_m[self.ties.rows, None])

    def _at(self, offsets_m: Lanes) -> Iterator[Lanes]:
        """For one block of ties after another, so that they stay in the cache: the waves at these offsets."""
        waves = _empty(offsets_m.shape[1], self._waves.shape[1])
        for block in zip(offsets_m, self._waves, self._amplitudes, strict=True):
            fill_waves(*block, waves)
            yield waves


def _empty(*shape: int) -> Lanes:
    """Of complex numbers."""
    return np.empty((*shape, 2, LANES), np.float32)


def _waves(antennas_m: Lanes, scene: Scene) -> Lanes:
    """Shape (blocks, points, 6, LANES): each wave's turns for a metre that the transmitter or the receiver moves."""

    def ways(to_m: Lanes) -> Lanes:
        return to_m / np.sqrt(np.square(to_m).sum(axis=-2, keepdims=True) + 1e-18)

    ends_m, points_m = antennas_m.reshape(-1, 1, 2, 3, LANES), scene.points_m.astype(np.float32)[:, None, :, None]
    waves = (ways(ends_m) - ways(ends_m - points_m)).reshape(-1, len(points_m), 6, LANES)
    return waves * scene.turns_per_m.astype(np.float32)[:, None, None]


def _drawn(power: Floats, shares: Floats) -> list[int]:
    """A voxel by its power, one axis after another, so that evenly spread shares give evenly spread voxels."""
    voxel = []
    for share in shares:
        totals = np.cumsum(power.reshape(len(power), -1).sum(axis=1))
        voxel.append(int(np.searchsorted(totals, share * totals[-1])))
        power = power[voxel[-1]]
    return voxel
