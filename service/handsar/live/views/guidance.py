"""What the operator needs while sweeping: where to go next, and what is going wrong now."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from handsar.imaging.aperture.coverage import Coverage, CoverageMap
from handsar.imaging.aperture.fixed_array import FixedArray
from handsar.imaging.aperture.sampling import unambiguous_range_m
from handsar.live.views.cross_strokes import CrossStrokes
from handsar_devices.model.arrays import Floats, Samples
from handsar_devices.model.band_parts import find_parts
from handsar_devices.model.pace import Gap, recurring_gap
from handsar_devices.model.region import Region
from handsar_devices.model.wall import Wall, is_in_air

MAX_WAITING_SWEEPS = 2_000
MAX_WAITING_ROWS = 100_000
MAX_ROWS_WITHOUT_REGION = 1_000_000
TRAIL_SWEEPS = 1_100  # four of the longest bursts of a TI radar
TRAIL_POINTS = 200
SCANNER_POINTS = 16
SILENT_AFTER_S = 2.0
CLIPPING_SHOWN_S = 2.0
NEAREST_WAVELENGTHS = 2
FARTHEST_REGION_SIZES = 5


class Guidance:
    """Follows one scan. Its methods may be called from different threads.

    Set `region`, and `wall` with its face, when they are known and whenever they change. A map needs a region.
    """

    def __init__(
        self,
        frequencies_hz: Floats,
        wave_speed_m_s: float,
        *,
        region: Region | None = None,
        wall: Wall | None = None,
        clip_level: float | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.region, self.wall = region, wall
        self._is_in_air = is_in_air(wave_speed_m_s)
        self.region_proposed = False  # it then lies as near as the echoes do
        self._clip_level = clip_level
        self._clock = clock
        self._coverage = Coverage(frequencies_hz, wave_speed_m_s)
        self._array = FixedArray(self._coverage.shortest_wavelength_m / 4)
        self._surrounded = self._has_band_parts = False
        self._cross_strokes = CrossStrokes()
        self._unmapped_m: deque[Floats] = deque(maxlen=MAX_WAITING_SWEEPS)  # the scanner's centres
        self._unambiguous_m = unambiguous_range_m(frequencies_hz / wave_speed_m_s) or math.inf
        self._lock = threading.Lock()
        self._waiting_m: list[Floats] = []
        self._waiting_rows = 0
        self._map: CoverageMap | None = None
        self._mapped_region: Region | None = None
        self._mapped_wall: Wall | None = None
        self._scanner_m = np.empty((0, 3))
        self._trail: deque[tuple[float, Floats]] = deque(maxlen=TRAIL_SWEEPS)
        self._heard_at_s = clock()
        self._clipped_at_s = -math.inf
        self._tracking_lost = False
        self._left_out: dict[str, int] = {}
        self._message = ""

    def add_sweep(self, t_s: float, samples: Samples, tx_m: Floats, rx_m: Floats | None = None) -> None:
        """Take note of a checked sweep. The map is drawn later, so this is cheap."""
        places_m = tx_m if rx_m is None else (tx_m + rx_m) / 2
        if parts := find_parts(samples):
            places_m = parts.middle(places_m)  # a slow sweep measures each frequency once, however far it travels
        clipped = self._clip_level is not None and _largest_part(samples) >= self._clip_level
        with self._lock:
            self._heard_at_s = self._clock()
            if clipped:
                self._clipped_at_s = self._heard_at_s
            self._scanner_m = places_m
            self._has_band_parts |= parts is not None
            self._array.add_sweep(tx_m, tx_m if rx_m is None else rx_m)
            self._trail.append((t_s, places_m.mean(axis=0)))
            self._unmapped_m.append(self._trail[-1][1])
            self._waiting_m.append(places_m)
            self._waiting_rows += len(places_m)
            if len(self._waiting_m) >= MAX_WAITING_SWEEPS or self._waiting_rows >= MAX_WAITING_ROWS:
                self._update_map()

    def add_status(
        self,
        *,
        tracking_lost: bool = False,
        clipping: bool = False,
        left_out: Mapping[str, int] | None = None,
        message: str | None = None,
    ) -> None:
        """Take the adapter's latest word on itself. `left_out` holds its totals so far, by reason."""
        with self._lock:
            self._heard_at_s = self._clock()
            if clipping:
                self._clipped_at_s = self._heard_at_s
            self._tracking_lost = tracking_lost
            self._left_out = dict(left_out or self._left_out)
            self._message = message or ""

    def report(self, *, live: bool) -> dict[str, Any]:
        """The `guidance` message, for msgpack: its keys are in docs/http.md."""
        with self._lock:
            self._update_map()
            warnings = [*self._device_warnings(), *self._hand_warnings()] if live else []
            return {
                "coverage": self._coverage_message(self._map) if self._map else None,
                "surrounded": self._surrounded,
                "left_out": self._left_out,
                "warnings": [{"kind": kind, "text": text} for kind, text in warnings],
            }

    def _update_map(self) -> None:
        region, wall = self.region, self.wall
        if not self._trail or (not self._waiting_m and (region, wall) == (self._mapped_region, self._mapped_wall)):
            return
        places_m = np.concatenate([np.empty((0, 3)), *self._waiting_m])
        self._waiting_m, self._waiting_rows = [], 0
        if region is None:
            self._waiting_m.append(places_m[-MAX_ROWS_WITHOUT_REGION:])
        else:
            self._map = self._coverage.update(places_m, region, wall)
            self._mapped_region, self._mapped_wall = region, wall
            self._cross_strokes.follow(self._unmapped_m, self._map)
            self._unmapped_m.clear()
            self._surrounded = self._array.surrounds(region)
            if self._surrounded or not self._array.is_shape_known:
                self._map = None  # a region that is surrounded has no front to map

    def _coverage_message(self, coverage: CoverageMap) -> dict[str, Any]:
        trail_m = np.array([centre_m for _, centre_m in self._trail])
        can_focus = not self.wall and not self._has_band_parts
        return {
            "axes": coverage.axes.tolist(),
            "facing": None if coverage.facing is None else coverage.facing.tolist(),
            "corner_m": coverage.corner_m.tolist(),
            "cell_m": coverage.cell_m,
            "shape": list(coverage.cells.shape),
            "cells": coverage.cells.tobytes(),
            "target_m": coverage.target_m.tolist(),
            "trail_m": (_at_most(TRAIL_POINTS, trail_m) @ coverage.axes[:2].T).tolist(),
            "scanner_m": (_at_most(SCANNER_POINTS, self._scanner_m) @ coverage.axes[:2].T).tolist(),
            "plane_m": coverage.plane_m,
            "cross_strokes_m": self._cross_strokes.wanted_m(coverage, self._scanner_m).tolist() if can_focus else [],
            "crosses_by_returning": self._cross_strokes.by_returning,
            "share": coverage.share,
            "note": coverage.note,
            "spacing_m": coverage.spacing_m,
            "resolution_m": [length if math.isfinite(length) else None for length in coverage.resolution_m.tolist()],
        }

    def _recurring_gap(self) -> Gap:
        return recurring_gap(np.array([t_s for t_s, _ in self._trail]), np.array([at_m for _, at_m in self._trail]))

    def _device_warnings(self) -> Iterator[tuple[str, str]]:
        if self._is_silent():
            yield "silent", "The device is silent. Check the scanner and its adapter, or finish the scan."
            return
        if self._tracking_lost:
            yield "tracking_lost", "Tracking lost. Hold still where the tracker can see the scanner."
        if self._clock() - self._clipped_at_s < CLIPPING_SHOWN_S:
            yield "clipping", "The receiver is clipping. Move back, or lower the radar's gain."
        if self._message:
            yield "device", self._message

    def _is_silent(self) -> bool:
        # A network analyser may take seconds for each sweep.
        return self._clock() - self._heard_at_s > max(SILENT_AFTER_S, 3 * self._recurring_gap().duration_s)

    def _hand_warnings(self) -> Iterator[tuple[str, str]]:
        region = self._mapped_region
        if not self._map or not region or self._tracking_lost or self._is_silent() or self._array.is_switched:
            return
        step_m, interval_s = self._recurring_gap()
        if step_m > (spacing_m := self._map.spacing_m):
            limit = f" to under {1e3 * spacing_m / interval_s:.0f} mm/s" if interval_s > 0 else ""
            yield "too_fast", f"Too fast. Slow down{limit}."
        may_be_near = self.region_proposed or self.wall is not None or not self._is_in_air
        nearest_m = 0 if may_be_near else NEAREST_WAVELENGTHS * self._coverage.shortest_wavelength_m
        if region.distances_m(self._scanner_m).min() < nearest_m:
            yield "too_near", "Too near. Move back from the region."
        farthest_m = min(self._unambiguous_m, FARTHEST_REGION_SIZES * np.linalg.norm(region.size_m) or math.inf)
        if np.linalg.norm(self._trail[-1][1] - region.centre_m) > farthest_m:
            yield "too_far", f"Too far. Come within {1e3 * farthest_m:.0f} mm of the region's centre."


def _largest_part(samples: Samples) -> float:
    """A converter clips I and Q each by itself."""
    return float(np.abs(np.ascontiguousarray(samples).view(samples.real.dtype)).max())


def _at_most(count: int, points_m: Floats) -> Floats:
    """Evenly chosen points, the first and last among them."""
    return points_m[np.linspace(0, len(points_m) - 1, min(count, len(points_m))).round().astype(int)]
