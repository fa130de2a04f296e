"""HHFFBPA's tree: cut a subarray in parts, form each part's subimage on its own lattice, and merge upward.

Demand flows down, so a subimage holds only the samples that its parent reads. A part whose lattice would not pay is
cut again or backprojected directly, and points that a lattice cannot serve go on to the part's children.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from handsar.imaging.hhffbpa.accuracy import WHOLE_STENCIL, Accuracy
from handsar.imaging.hhffbpa.chart import Chart
from handsar.imaging.hhffbpa.direct import backproject
from handsar.imaging.hhffbpa.interpolation import add_strays, add_subimage, tap_polynomials
from handsar.imaging.hhffbpa.lattice import (
    Index,
    Influence,
    Lattice,
    Served,
    downconvert,
    empty_marks,
    mark_cells,
    needed_samples,
    place_samples,
    place_strays,
)
from handsar.imaging.hhffbpa.planning import plan_subimage
from handsar.imaging.hhffbpa.range_compression import profile_sampling
from handsar.imaging.hhffbpa.subarray import split
from handsar.imaging.vectors.points import Points, Values, zero_values
from handsar.imaging.vectors.rows import Rows
from handsar.imaging.vectors.simd import padded
from handsar.imaging.vectors.workers import Workers
from handsar_devices.model.arrays import Floats, Ints

# Costs, counted in backprojections of one row onto one point.
_MERGE_COST = 18  # of reading a subimage at one point
_SAMPLE_COST = 20  # of placing and downconverting one sample
_NODE_COST = 200_000  # of planning and calling
_LEAF_ROWS = 224  # with fewer rows, two subimages cost more than one
# Every level adds error, so it must earn its place.
_LEAST_SHRINKAGE = 2.8  # of samples, from one level to the next
_LEAST_LEAF_GAIN = 1.2
_ROWS_BETWEEN_REPORTS = 1024
_SUBIMAGES_AT_ONCE = 8  # bounds memory
_MAX_BOX_CELLS = 2**29  # so that flat indices of floats fit int32
_MAX_BOX_CELLS_PER_POINT = 64

# Once a block this large has been freed, glibc reuses smaller ones and stops returning them to the system. Otherwise
# every subimage would fault its pages in afresh, which costs a tenth of the time.
np.empty(31 * 2**20, np.uint8)


class _Subarray(NamedTuple):
    chart: Chart
    parts: list[Ints]


class _Subimage(NamedTuple):
    chart: Chart
    lattice: Lattice
    served: Served
    strays: Index
    stray_values: Values


class Tree:
    """Images one batch of rows. `on_rows` is told how many more rows' worth of level-1 work is done."""

    def __init__(
        self, rows: Rows, half_size_m: Floats, accuracy: Accuracy, workers: Workers, on_rows: Callable[[float], None]
    ) -> None:
        self._rows, self._half_size_m, self._workers, self._on_rows = rows, half_size_m, workers, on_rows
        self._oversampling = accuracy.oversampling_for(levels=math.log(2 + len(rows.samples) / _LEAF_ROWS, 4))
        self._stencil_reach = accuracy.stencil_reach
        self._voxel_influence = accuracy.outer_taps + 1
        self._profiles = profile_sampling(rows.turns_per_m, accuracy.profile_error_db)

    def image(self, points: Points) -> Values:
        influence = np.full(points.shape[1], self._voxel_influence, np.uint8)
        return self._merge([np.arange(len(self._rows.samples))], points, influence, WHOLE_STENCIL)

    def _merge(self, parts: list[Ints], points: Points, influence: Influence, stencil_reach: float) -> Values:
        """The summed image of some groups of rows."""
        values = zero_values(points)
        factorized, direct = self._divide(parts, points, stencil_reach)
        if direct:
            self._backproject(np.concatenate(direct), points, values)
        for first in range(0, len(factorized), _SUBIMAGES_AT_ONCE):
            subarrays = factorized[first : first + _SUBIMAGES_AT_ONCE]
            self._add_subimages(
                self._workers.map(partial(self._subimage, points, influence), subarrays), points, values
            )
        return values

    def _divide(self, parts: list[Ints], points: Points, stencil_reach: float) -> tuple[list[_Subarray], list[Ints]]:
        """Cut the parts until each either pays for a subimage or is best backprojected directly."""
        factorized, direct, pending = [], [], list(parts)
        _, antennas_m, turns_per_m = self._rows
        wanted = points.shape[1]
        while pending:
            members = pending.pop()
            saving = wanted * (len(members) / _LEAST_LEAF_GAIN - _MERGE_COST) - _NODE_COST
            if self._oversampling is None or saving <= 0:
                direct.append(members)
                continue
            charts, samples, rim = plan_subimage(
                antennas_m, turns_per_m, members, points, self._half_size_m, self._oversampling, stencil_reach
            )
            chart = charts[0]
            cut = split(antennas_m, members, rim, chart) if len(members) > _LEAF_ROWS else 0
            pays = samples * _LEAST_SHRINKAGE < wanted if cut else samples * (len(members) + _SAMPLE_COST) < saving
            halves = [members[:cut], members[cut:]] if cut else [members]
            if pays and _box_fits(chart, wanted):
                factorized.append(_Subarray(chart, halves))
            elif cut:
                pending += halves
            else:
                direct.append(members)
        return factorized, direct

    def _subimage(self, points: Points, influence: Influence, subarray: _Subarray) -> _Subimage:
        chart = subarray.chart
        marks, served = empty_marks(chart, influence)
        mark_run = partial(mark_cells, chart, points, influence, marks, served)
        stray_count = sum(self._workers.over_points(mark_run, points.shape[1]))
        needed, samples = needed_samples(chart, marks)
        first_stray = padded(samples)
        # Large arrays come from numpy, which asks for huge pages, and not from a kernel.
        asked = np.empty((3, first_stray + padded(stray_count)), np.float32)
        asked_influence, lattice = np.ones(asked.shape[1], np.uint8), np.zeros(2 * needed.size, np.float32)
        cells = place_samples(chart, needed, samples, asked, asked_influence)
        strays = place_strays(points, influence, served, first_stray, asked, asked_influence)
        del marks, mark_run, needed  # or every level on the way down would hold them
        values = self._merge(subarray.parts, asked, asked_influence, self._stencil_reach)
        downconvert(chart, asked, values, cells, lattice)
        return _Subimage(chart, lattice, served, strays, values[:, first_stray:].copy())

    def _add_subimages(self, subimages: list[_Subimage], points: Points, values: Values) -> None:
        taps = tap_polynomials()

        def add_run(start: int, stop: int) -> None:
            for subimage in subimages:
                add_subimage(subimage.chart, subimage.lattice, subimage.served, taps, points, start, stop, values)

        self._workers.over_points(add_run, points.shape[1])
        for subimage in subimages:
            add_strays(subimage.strays, subimage.stray_values, values)

    def _backproject(self, members: Ints, points: Points, values: Values) -> None:
        def add_run(start: int, stop: int) -> None:
            for first in range(0, len(members), _ROWS_BETWEEN_REPORTS):
                some = members[first : first + _ROWS_BETWEEN_REPORTS]
                backproject(*self._rows, some, self._profiles, points, start, stop, values)
                self._on_rows(len(some) * (stop - start) / points.shape[1])

        self._workers.over_points(add_run, points.shape[1])


def _box_fits(chart: Chart, wanted: int) -> bool:
    """A lattice's box can be far larger than the samples used in it."""
    return math.prod(chart["shape"].tolist()) < min(_MAX_BOX_CELLS, 2**20 + _MAX_BOX_CELLS_PER_POINT * wanted)
