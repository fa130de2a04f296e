"""What should make a reader doubt an image, judged from the image and from a bounded sample of its rows.

The self-check says whether the arithmetic is right. This says whether the data can carry a picture at all.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from handsar.imaging.aperture.sampling import nearest_ranges_m, nyquist_step_m, unambiguous_range_m
from handsar.imaging.aperture.shape import enclosure_m
from handsar.imaging.hhffbpa.direct import backproject_points
from handsar.imaging.vectors.rows import Rows
from handsar.imaging.vectors.simd import kernel, sum_of_squares
from handsar_devices.model.arrays import LIGHT_SPEED_M_S, Floats, Samples
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan
from handsar_devices.model.wall import Wall, rays

_MOST_ROWS, _MOST_SAMPLES = 1024, 2**19
_REJUDGED_GROWTH = 1.1
_GRID_TOLERANCE = 1.5  # the bound is set by the aperture's far corners, which carry little of the energy
_BLOCK = 64
_FACE_WAVELENGTHS = 0.15  # a depth of less is at the face
_FEWEST_ROWS = 8  # with fewer, chance makes them agree
_FALSE_ALARMS = 1e-4  # how often noise may pass for an echo
_AGREEMENT, _FEWEST_AGREEING = 0.6, 4  # of the sum of magnitudes; rows
_ECHO_GAIN = 6  # of a row's power by adding its frequencies in phase: noise gains 2 or 3
_MOST_CLIPPED_SHARE = 0.01  # of the rows
_LEAST_SPANNED_SHARE, _FEWEST_CELLS = 0.25, 20
_MOST_HOLE_SHARE, _HOLE_RADIUS_SHARE, _HOLE_PROBES = 0.15, 0.08, 12
_GHOST_DB, _MAINLOBE_CELLS, _MOST_GHOST_CELLS, _GHOST_FREQUENCIES = -11.0, 3, 48, 32


@dataclass(frozen=True)
class Agreement:
    """How far apart two passes over one place put the scanner: rms along the line of sight, over so many ties.

    Unless a fit has explained it, a large mismatch is only known to be `at_least` this.
    """

    ties: int
    mismatch_m: float
    tolerated_m: float
    at_least: bool = False
    corrected: bool = False

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.mismatch_m <= self.tolerated_m:
            return ()
        remedy = "Use the autofocused image" if self.corrected else "With cross strokes, autofocus can correct drift"
        return (
            f"The poses disagree by {'at least ' * self.at_least}{1e3 * self.mismatch_m:.2g} mm where the scanner "
            f"crossed its own path, and a sharp image allows {1e3 * self.tolerated_m:.2g} mm. {remedy}. Check the "
            "tracker and the calibration too.",
        )


class Evidence:
    """An even sample of the rows so far, which is the same however they were grouped."""

    def __init__(
        self, region: Region, turns_per_m: Floats, clip_level: float | None = None, wall: Wall | None = None
    ) -> None:
        self._wall = wall and wall.seen_from(region)
        self._region, self._turns_per_m, self._clip_level = region, turns_per_m, clip_level
        self._most = min(_MOST_ROWS, max(_MOST_SAMPLES // len(turns_per_m), 32))
        self._rng, self._count = np.random.default_rng(0), 0
        raw, samples = np.empty((2, self._most, len(turns_per_m)), np.complex64)
        self._stores: list[np.ndarray] = [raw, samples, np.empty((self._most, 6))]
        self._raw, self._samples, self.antennas_m = (store[:0] for store in self._stores)
        self._ranks = np.empty(0)
        self._of_region, self._judged_count = list[str](), 0

    def add(self, raw: Samples, rows: Rows) -> None:
        """`raw` are the rows' samples as they were measured."""
        self._count += len(raw)
        ranks = np.concatenate([self._ranks, self._rng.random(len(raw))])
        kept = np.argpartition(ranks, min(self._most, len(ranks)) - 1)[: self._most]
        new, held = kept[kept >= len(self._ranks)], min(len(ranks), self._most)
        is_free = np.ones(held, bool)
        is_free[kept[kept < len(self._ranks)]] = False
        taken, self._ranks = new - len(self._ranks), ranks[:held].copy()
        self._ranks[is_free] = ranks[new]
        columns: list[np.ndarray] = [raw, rows.samples, rows.antennas_m]
        for store, added in zip(self._stores, columns, strict=True):
            store[:held][is_free] = added[taken]
        self._raw, self._samples, self.antennas_m = (store[:held] for store in self._stores)

    def region_warnings(self) -> list[str]:
        """The ones that do not need the image. They change slowly, so they are judged anew only as the rows grow."""
        if self._count > _REJUDGED_GROWTH * self._judged_count:
            self._of_region, self._judged_count = self._judge_region(), self._count
        return self._of_region.copy()

    def warnings(self, values: Samples, scale: float = 1.0) -> list[str]:
        """Each with what to do. `values` is the image of the rows, times `scale`."""
        if not self._count:
            return []
        brightest = np.unravel_index(_brightest(values.reshape(-1)), values.shape)
        peak, point_m = (
            abs(complex(values[brightest])) / scale,
            brightest * self._region.step_m - self._region.size_m / 2,
        )
        of_image = list(self._face(peak, point_m)) or list(self._noise(peak, point_m))
        return [*(of_image or self._edge(brightest)), *self._clipping(), *self._coverage(), *self._judge_region()]

    def _judge_region(self) -> list[str]:
        return [*self._coarse_grid(), *self._far_region()]

    @property
    def _cell_m(self) -> Floats:
        return nyquist_step_m(self.antennas_m, self._turns_per_m, np.zeros(3), self._wall)

    def _paths_m(self, point_m: Floats) -> Floats:
        return rays(self.antennas_m.reshape(-1, 2, 3), point_m, self._wall)[0].sum(axis=1)

    def _face(self, peak: float, point_m: Floats) -> Iterator[str]:
        if peak and self._wall and abs(self._wall.depths_m(point_m)) < _FACE_WAVELENGTHS / self._turns_per_m.max():
            yield (
                "The brightest echo is the wall's own face, which can hide what lies behind it. Choose the background "
                "'surface'; if that is chosen, check the poses and the face."
            )

    def _noise(self, peak: float, point_m: Floats) -> Iterator[str]:
        """Split the rows at random in two halves. Their difference has, on average, the sum of the rows' own powers."""
        if not peak:
            yield "The image is empty: every sample is zero. Check that the radar is transmitting, and scan again."
            return
        paths_m = self._paths_m(point_m)
        shares = np.sum(self._samples * np.exp(2j * np.pi * np.outer(paths_m, self._turns_per_m)), axis=1)
        powers, in_phase = np.abs(shares) ** 2, self._count * np.abs(shares).mean()
        difference = self._count * float(powers.mean())
        range_gain = powers @ powers / (powers @ np.sum(np.abs(self._samples) ** 2, axis=1) + 1e-300)
        if peak > _AGREEMENT * in_phase and peak**2 > _FEWEST_AGREEING * difference and range_gain > _ECHO_GAIN:
            # Under a narrow beam few rows see the voxel, and their power is echo. Go by the mean magnitude (Rayleigh).
            difference = min(difference, 4 / np.pi * in_phase**2 / self._count)
        # The most that rows of random phase reach in any of the voxels.
        chance = self._count * (1 - (_FALSE_ALARMS / self._region.voxels) ** (1 / max(self._count - 1, 1)))
        if self._count >= _FEWEST_ROWS and peak**2 < chance * difference:
            fault, remedy = "Nothing stands above the noise", "the radar sees the object"
            if range_gain > _ECHO_GAIN:
                fault, remedy = "The echoes add up poorly", "the material or wave speed is right"
            yield (
                f"{fault}: two halves of the data disagree even on the brightest voxel. Check that {remedy}, that the "
                "poses are right and that the region holds the object."
                + " The antennas' coupling can also hide it: choose the background 'surface'."
                * (self._wall is not None)
            )

    def _edge(self, voxel: tuple[np.intp, ...]) -> Iterator[str]:
        region = self._region
        faces = [
            f"{'lowest' if at == 0 else 'highest'} {axis}"
            for axis, at, count, cells in zip("xyz", voxel, region.shape, region.size_m / self._cell_m, strict=True)
            if at in (0, count - 1) and count > 2 and cells > 2
        ]
        if faces:
            yield (
                f"The brightest echo lies on the region's edge, at its {' and '.join(faces)}, so it may come from "
                "outside. Extend the region that way."
            )

    def _clipping(self) -> Iterator[str]:
        parts = self._raw.view(np.float32)
        level = self._clip_level or _evident_clip_level(parts)
        if level and (share := np.mean(np.abs(parts).max(axis=1) >= level)) > _MOST_CLIPPED_SHARE:
            yield (
                f"The receiver clipped in {share:.0%} of the rows, which makes false echoes. Lower its gain or move "
                "back, and scan again."
            )

    def _coverage(self) -> Iterator[str]:
        region, places_m = self._region, (self.antennas_m[:, :3] + self.antennas_m[:, 3:]) / 2
        depth = np.argmax(np.abs(places_m.mean(axis=0)) / (region.size_m / 2 + self._cell_m.min()))
        across = [axis for axis in range(3) if axis != depth and region.shape[axis] > 1]
        inside_m = enclosure_m(self.antennas_m.reshape(-1, 3))
        if not across or (inside_m is not None and (np.abs(inside_m.sum(axis=0)) <= np.ptp(inside_m) / 2).all()):
            return  # a region that is surrounded has no front
        # A slow sweep counts once, by the part that holds the middle of its band.
        counts = self._raw[:, self._raw.shape[1] // 2] != 0
        size_m, flat_m = region.size_m[across], places_m[counts if counts.any() else slice(None)][:, across]
        spanned = np.prod(np.minimum(np.ptp(flat_m, axis=0) / size_m, 1))
        if spanned < _LEAST_SPANNED_SHARE and (size_m / self._cell_m[across]).min() < _FEWEST_CELLS:
            yield (
                f"Too little coverage: the scanner passed over {spanned:.0%} of the region's front, so objects are "
                "smeared or absent. Scan more of it, or choose a smaller region."
            )
        elif len(across) == 2 and (holes := _hole_share(flat_m, size_m)) > _MOST_HOLE_SHARE:
            yield (
                f"The coverage has gaps over {holes:.0%} of the scanned area, where flat objects do not show. "
                "Scan again, and fill them."
            )
        elif (ghost_db := self._ghost_db(across)) > _GHOST_DB:
            yield (
                f"Gaps in the coverage give each echo ghosts only {abs(ghost_db):.0f} dB weaker than itself. "
                "Scan again more slowly, with the strokes closer together."
            )

    def _ghost_db(self, across: list[int]) -> float:
        """Image a point at the region's centre: the brightest place in its plane that is not its own lobe."""
        cell_m, half_m = self._cell_m[across], self._region.size_m[across] / 2
        reach = np.minimum(half_m / cell_m, _MOST_GHOST_CELLS).astype(int)
        cells = np.stack(np.meshgrid(*(np.arange(-most, most + 1) for most in reach)), -1).reshape(-1, len(across))
        cells = cells[(np.abs(cells).max(axis=1) > _MAINLOBE_CELLS) & (cells[:, -1] >= 0)]  # ghosts come in pairs
        if not len(cells):
            return -np.inf
        points_m = np.zeros((len(cells), 3))
        points_m[:, across] = cells * cell_m
        ranks = np.unique(np.linspace(0, len(self._turns_per_m) - 1, _GHOST_FREQUENCIES).round().astype(int))
        columns = np.argsort(self._turns_per_m)[ranks]
        # A row of a slow sweep holds only a part of the band, and fills no gap for the rest.
        turns_per_m, measured = self._turns_per_m[columns], self._raw[:, columns] != 0
        echoes = np.exp(-2j * np.pi * np.outer(self._paths_m(np.zeros(3)), turns_per_m)) * measured
        ends_m, speed_m_s = np.hsplit(self.antennas_m, 2), LIGHT_SPEED_M_S if self._wall else 1e8
        point = Scan(echoes, turns_per_m * speed_m_s, *ends_m, wave_speed_m_s=speed_m_s, wall=self._wall)
        return float(20 * np.log10(np.abs(backproject_points(point, points_m)).max() / max(measured.sum(), 1) + 1e-9))

    def _coarse_grid(self) -> Iterator[str]:
        if coarse := [
            f"{1e3 * step:.3g} mm along {axis} where {1e3 * needed:.3g} mm is needed"
            for axis, step, needed in zip("xyz", self._region.step_m, self._cell_m, strict=True)
            if step > _GRID_TOLERANCE * needed
        ]:
            yield (
                f"The grid is undersampled, so small targets can fall between voxels: {'; '.join(coarse)}. "
                "Give the region more voxels."
            )

    def _far_region(self) -> Iterator[str]:
        corners_m = np.array(list(itertools.product((-0.5, 0.5), repeat=3))) * self._region.size_m
        farthest_m = nearest_ranges_m(corners_m, self.antennas_m, self._wall).max()
        if (repeat_m := unambiguous_range_m(self._turns_per_m)) is not None and farthest_m > repeat_m:
            yield (
                f"The region reaches {farthest_m:.3g} m from the aperture, beyond the unambiguous range of "
                f"{repeat_m:.3g} m, so echoes from other ranges can appear in it as ghosts. Choose a nearer region, "
                "or measure with finer frequency steps."
            )


def _evident_clip_level(parts: np.ndarray) -> float | None:
    """A converter's limit shows as one extreme value, of both signs and in many columns."""
    level = np.float32(0.9999) * min(parts.max(), -parts.min())
    at_limits = (parts == parts.max()) | (parts == parts.min())
    is_flat_topped = at_limits.mean() > 1e-3 and np.count_nonzero(at_limits.any(axis=0)) > min(4, parts.shape[1] - 1)
    # A steady tone also dwells near its extremes, but is as often just below them.
    return float(level) if is_flat_topped and at_limits.sum() > 0.5 * np.sum(np.abs(parts) > 0.99 * level) else None


def _hole_share(flat_m: Floats, size_m: Floats) -> float:
    """Of the scanned area in front of the region: how much is far from any place, with places all round it."""
    low_m, high_m = np.maximum(flat_m.min(axis=0), -size_m / 2), np.minimum(flat_m.max(axis=0), size_m / 2)
    if (low_m >= high_m).any():
        return 0.0
    probes_m = np.stack(np.meshgrid(*np.linspace(low_m, high_m, 2 * _HOLE_PROBES + 1)[1::2].T), -1).reshape(-1, 2)
    x_m, y_m = (probes_m[:, axis, None] - flat_m[:, axis] for axis in range(2))
    radius_m = max(
        _HOLE_RADIUS_SHARE * (high_m - low_m).min(), 2 * np.sqrt(np.ptp(flat_m, axis=0).prod() / len(flat_m))
    )
    quadrants = np.bitwise_or.reduce(np.uint8(1) << (2 * (x_m > 0).view(np.uint8) + (y_m > 0)), axis=1)
    return float(np.mean((quadrants == 15) & ((x_m**2 + y_m**2).min(axis=1) > radius_m**2)))


@kernel
def _brightest(values: Samples) -> int:
    best, greatest = 0, -1.0
    for first in range(0, len(values), _BLOCK):
        block = values[first : first + _BLOCK]
        if sum_of_squares(block.view(np.float32)) > greatest:  # few blocks are, and the sum is quick
            for voxel, value in enumerate(block):
                power = np.float64(value.real) ** 2 + np.float64(value.imag) ** 2
                if power > greatest:
                    best, greatest = first + voxel, power
    return best
