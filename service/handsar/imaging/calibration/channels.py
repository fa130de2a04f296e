"""Channels' gains and phases from any scene: those that make the channels' images agree."""

from typing import NamedTuple

import numpy as np

from handsar.imaging.calibration.sweeps import Sweeps
from handsar.imaging.calibration.validation import NEGLIGIBLE, Complex, holds, stretches, unevenness
from handsar.imaging.hhffbpa.direct import backproject_points
from handsar.imaging.volume import Volume
from handsar_devices.model.scan import Scan

_BRIGHT_VOXELS = 4096


class ChannelFit(NamedTuple):
    """Each channel's complex gain, and the agreement of their images without and with it.

    Agreement is the energy of the mean image over the mean energy of the images, which is 1 if they are the same.
    The gains are `confirmed` if they raise it too in each stretch of the scan, when fitted without that stretch.
    They do not `matter` if they hardly differ.
    """

    gains: Complex
    agreement_before: float
    agreement_after: float
    confirmed: bool
    matter: bool


def fit_channels(scan: Scan, sweeps: Sweeps, volume: Volume) -> ChannelFit:
    """Fits on half of the volume's brightest voxels, and measures the agreement on the other half."""
    bright = np.argsort(np.abs(volume.values).ravel())[-_BRIGHT_VOXELS:]
    points_m = volume.region.points_m(np.sort(bright))
    parts = np.array(
        [
            [backproject_points(scan.select(rows), points_m) for rows in sweeps.rows[stretch].T]
            for stretch in stretches(len(sweeps.rows))
        ],
        np.complex128,
    )
    images = parts.sum(axis=0)
    gains, unseen = _gains(images[:, ::2]), images[:, 1::2]
    before, after = _agreement(unseen), _agreement(unseen / gains[:, None])
    others = np.array([_gains(images - part) for part in parts])
    energies = np.sum(np.abs(parts) ** 2, axis=(1, 2))
    agreements = np.array(
        [[_agreement(part), _agreement(part / each[:, None])] for part, each in zip(parts, others, strict=True)]
    )
    misfits = (1 - agreements.T) * energies / max(energies.mean(), 1e-300)
    return ChannelFit(gains, before, after, after > before and holds(*misfits), unevenness(gains) > NEGLIGIBLE)


def _gains(images: Complex) -> Complex:
    gains = np.linalg.eigh(images @ images.conj().T)[1][:, -1]
    return np.where(gains == 0, 1, gains)


def _agreement(images: Complex) -> float:
    return float(np.mean(np.abs(images.mean(axis=0)) ** 2) / max(np.mean(np.abs(images) ** 2), 1e-300))
