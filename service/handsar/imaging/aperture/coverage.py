"""Where the aperture has been sampled finely enough, and the resolution that it gives."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from handsar.imaging.aperture.shape import fit_frame
from handsar_devices.model.arrays import Floats
from handsar_devices.model.pace import widest_step_m
from handsar_devices.model.region import Region
from handsar_devices.model.wall import Wall, rays

MAX_MAP_SIDE = 320
CELLS_PER_SPACING = 3
THIN_ABOVE_PLACES = 20_000
FIT_PLACES = 4_000
AMPLE_SHARE = 2 / 3
SNAP_COSINE = np.cos(np.radians(20))


class Cell(IntEnum):
    UNSWEPT = 0
    GAP = 1
    COVERED = 2


@dataclass(frozen=True, eq=False)
class CoverageMap:
    """The aperture seen from behind the scanner, laid on a plane.

    `axes` holds three world directions as rows: the map's right, its up, and forward to the region. A world point p
    lies at `axes[:2] @ p` on the map, and `cells[i, j]` starts at `corner_m + (i, j) * cell_m`. `target_m` holds two
    corners of the rectangle in front of the region, and `share` is the part of it that is covered. `resolution_m` is
    along the three axes, and infinite where there is none. `plane_m` is where the aperture lies along forward;
    None if it curves too far round the region to have one. It `is_aside` if its middle is not in front of the region.
    """

    axes: Floats
    corner_m: Floats
    cell_m: float
    cells: NDArray[np.uint8]
    target_m: Floats
    share: float
    spacing_m: float
    resolution_m: Floats
    plane_m: float | None = None
    is_aside: bool = False
    facing: Floats | None = None  # the way that the front view should look, if not forward

    @property
    def note(self) -> str:
        """What a low share means for the image. It is no warning: a scan from afar or from one side may be sound."""
        if self.share >= AMPLE_SHARE:
            return ""
        share = f"{int(100 * self.share)} %"
        if self.is_aside:
            return (
                f"The region was seen from one side: the scanner covered {share} of the area in front of it. Small and "
                "round objects show from there, but a flat one only if it faces the scanner."
            )
        return (
            f"Only {share} of the area in front of the region was swept closely enough. Behind the rest, objects may "
            "be faint or absent."
        )


class Coverage:
    """The places measured so far. It keeps one for each cell of its map, so its cost does not grow with the scan."""

    def __init__(self, frequencies_hz: Floats, wave_speed_m_s: float) -> None:
        self.shortest_wavelength_m = wave_speed_m_s / frequencies_hz.max()
        self._mean_wavelength_m = wave_speed_m_s / frequencies_hz.mean()
        bandwidth_hz = np.ptp(frequencies_hz)
        self._range_resolution_m = wave_speed_m_s / (2 * bandwidth_hz) if bandwidth_hz else np.inf
        self.places_m = np.empty((0, 3))

    def update(self, new_places_m: Floats, region: Region, wall: Wall | None = None) -> CoverageMap:
        """Add places, shape (n, 3), each midway between a transmitter and its receiver, and map all of them."""
        places_m = np.concatenate([self.places_m, new_places_m])
        some_m = places_m[:: len(places_m) // FIT_PLACES + 1]
        axes = _map_axes(some_m, region.centre_m) if wall is None else wall.directions * [[-1], [1], [1]]
        half_m = np.abs(axes[:2] @ region.directions.T) @ region.size_m / 2
        spacing_m = widest_step_m(self.shortest_wavelength_m, half_m.max(), _standoff_m(some_m, region, axes, wall))

        target_m = axes[:2] @ region.centre_m + np.array([-half_m, half_m])
        flat_m = axes[:2] @ places_m.T
        low_m, high_m = np.minimum(flat_m.min(axis=1), target_m[0]), np.maximum(flat_m.max(axis=1), target_m[1])
        cell_m = max(spacing_m / CELLS_PER_SPACING, (high_m - low_m).max() / (MAX_MAP_SIDE - 2))
        corner_m = np.floor(low_m / cell_m) * cell_m

        def cell_of(points_m: Floats) -> NDArray[np.intp]:
            return ((points_m - corner_m[:, None]) / cell_m).astype(np.intp)

        latest = np.full(cell_of(high_m[:, None])[:, 0] + 1, -1)
        latest[tuple(cell_of(flat_m))] = np.arange(len(places_m))
        self.places_m = places_m[latest[latest >= 0]] if len(places_m) > THIN_ABOVE_PLACES else places_m

        target = tuple(slice(first, last + 1) for first, last in cell_of(target_m.T))
        spacing_cells = max(round(spacing_m / cell_m), 2)
        cells = _classify(latest >= 0, spacing_cells, target)
        is_thin = 2 * half_m < spacing_m
        if is_thin.sum() == 1:  # a section needs one stroke along it, however that wanders
            along = int(is_thin.argmin())
            covered = _closed(latest.max(axis=1 - along) >= 0, spacing_cells)[target[along]]
        else:
            covered = cells[target] == Cell.COVERED
        share = float(covered.mean())
        is_aside = bool((np.abs(np.median(flat_m, axis=1) - target_m.mean(axis=0)) > half_m)[~is_thin].any())
        resolution_m = self._resolution_m(some_m, region.centre_m, axes, wall)
        along_m = some_m @ axes[2]
        plane_m = float(along_m.mean()) if 2 * along_m.std() < region.centre_m @ axes[2] - along_m.mean() else None
        facing = _facing(some_m, region)
        return CoverageMap(
            axes, corner_m, float(cell_m), cells, target_m, share, spacing_m, resolution_m, plane_m, is_aside, facing
        )

    def _resolution_m(self, places_m: Floats, centre_m: Floats, axes: Floats, wall: Wall | None) -> Floats:
        """Across, half a wavelength over the span of sines that the region's centre sees; in depth, c / 2Bn."""
        lengths_m, gradients = rays(places_m, centre_m, wall)
        distance_m = np.maximum(lengths_m, self.shortest_wavelength_m)
        span = np.ptp(axes[:2] @ gradients.T * (lengths_m / distance_m), axis=1)
        index = 1.0 if wall is None else wall.index_at(wall.depths_m(centre_m))
        with np.errstate(divide="ignore"):
            across_m = self._mean_wavelength_m / (2 * span)
        across_m[across_m > distance_m.mean()] = np.inf
        return np.append(across_m, self._range_resolution_m / index)


def _facing(places_m: Floats, region: Region) -> Floats | None:
    """A plane that the scanner kept well off, as the ground below a flight, is seen from the scanner's side."""
    if region.shape.count(1) != 1:
        return None
    normal = region.directions[region.shape.index(1)]
    ways = (way for way in (normal, -normal) if ((region.centre_m - places_m) @ way).min() > region.size_m.max() / 2)
    return next(ways, None)


def _standoff_m(places_m: Floats, region: Region, axes: Floats, wall: Wall | None) -> float:
    """To the region's centre, as it looks from the air: a wall brings it nearer, as water does a fish."""
    standoff_m = float(np.median(np.abs((region.centre_m - places_m) @ axes[2])))
    if wall is None:
        return standoff_m
    return standoff_m - float(
        wall.spans_m(wall.depths_m(region.centre_m)) @ (1 - np.power(wall.layer_permittivity, -0.5))
    )


def _map_axes(places_m: Floats, centre_m: Floats) -> Floats:
    """Right, up and forward. Forward is a world axis unless the aperture is clearly a sheet at a slant to them."""
    forward = centre_m - places_m.mean(axis=0)
    variances, directions = np.linalg.eigh(np.cov(places_m.T, bias=True))
    normal = directions[:, 0] * (1 if directions[:, 0] @ forward >= 0 else -1)
    is_sheet = (
        variances[1] > max(9 * variances[0], variances[2] / 16)
        and normal @ forward > np.linalg.norm(forward) / 2
        and fit_frame(places_m, forward, 0)[1]  # one stroke that bends lies in a plane too
    )
    if is_sheet:
        forward = normal
    else:
        # Along an axis on which the places lie to both sides of the region, their mean says nothing of a direction.
        clear_m = np.maximum(np.abs(forward) - places_m.std(axis=0), 0)
        forward = np.sign(forward) * clear_m if clear_m.any() else np.array([0.0, 0.0, 1.0])
    nearest = np.abs(forward).argmax()
    if not is_sheet or abs(forward[nearest]) > SNAP_COSINE:
        forward = np.eye(3)[nearest] * (1 if forward[nearest] >= 0 else -1)
    right = np.cross(forward, (0, 0, 1) if nearest == 1 else (0, 1, 0))
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(right, forward), forward])


def _closed(visited: NDArray[np.bool_], spacing_cells: int) -> NDArray[np.bool_]:
    inner = (slice(spacing_cells, -spacing_cells),) * visited.ndim
    return ndimage.grey_closing(np.pad(visited, spacing_cells), size=spacing_cells)[inner]


def _classify(visited: NDArray[np.bool_], spacing_cells: int, target: tuple[slice, ...]) -> NDArray[np.uint8]:
    """A cell is covered unless it lies in an empty square wider than the spacing.

    In front of the region a gap has cover on two opposite sides. Elsewhere it needs all four, or every wobble of the
    aperture's rim would be one.
    """
    covered = _closed(visited, spacing_cells)
    across, upright = (
        np.logical_or.accumulate(covered, axis) & np.flip(np.logical_or.accumulate(np.flip(covered, axis), axis), axis)
        for axis in (0, 1)
    )
    gap = across & upright
    gap[target] = (across | upright)[target]
    return np.select([covered, gap], [Cell.COVERED, Cell.GAP], Cell.UNSWEPT).astype(np.uint8)
