"""Chooses a subarray's frame and sampling steps, and says how many samples its subimage would take."""

import math

import numpy as np

from handsar.imaging.hhffbpa.chart import CHART, Chart, corner_coordinates, has_stencil, in_view, to_local, to_uvn
from handsar.imaging.hhffbpa.direct import most_turns
from handsar.imaging.hhffbpa.spectrum import centre_and_width, local_spectra
from handsar.imaging.hhffbpa.straightening import straighten
from handsar.imaging.hhffbpa.subarray import blended_normal, fit_frame, moments, outline
from handsar.imaging.vectors import simd
from handsar.imaging.vectors.layers import Layers, to_wall
from handsar.imaging.vectors.points import Points, load_point
from handsar.imaging.vectors.simd import LANES, inline, kernel
from handsar.imaging.vectors.triples import Triple, dot, minus, plus, put, triple, unit
from handsar_devices.model.arrays import Floats, Ints

_PROBES = 96
_DRAWN_PROBES = _PROBES - 16  # the rest are the region's landmarks
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
_MAX_BAND_RATIO = 0.97
# From the subarray's own plane, best when it is flat, to facing the region, best when it is rough or seen edge-on.
_NORMAL_BLENDS = (0.002, 0.15, 1e3)
# A small subarray could be sampled so coarsely that stencils pass the horizon. These bound a step, in radians across
# and as a share of the range along n.
_STEP_BOUNDS = (0.24, 0.12, 0.06)
# A line's image is all but constant along v, so a few long steps serve, and they may pass the horizon.
_LINE_TURNS, _LINE_STEP = 0.3, 0.7
_LEAST_HEIGHT_SHARE = 0.02  # of the farthest point's distance
_BOX_SLACK = 0.15  # probes miss the extremes


@kernel
def _draw_probes(points: Points, half_size_m: Floats, mean_m: Triple) -> tuple[Points, Points]:
    """Probes of the points asked for, and the same moved into the region.

    Margins outside the region have little weight in the image, so they should not set the sampling.
    """
    probes = np.empty((3, _PROBES), np.float32)
    for axis in range(3):
        for probe in range(_DRAWN_PROBES):
            probes[axis, probe] = points[axis, int((probe + 1) * _GOLDEN_RATIO % 1 * points.shape[1])]
        half_m = half_size_m[axis]
        for corner in range(8):
            side_m = half_m if corner >> axis & 1 else -half_m
            probes[axis, _DRAWN_PROBES + corner] = side_m
            # The nearest point of each face, then of the whole box.
            on_face = corner < 6 and corner // 2 == axis
            nearest_m = min(max(mean_m[axis], -half_m), half_m)
            probes[axis, _DRAWN_PROBES + 8 + corner] = (half_m if corner & 1 else -half_m) if on_face else nearest_m
    inside = np.empty_like(probes)
    for axis in range(3):
        for probe in range(probes.shape[1]):
            inside[axis, probe] = min(max(probes[axis, probe], -half_size_m[axis]), half_size_m[axis])
    return probes, inside


@inline
def _facing(inside: Points, mean_m: Triple) -> Triple:
    """The mean direction to the region's corners, which centres the widest angles."""
    total = (0.0, 0.0, 0.0)
    for probe in range(_DRAWN_PROBES, _DRAWN_PROBES + 8):
        total = plus(total, unit(minus(triple(inside[:, probe]), mean_m)))
    return unit(total)


@inline
def _forced_normal(layers: Layers | None, mean_m: Triple, farthest_m: float) -> tuple[bool, Triple]:
    """Near a face, rays that graze it all seem to go one way. A chart that lies flat on it leaves them out of view."""
    if layers is None:
        return False, mean_m
    return -to_wall(layers, mean_m)[2] < _LEAST_HEIGHT_SHARE * farthest_m, layers.normal


@inline
def _n_per_relative_range_m(chart: Chart, inside: Points) -> float:
    """The least r dn/dr over the probes in view."""
    least = np.inf
    for first in range(0, inside.shape[1], LANES):
        local = to_local(chart, load_point(inside, first))
        _, _, r, g = corner_coordinates(chart, local)
        least = min(least, simd.least(simd.where(in_view(chart, local), r * (r / g - chart.band_ratio), np.inf)))
    return least


@inline
def _expected_samples(chart: Chart, probes: Points, wanted: int) -> float:
    """Lattice samples, plus the points that the lattice cannot serve; and set the lattice's box."""
    zero = simd.full(0)
    served, total, squares = zero, (zero, zero, zero), (zero, zero, zero)
    low_m, high_m = (np.inf, np.inf, np.inf), (-np.inf, -np.inf, -np.inf)
    for first in range(0, probes.shape[1], LANES):
        local = to_local(chart, load_point(probes, first))
        uvn, _ = to_uvn(chart, local)
        good = in_view(chart, local) & has_stencil(chart, uvn)
        low_m = _least(good, uvn, low_m)
        high_m = _greatest(good, uvn, high_m)
        good &= simd.lane_numbers() < _DRAWN_PROBES - first
        u, v, n = simd.where(good, uvn[0], 0), simd.where(good, uvn[1], 0), simd.where(good, uvn[2], 0)
        served += simd.where(good, simd.full(1), 0)
        total, squares = plus(total, (u, v, n)), plus(squares, (u * u, v * v, n * n))
    count = simd.total(served)
    if count == 0:
        return np.inf
    samples = 1.0
    for axis in range(3):
        step_m = chart.step_m[axis]
        variance_m2 = max(simd.total(squares[axis]) / count - (simd.total(total[axis]) / count) ** 2, 0)
        samples *= math.sqrt(12 * variance_m2) / step_m + 4
        slack_m = _BOX_SLACK * (high_m[axis] - low_m[axis]) + 5 * step_m
        chart.first_m[axis] = low_m[axis] - slack_m
        chart.shape[axis] = min((high_m[axis] - low_m[axis] + 2 * slack_m) / step_m, 1e6)
    return samples + wanted * (1 - count / _DRAWN_PROBES)


@inline
def _least(good: simd.Vector, uvn: Triple, so_far: Triple) -> Triple:
    return (
        min(so_far[0], simd.least(simd.where(good, uvn[0], np.inf))),
        min(so_far[1], simd.least(simd.where(good, uvn[1], np.inf))),
        min(so_far[2], simd.least(simd.where(good, uvn[2], np.inf))),
    )


@inline
def _greatest(good: simd.Vector, uvn: Triple, so_far: Triple) -> Triple:
    return (
        max(so_far[0], simd.greatest(simd.where(good, uvn[0], -np.inf))),
        max(so_far[1], simd.greatest(simd.where(good, uvn[1], -np.inf))),
        max(so_far[2], simd.greatest(simd.where(good, uvn[2], -np.inf))),
    )


@kernel
def plan_subimage(
    antennas_m: Floats,
    turns_per_m: Floats,
    layers: Layers | None,
    members: Ints,
    points: Points,
    wanted: int,
    half_size_m: Floats,
    oversampling: float,
    stencil_reach: float,
) -> tuple[Chart, float, Ints]:
    """The cheapest chart for reading the image of `members` at `points`, its samples, and the subarray's outline.

    `points` may be a sample of the `wanted` number. The samples are infinite where no chart serves.
    """
    mean_m, scatter = moments(antennas_m, members)
    rim = outline(antennas_m, members, mean_m, scatter)
    probes, inside = _draw_probes(points, half_size_m, mean_m)
    farthest_m = math.sqrt(dot(mean_m, mean_m)) + math.sqrt(dot(triple(half_size_m), triple(half_size_m)))

    charts = np.zeros(2, CHART)
    chart = charts[1]
    if layers is not None:
        put(chart.eye_m, mean_m)
        straighten(chart, layers, probes, probes, np.int64(0), probes.shape[1])
        straighten(chart, layers, inside, inside, np.int64(0), inside.shape[1])
    facing, (is_forced, forced) = _facing(inside, mean_m), _forced_normal(layers, mean_m, farthest_m)
    chart.stencil_reach = stencil_reach
    chart.min_turns_per_m, chart.max_turns_per_m = turns_per_m.min(), turns_per_m.max()
    chart.band_ratio = min(chart.min_turns_per_m / chart.max_turns_per_m, _MAX_BAND_RATIO)
    # Any narrower, and u and v would be lost in the rounding of the distances.
    least_half_m = max(min(0.5 / chart.max_turns_per_m, 0.02 * farthest_m), 1e-3 * farthest_m)
    fewest, widths = np.inf, np.empty(3)
    for blend in _NORMAL_BLENDS:
        if is_forced and blend > _NORMAL_BLENDS[0]:
            break
        normal = forced if is_forced else blended_normal(scatter, facing, blend)
        fit_frame(antennas_m, rim, mean_m, scatter, normal, least_half_m, chart)
        if fewest == np.inf:
            charts[0] = chart  # its frame says where to split, even if it cannot serve
        edges = local_spectra(antennas_m, layers, rim, inside, chart)
        for axis in range(3):
            chart.centre_turns_per_m[axis], widths[axis] = centre_and_width(edges[axis])
        if not (
            widths[0] + widths[1] + widths[2] < np.inf and 2 * farthest_m * chart.max_turns_per_m < most_turns(layers)
        ):
            continue
        natural_m = np.float64(chart.a_m), np.float64(chart.b_m), _n_per_relative_range_m(chart, inside) * 2
        chart.is_line = widths[1] * chart.b_m * oversampling**4 < _LINE_TURNS
        for bound in _STEP_BOUNDS:
            for axis in range(3):
                longest_m = (_LINE_STEP if axis == 1 and chart.is_line else bound) * natural_m[axis]
                chart.step_m[axis] = min(1 / (widths[axis] * oversampling), longest_m)
                chart.band[axis] = chart.step_m[axis] * widths[axis] / 2
            samples = _expected_samples(chart, probes, wanted)
            if samples < fewest:
                fewest, charts[0] = samples, chart
    return charts, fewest, rim
