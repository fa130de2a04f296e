"""Finding a wall's face from its echo, which in every row comes from the plane's mirror image of the antennas.

The ranges of the rows' loudest echoes give a first plane, and their phases refine it. The antennas' coupling must be
set aside for both: by taking out each channel's mean if the height varies, and otherwise by its range.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from handsar.imaging.aperture.sampling import steering, unambiguous_range_m
from handsar.imaging.aperture.shape import fit_frame
from handsar.imaging.preprocessing.conditioning import range_window
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats
from handsar_devices.model.band_parts import joined
from handsar_devices.model.scan import Scan
from handsar_devices.model.wall import Wall, is_in_air
from handsar_devices.model.wall_choice import speed_in_contact_m_s

Complex = NDArray[np.complex128]
Cleaner = Callable[[Complex], Complex]

_MOST_ROWS, _MOST_SAMPLES = 1536, 2**16
_LEAST_CELLS, _MOST_CELLS, _STEPS_PER_CELL = 4, 256, 8
_LEAST_KEPT = 0.2  # of a face's echo, when the coupling is set aside
_LEAST_AGREEMENT = 0.7  # of the rows, on the echo's phase and strength
_LEAST_SHARE = 0.05  # of all that is not coupling
_EARLIER_DB = -10.0  # a nearer flat echo is the face, even if it is so much weaker
_LEAST_FACING = 0.6  # the cosine between the way that the scanner looks and the normal
_CLEARLY_BETTER = 1.02
_LEAST_SPREAD_WAVELENGTHS = 0.1  # rms; along a direction with less, places say nothing of a tilt
_GIVE_IT = "Give the face with --surface, or as surface_point_m and surface_normal"


class _Fit(NamedTuple):
    """A plane's mirror echo against the samples. `explained` is the share of their power that it accounts for."""

    wall: Wall
    kept: float
    agreement: float
    explained: float

    @property
    def is_face(self) -> bool:
        return self.kept > _LEAST_KEPT and self.agreement > _LEAST_AGREEMENT and self.explained > _LEAST_SHARE


def with_face(scan: Scan, facing: Floats | None = None) -> Scan:
    """The scan as the engine can take it. Raises InputError if a face is wanted, and the echoes show none.

    A scan that is not in air has its antennas on the material, and a wall without a face then only sets its speed.
    `facing` is the direction in which the scanner looks, for an aperture that cannot tell its two sides apart.
    """
    if scan.wall is None or scan.wall.has_face:
        return scan
    if not is_in_air(scan.wave_speed_m_s):
        return scan.replace(wall=None, wave_speed_m_s=speed_in_contact_m_s(scan.wall))
    return scan.replace(wall=_Search(joined(scan), scan.wall, facing).find())


class _Search:
    def __init__(self, scan: Scan, wall: Wall, facing: Floats | None) -> None:
        self._wall, self._turns_per_m = wall, scan.frequencies_hz / scan.wave_speed_m_s
        repeat_m = unambiguous_range_m(self._turns_per_m)
        if repeat_m is None or 2 * repeat_m * np.ptp(self._turns_per_m) < _LEAST_CELLS:
            raise InputError(f"the frequencies are too few to tell how far away the wall's face is. {_GIVE_IT}")
        self._cell_m, self._wavelength_m = 1 / np.ptp(self._turns_per_m), 1 / self._turns_per_m.mean()  # of path
        cells = min(2 * repeat_m / self._cell_m - 1, _MOST_CELLS)
        self._paths_m = np.arange(0, cells, 1 / _STEPS_PER_CELL) * self._cell_m

        count = min(_MOST_ROWS, max(_MOST_SAMPLES // len(self._turns_per_m), 128))
        rows = np.random.default_rng(0).permutation(scan.rows)[:count]
        self._tx_m, self._rx_m = scan.tx_m[rows], scan.receivers_m[rows]
        self._places_m, self._direct_m = (self._tx_m + self._rx_m) / 2, np.linalg.norm(self._tx_m - self._rx_m, axis=1)
        self._middle_m = self._places_m.mean(axis=0)
        self._channel = np.unique(scan.channel[rows], return_inverse=True)[1]
        self._window = range_window("kaiser", self._turns_per_m) ** 0.5
        # Paths are counted from the direct one, which brings every channel's coupling to 0.
        self._samples = scan.samples[rows] * self._echoes(-self._direct_m)
        self._facing = facing
        self._look = facing if facing is not None or scan.region is None else scan.region.centre_m - self._middle_m
        _, strengths, tones = np.linalg.svd(self._echoes(np.linspace(-0.3, 0.3, 7) * self._cell_m), False)
        self._near = tones[strengths > 0.01 * strengths[0]]

    def find(self) -> Wall:
        for clean in (self._without_means, self._without_nearest):
            if (samples := clean(self._samples)).any():
                best = None
                for wall, tilts in self._first_planes(samples):
                    fit = self._refined(wall, tilts, samples, clean)
                    if fit.is_face and (best is None or fit.explained > _CLEARLY_BETTER * best[0].explained):
                        best = fit, tilts
                if best:
                    return self._nearest(*best, samples, clean)
        raise InputError(
            "the echoes show no flat face before the antennas. Its echo may have been removed already, the antennas "
            f"may touch it or be within {500 * self._cell_m:.0f} mm of it, or the poses may be too rough. {_GIVE_IT}"
        )

    def _echoes(self, paths_m: Floats) -> Complex:
        return self._window * np.exp(-2j * np.pi * np.outer(paths_m, self._turns_per_m))

    def _without_means(self, samples: Complex) -> Complex:
        members = self._channel == np.arange(self._channel.max() + 1)[:, None]
        return samples - (members / members.sum(axis=1, keepdims=True) @ samples)[self._channel]

    def _without_nearest(self, samples: Complex) -> Complex:
        return samples - (samples @ self._near.conj().T) @ self._near

    def _first_planes(self, samples: Complex) -> Iterator[tuple[Wall, Floats]]:
        """One for each way that the wall may lie, the likeliest first, with the directions in which it may tilt."""
        profiles = np.abs(samples @ (self._window[:, None] * steering(self._turns_per_m, self._paths_m)))
        paths_m = self._direct_m + self._paths_m[profiles.argmax(axis=1)]
        heights_m, offsets_m = np.sqrt(paths_m**2 - self._direct_m**2) / 2, self._places_m - self._middle_m
        least_m = _LEAST_SPREAD_WAVELENGTHS * self._wavelength_m
        look = self._look / np.linalg.norm(self._look) if self._look is not None and self._look.any() else None
        frame, is_sheet = fit_frame(self._places_m, look, 4 * least_m)
        thinnest, bow, along = np.linalg.eigh(offsets_m.T @ offsets_m)[1].T
        normals = [frame.axes[2], -frame.axes[2]]
        if not is_sheet and np.std(offsets_m @ bow) > least_m / 4:
            normals += [bow, -bow, thinnest, -thinnest]  # a stroke may wander in height, or sideways
        for normal in normals:
            if self._facing is not None and normal @ self._facing < _LEAST_FACING * np.linalg.norm(self._facing):
                continue
            across = np.cross(normal, along)
            tilts = np.array([np.cross(across, normal), across]) / max(np.linalg.norm(across), 1e-9)
            tilts = tilts[np.std(offsets_m @ tilts.T, axis=0) > least_m]
            normal, height_m, misfit_m = _fit_heights(offsets_m, heights_m, normal, tilts, self._cell_m / 16)
            if misfit_m < self._cell_m / 2:
                yield self._wall.with_face(self._middle_m + height_m * normal, normal), tilts

    def _moved(self, wall: Wall, further_m: float, tilt: Any = 0.0) -> Wall:
        normal = (wall.normal + tilt) / np.linalg.norm(wall.normal + tilt)
        return wall.with_face(self._middle_m + (further_m - wall.depths_m(self._middle_m)) * normal, normal)

    def _fit(self, wall: Wall, samples: Complex, clean: Cleaner) -> _Fit:
        paths_m = wall.mirror_paths_m(self._tx_m, self._rx_m)
        whole = self._echoes(paths_m - self._direct_m) / (paths_m + self._wavelength_m / 4)[:, None]
        mirror = clean(whole)
        overlaps, powers = np.sum(mirror.conj() * samples, axis=1), np.sum(np.abs(mirror) ** 2, axis=1) + 1e-300
        together, apart = abs(overlaps.sum()) ** 2 / powers.sum(), np.sum(np.abs(overlaps) ** 2 / powers) + 1e-300
        kept = powers.sum() / np.vdot(whole, whole).real
        return _Fit(wall, kept, together / apart, together / np.vdot(samples, samples).real)

    def _refined(self, wall: Wall, tilts: Floats, samples: Complex, clean: Cleaner) -> _Fit:
        units = tilts * (self._wavelength_m / 8 / np.std(self._places_m @ tilts.T, axis=0))[:, None]

        def fit_at(steps: Floats) -> _Fit:
            return self._fit(self._moved(wall, steps[0] * self._cell_m / 4, steps[1:] @ units), samples, clean)

        first = fit_at(np.zeros(1 + len(tilts)))
        if first.kept < _LEAST_KEPT / 4:
            return first
        options: Any = {"gtol": 1e-3, "maxiter": 20}
        found = minimize(lambda at: -np.log(fit_at(at).explained + 1e-9), np.zeros(1 + len(tilts)), options=options)
        return fit_at(found.x)

    def _nearest(self, fit: _Fit, tilts: Floats, samples: Complex, clean: Cleaner) -> Wall:
        """The loudest flat echo may be of something behind the face, such as a foil."""
        lowest_m = -fit.wall.depths_m(self._places_m).max()
        nearer_m = np.arange(lowest_m, 0, -self._cell_m / 8)[-64:]
        fits = [self._fit(self._moved(fit.wall, -each_m), samples, clean) for each_m in nearer_m]
        for before, at, after in zip(fits, fits[1:], fits[2:], strict=False):
            is_peak = before.explained < at.explained > after.explained
            if is_peak and at.explained > fit.explained * 10 ** (_EARLIER_DB / 10) and at.is_face:
                return self._refined(at.wall, tilts, samples, clean).wall
        return fit.wall


def _fit_heights(
    offsets_m: Floats, heights_m: Floats, normal: Floats, tilts: Floats, least_scatter_m: float
) -> tuple[Floats, float, float]:
    """The normal, the height of the aperture's middle and the usual misfit, with little regard for outliers."""
    terms = np.column_stack([np.ones(len(offsets_m)), -offsets_m @ tilts.T])
    wanted_m, upright = heights_m + offsets_m @ normal, 1.0
    misfits_m = wanted_m - np.median(wanted_m)
    for _ in range(12):
        weights = 1 / np.hypot(1, misfits_m / max(np.median(np.abs(misfits_m)), least_scatter_m))
        found = np.linalg.lstsq(terms * weights[:, None], wanted_m * weights, rcond=None)[0]
        misfits_m, upright = wanted_m - terms @ found, np.sqrt(max(1 - found[1:] @ found[1:], 0.01))
        wanted_m = heights_m + upright * (offsets_m @ normal)
    tilted = upright * normal + found[1:] @ tilts
    return tilted / np.linalg.norm(tilted), float(found[0]), float(np.median(np.abs(misfits_m)))
