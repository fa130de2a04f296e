"""Channels' gains and phases from any scene: those that make the channels' images agree."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.calibration.sweeps import Sweeps
from handsar.imaging.hhffbpa.direct import backproject_points
from handsar.imaging.volume import Volume
from handsar_devices.model.arrays import Samples
from handsar_devices.model.scan import Scan

_BRIGHT_VOXELS = 4096


class ChannelFit(NamedTuple):
    """Each channel's complex gain, and the agreement of their images without and with it.

    Agreement is the energy of the mean image over the mean energy of the images, which is 1 if they are the same.
    """

    gains: Samples
    agreement_before: float
    agreement_after: float


def fit_channels(scan: Scan, sweeps: Sweeps, volume: Volume) -> ChannelFit:
    """Fits on half of the volume's brightest voxels, and measures the agreement on the other half."""
    bright = np.argsort(np.abs(volume.values).ravel())[-_BRIGHT_VOXELS:]
    points_m = volume.region.points_m(np.sort(bright))
    images = np.array([backproject_points(scan.select(rows), points_m) for rows in sweeps.rows.T], np.complex128)
    fitted, unseen = images[:, ::2], images[:, 1::2]
    gains = np.linalg.eigh(fitted @ fitted.conj().T)[1][:, -1]
    return ChannelFit(gains, _agreement(unseen), _agreement(unseen / np.where(gains == 0, 1, gains)[:, None]))


def _agreement(images: NDArray[np.complex128]) -> float:
    return float(np.mean(np.abs(images.mean(axis=0)) ** 2) / max(np.mean(np.abs(images) ** 2), 1e-300))
