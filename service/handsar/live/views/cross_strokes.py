"""The strokes across the others that the coverage map asks for, once the area is covered."""

import math
from collections.abc import Iterable

import numpy as np

from handsar.imaging.aperture.coverage import Cell, CoverageMap
from handsar_devices.model.arrays import Floats

STROKES = 6
COVERED_SHARE = 0.9
MOST_STEPS = 20_000
DONE_SHARE = 0.6  # of a stroke's length
ARRAY_SHARE = 0.3  # of the area's width; so long a scanner crosses its own track by coming back
STEP_SPACINGS, LEAP_SPACINGS = 2, 12  # a shorter step is tremor, and a longer one a jump


class CrossStrokes:
    """Follows the scanner's centre, and notes which way it has moved where."""

    def __init__(self) -> None:
        self.by_returning = False  # of the strokes last wanted: an array's one way back
        self._latest_m: Floats | None = None
        self._moments_m2 = np.zeros((3, 3))  # of the steps until the area was covered
        self._later_m: list[Floats] | None = None  # the steps since, as (2, 3): middle and length

    def follow(self, centres_m: Iterable[Floats], coverage: CoverageMap) -> None:
        for centre_m in centres_m:
            if self._latest_m is None:
                self._latest_m = centre_m
            elif (length_m := math.hypot(*(step_m := centre_m - self._latest_m))) > STEP_SPACINGS * coverage.spacing_m:
                if length_m < LEAP_SPACINGS * coverage.spacing_m:
                    self._add(centre_m - step_m / 2, step_m)
                self._latest_m = centre_m
        if self._later_m is None and self._moments_m2.any() and coverage.share >= COVERED_SHARE:
            self._later_m = []

    def wanted_m(self, coverage: CoverageMap, scanner_m: Floats) -> Floats:
        """Those not yet made, shape (strokes, 2, 2): the two ends of each on the map. `scanner_m` is the last sweep."""
        if self._later_m is None or not coverage.share:
            return np.zeros((0, 2, 2))
        plane = coverage.axes[:2]
        across, along = np.linalg.eigh(plane @ self._moments_m2 @ plane.T)[1].T
        covered_m = coverage.corner_m + (np.argwhere(coverage.cells == Cell.COVERED) + 0.5) * coverage.cell_m
        self.by_returning = bool(np.ptp(scanner_m @ plane.T @ across) > ARRAY_SHARE * np.ptp(covered_m @ across))
        way, beside, count = (along, across, 1) if self.by_returning else (across, along, STROKES)
        ends_m, edges_m = np.quantile(covered_m @ way, [0, 1]), np.quantile(covered_m @ beside, [0, 1])
        bounds_m = np.linspace(edges_m[0], edges_m[1], count + 1)
        middles_m, steps_m = (np.reshape(self._later_m, (-1, 2, 3)) @ plane.T).swapaxes(0, 1)
        lengths_m = np.abs(steps_m @ way) * (np.abs(steps_m @ way) > np.abs(steps_m @ beside))
        made_m = np.histogram(middles_m @ beside, bounds_m, weights=lengths_m)[0]
        lines_m = ((bounds_m[1:] + bounds_m[:-1]) / 2)[made_m < DONE_SHARE * np.ptp(ends_m)]
        return lines_m[:, None, None] * beside + ends_m[:, None] * way

    def _add(self, middle_m: Floats, step_m: Floats) -> None:
        if self._later_m is None:
            self._moments_m2 += np.outer(step_m, step_m)
        elif len(self._later_m) < MOST_STEPS:
            self._later_m.append(np.array([middle_m, step_m]))
