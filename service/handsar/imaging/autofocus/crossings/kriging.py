"""What each tie should have measured, told from its neighbours by kriging.

Near a tie, every point q of the scene sends a plane wave. With the carrier to the centre c taken out, that wave's
spatial frequency is f / c0 (e_q - e_c), where e are unit vectors to the antennas. The covariance of two rows is the
mean over such waves, so it assumes only roughly where the scene is, and nothing of what it is.
"""

from typing import NamedTuple

import numpy as np

from handsar.imaging.autofocus.crossings.ties import NEIGHBOURS, OTHER_PASS_CELLS, Ties
from handsar.imaging.autofocus.crossings.track import Track, phasors, unit
from handsar.imaging.volume import Volume
from handsar_devices.model.arrays import Floats, Ints, Samples

_BRIGHT_POINTS, _EVEN_POINTS = 40, 24
_EVEN_SHARE, _EVEN_REACH = 0.2, 1.4  # of the power, and of the region's size: echoes may come from beside it
_EVEN_STEPS = 1.1673039782614187 ** -np.arange(1, 5)  # Roberts' sequence, which spreads points evenly in 4-D
_SPECTRUM_FLOOR = 0.3  # of the mean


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


def scene_of(blurred: Volume, turns_per_m: Floats) -> Scene:
    """Mostly drawn by the brightness of an image, which need not be sharp."""
    region, count = blurred.region, _BRIGHT_POINTS + _EVEN_POINTS
    spread = (0.5 + np.outer(np.arange(count), _EVEN_STEPS)) % 1
    power = np.abs(blurred.values).astype(np.float64) ** 2
    voxels = np.array([_drawn(power, shares) for shares in spread[:_BRIGHT_POINTS, :3]])
    even_m = (spread[_BRIGHT_POINTS:, :3] - 0.5) * _EVEN_REACH * region.size_m
    powers = np.repeat([(1 - _EVEN_SHARE) / _BRIGHT_POINTS, _EVEN_SHARE / _EVEN_POINTS], [_BRIGHT_POINTS, _EVEN_POINTS])
    points_m = np.vstack([voxels * region.step_m - region.size_m / 2, even_m])
    return Scene(points_m, np.quantile(turns_per_m, spread[:, 3]), powers)


class Kriging:
    """For some ties. It first learns which waves reach each: a flat object sends one, not all that it could.

    That is told by single passes, over which drift is too slow to matter, so it holds while the poses are corrected.
    `noise` below is the share of the samples' power that is taken to be no echo.
    """

    def __init__(self, track: Track, ties: Ties, scene: Scene) -> None:
        self.ties, self._waves = ties, _waves(track, ties.rows, scene)
        powers = np.tile(scene.powers, (len(ties.rows), 1))
        for around in (ties.neighbours[:, :NEIGHBOURS], ties.companions):
            samples, travel_m, waves = track.samples[around], track.travel_m[around], self._at(track, around)
            apart = np.abs(travel_m[:, None] - travel_m[..., None]) / (OTHER_PASS_CELLS * track.cell_m)
            products = samples @ _adjoint(samples) * np.maximum(1 - apart, 0).astype(np.float32)
            spectrum = np.sum(waves.conj() * (products @ waves), axis=1).real.clip(0)
            powers *= (_SPECTRUM_FLOOR + spectrum / (spectrum.mean(axis=1, keepdims=True) + 1e-30)) ** 2
        self._powers = (powers / powers.sum(axis=1, keepdims=True)).astype(np.float32)

    def predict(self, track: Track, noise: float, around: Ints | None = None) -> Prediction:
        """From the rows `around` each tie, which by default are its neighbours."""
        around = self.ties.neighbours if around is None else around
        weighted, covariance = self._covariance(track, around, noise)
        by_place = 2j * np.pi * (self._waves[..., :3] + self._waves[..., 3:])
        wanted = weighted @ np.concatenate([np.ones_like(by_place[..., :1]), by_place], axis=2).conj()
        weights = np.linalg.solve(covariance, wanted).conj()  # for the value, and for its three slopes
        told = track.samples[around].swapaxes(1, 2) @ weights
        samples, shares = told[..., 0], (weights[..., 0] * wanted[..., 0]).real
        carrier = -2j * np.pi * track.turns_per_m[:, None] * track.sights(self.ties.rows)[:, None]
        slopes = told[..., 1:] + carrier.astype(np.complex64) * samples[..., None]
        return Prediction(samples, slopes, wanted[..., 0], shares / shares.sum(axis=1, keepdims=True))

    def predict_beside(self, track: Track, noise: float, offsets_m: Floats) -> Samples:
        """Shape (ties, offsets, bands): what each tie would hold if it had truly been measured so far off."""
        weighted, covariance = self._covariance(track, self.ties.neighbours, noise)
        amplitudes = _adjoint(weighted) @ np.linalg.solve(covariance, track.samples[self.ties.neighbours])
        offsets_m, sights = offsets_m.astype(np.float32), track.sights(self.ties.rows).astype(np.float32)
        waves = phasors(np.tile(offsets_m, 2) @ self._waves.swapaxes(1, 2))
        return waves @ amplitudes * phasors((sights @ -offsets_m.T)[..., None] * track.turns_per_m.astype(np.float32))

    def _covariance(self, track: Track, around: Ints, noise: float) -> tuple[Samples, Samples]:
        waves = self._at(track, around)
        weighted = waves * self._powers[:, None]
        return weighted, weighted @ _adjoint(waves) + noise * np.eye(around.shape[1], dtype=np.float32)

    def _at(self, track: Track, around: Ints) -> Samples:
        """Shape (ties, around, points): the waves at the rows about each tie, at which they are all 1."""
        offsets_m = (track.antennas_m[around] - track.antennas_m[self.ties.rows, None]).astype(np.float32)
        return phasors(offsets_m @ self._waves.swapaxes(1, 2))


def _adjoint(matrices: Samples) -> Samples:
    return matrices.conj().swapaxes(1, 2)


def _waves(track: Track, rows: Ints, scene: Scene) -> Floats:
    """Shape (rows, points, 6): each wave's turns for a metre that the transmitter or the receiver moves."""
    antennas_m = track.antennas_m[rows].reshape(-1, 1, 2, 3).astype(np.float32)
    waves = unit(antennas_m) - unit(antennas_m - scene.points_m[:, None].astype(np.float32))
    return waves.reshape(-1, len(scene.powers), 6) * scene.turns_per_m[:, None].astype(np.float32)


def _drawn(power: Floats, shares: Floats) -> list[int]:
    """A voxel by its power, one axis after another, so that evenly spread shares give evenly spread voxels."""
    voxel = []
    for share in shares:
        totals = np.cumsum(power.reshape(len(power), -1).sum(axis=1))
        voxel.append(int(np.searchsorted(totals, share * totals[-1])))
        power = power[voxel[-1]]
    return voxel
