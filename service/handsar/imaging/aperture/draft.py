"""A coarser grid that still shows what a region's own would."""

import itertools

import numpy as np

from handsar.imaging.aperture.sampling import nyquist_step_m
from handsar_devices.model.arrays import Floats, Ints
from handsar_devices.model.region import Region
from handsar_devices.model.wall import Wall

# In Nyquist steps. Across, the spectrum's edge is set by the aperture's far corners, which carry little energy.
_WIDEST_ACROSS, _WIDEST_IN_DEPTH = 1.15, 1.0


def draft_strides(
    region: Region, antennas_m: Floats, turns_per_m: Floats, enough_voxels: int, wall: Wall | None = None
) -> Ints:
    """For each axis, the n of every n-th voxel: as few voxels as the aperture allows, down to about `enough_voxels`.

    `antennas_m`, shape (n, 6), are some so far. The scanner is expected to go on over the region's whole front.
    """
    strides, counts = np.ones(3, int), np.array(region.shape)
    widest = _widest_strides(region, antennas_m, turns_per_m, wall and wall.seen_from(region))
    while np.prod((counts - 1) // strides + 1) > enough_voxels and (strides + 1 <= widest).any():
        strides[np.argmin((strides + 1) / widest)] += 1
    return strides


def strided(region: Region, strides: Ints) -> Region:
    shape = (np.array(region.shape) - 1) // strides + 1
    return Region(
        region.min_m, region.min_m + (shape - 1) * strides * region.step_m, shape, region.turn, region.origin_m
    )


def _widest_strides(region: Region, antennas_m: Floats, turns_per_m: Floats, wall: Wall | None) -> Floats:
    offsets_m, half_m = region.offsets_m(antennas_m.reshape(-1, 3)).reshape(-1, 6), region.size_m / 2
    middle_m = offsets_m.reshape(-1, 3).mean(axis=0)
    is_depth = np.arange(3) == np.argmax(np.abs(middle_m) - half_m)
    front_m = np.where(is_depth, middle_m, np.array(list(itertools.product((-1, 0, 1), repeat=3))) * half_m)
    cell_m = nyquist_step_m(np.concatenate([offsets_m, np.tile(front_m, 2)]), turns_per_m, np.zeros(3), wall)
    widest_m = cell_m * np.where(is_depth, _WIDEST_IN_DEPTH, _WIDEST_ACROSS)
    return np.clip(widest_m / np.maximum(region.step_m, 1e-12), 1, region.shape)
