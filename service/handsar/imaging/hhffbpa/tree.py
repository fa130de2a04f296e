"""HHFFBPA's tree: cut a subarray in parts, form each part's subimage on its own lattice, and merge upward.

Demand flows down, so a subimage holds only the samples that its parent reads. A part whose lattice would not pay is
cut again or backprojected directly, and points that a lattice cannot serve go on to the part's children.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.hhffbpa.accuracy import WHOLE_STENCIL, Accuracy
from handsar.imaging.hhffbpa.chart import Chart
from handsar.imaging.hhffbpa.direct import backproject
from handsar.imaging.hhffbpa.interpolation import add_strays, add_subimage, prefilter, tap_polynomials
from handsar.imaging.hhffbpa.kept import KeptSubimage, mark_region, serve
from handsar.imaging.hhffbpa.lattice import (
    Index,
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
from handsar.imaging.hhffbpa.straightening import bend, straighten
from handsar.imaging.hhffbpa.subarray import split
from handsar.imaging.vectors.points import Points, Values, zero_values
from handsar.imaging.vectors.rows import Rows, join_rows
from handsar.imaging.vectors.simd import LANES, padded
from handsar.imaging.vectors.voxels import Voxels
from handsar.imaging.vectors.workers import Workers
from handsar_devices.model.arrays import Ints

# Costs, counted in backprojections of one row onto one point.
_MERGE_COST = 18  # of reading a subimage at one point
_SAMPLE_COST = 20  # of placing and downconverting one sample
_NODE_COST = 200_000  # of planning and calling
_LEAF_ROWS = 300  # with fewer rows, two subimages cost more than one
# Every level adds error, so it must earn its place.
_LEAST_SHRINKAGE = 3.6  # of samples, from one level to the next
_LEAST_LEAF_GAIN = 1.2
_NOTABLE_STRAYS = 0.01  # of the points; fewer are treated as the samples are
_ROWS_BETWEEN_REPORTS = 1024
_SUBIMAGES_AT_ONCE = 8  # bounds memory
_MAX_BOX_CELLS = 2**29  # so that flat indices of floats fit int32
_MAX_BOX_CELLS_PER_POINT = 64

# Once a block this large has been freed, glibc reuses smaller ones and stops returning them to the system. Otherwise
# every subimage would fault its pages in afresh, which costs a tenth of the time.
np.empty(31 * 2**20, np.uint8)


Source = Rows | KeptSubimage


class _Part(NamedTuple):
    """Some of the tree's rows, and their subimage if one was kept."""

    members: Ints
    kept: KeptSubimage | None = None


class _Subarray(NamedTuple):
    chart: Chart
    parts: list[_Part]


class _Subimage(NamedTuple):
    """As one set of points reads it. `seen` are those points as the chart takes them."""

    chart: Chart
    seen: Points
    lattice: Lattice
    served: Served
    strays: Index
    stray_values: Values


class Tree:
    """Images some rows and kept subimages. `on_rows` is told how many more rows' worth of level-1 work is done."""

    def __init__(
        self,
        sources: list[Source],
        voxels: Voxels,
        accuracy: Accuracy,
        workers: Workers,
        on_rows: Callable[[float], None],
    ) -> None:
        self.rows = join_rows([rows_of(source) for source in sources])
        ends = np.cumsum([len(rows_of(source).samples) for source in sources])
        self._parts = [
            _Part(members, source if isinstance(source, KeptSubimage) else None)
            for source, members in zip(sources, np.split(np.arange(ends[-1]), ends[:-1]), strict=True)
        ]
        self._voxels, self._workers, self._on_rows = voxels, workers, on_rows
        accuracy = accuracy if self.rows.layers is None else accuracy.for_walls()
        self._oversampling = accuracy.oversampling_for(levels=math.log(2 + len(self.rows.samples) / _LEAF_ROWS, 4))
        self._stencil_reach, self._outer_taps = accuracy.stencil_reach, accuracy.outer_taps
        self._inner_influence = max(accuracy.outer_taps, 1)
        self._profiles = profile_sampling(self.rows.turns_per_m, accuracy.profile_error_db)

    def image(self, points: Points) -> Values:
        return self._merge(self._parts, points, self._outer_taps + 1, WHOLE_STENCIL)

    def plan_whole(self) -> tuple[Chart, float]:
        """A chart for one subimage of all the rows over the whole region, and its samples: infinite if none serves."""
        if self._oversampling is None:
            return None, np.inf
        members, voxels = np.arange(len(self.rows.samples)), self._voxels
        chart, samples, _ = self._plan(members, voxels.sparse_points(), voxels.count, WHOLE_STENCIL)
        return chart, samples if _box_fits(chart, voxels.count) else np.inf

    def keep(self, chart: Chart, margin: float) -> KeptSubimage:
        """That subimage, reaching `margin` cells beyond the region."""
        marks = empty_marks(chart)
        layers, half_size_m = self.rows.layers, self._voxels.half_size_m
        mark_run = partial(mark_region, chart, layers, half_size_m, margin, self._outer_taps + 1, marks)
        self._workers.over_points(mark_run, len(marks) - 1)
        needed, samples = needed_samples(chart, marks)
        if not samples:
            return KeptSubimage(self.rows, chart, np.zeros(2 * needed.size, np.float32), needed)
        lattice, _ = self._fill(
            _Subarray(chart, self._parts), needed, samples, _unplaced(samples), self._inner_influence
        )
        return KeptSubimage(self.rows, chart, lattice, needed)

    def _merge(self, parts: list[_Part], points: Points, influence: int, stencil_reach: float) -> Values:
        """The summed image of some parts."""
        values = zero_values(points)
        factorized, direct = self._divide([part.members for part in parts if not part.kept], points, stencil_reach)
        if direct:
            self._backproject(np.concatenate(direct), points, values)
        makers = [partial(self._read_kept, members, kept, stencil_reach) for members, kept in parts if kept]
        makers += [partial(self._subimage, subarray) for subarray in factorized]
        for first in range(0, len(makers), _SUBIMAGES_AT_ONCE):
            some = makers[first : first + _SUBIMAGES_AT_ONCE]
            self._add_subimages(self._workers.map(lambda make: make(points, influence), some), points, values)
        return values

    def _divide(self, pending: list[Ints], points: Points, stencil_reach: float) -> tuple[list[_Subarray], list[Ints]]:
        """Cut groups of rows until each either pays for a subimage or is best backprojected directly."""
        factorized, direct, wanted = [], [], points.shape[1]
        while pending:
            members = pending.pop()
            saving = wanted * (len(members) / _LEAST_LEAF_GAIN - _MERGE_COST) - _NODE_COST
            if self._oversampling is None or saving <= 0:
                direct.append(members)
                continue
            chart, samples, rim = self._plan(members, points, wanted, stencil_reach)
            cut = split(self.rows.antennas_m, members, rim, chart) if len(members) > _LEAF_ROWS else 0
            pays = samples * _LEAST_SHRINKAGE < wanted if cut else samples * (len(members) + _SAMPLE_COST) < saving
            halves = [members[:cut], members[cut:]] if cut else [members]
            if pays and _box_fits(chart, wanted):
                factorized.append(_Subarray(chart, [_Part(half) for half in halves]))
            elif cut:
                pending += halves
            else:
                direct.append(members)
        return factorized, direct

    def _plan(self, members: Ints, points: Points, wanted: int, stencil_reach: float) -> tuple[Chart, float, Ints]:
        (_, antennas_m, turns_per_m, layers), half_size_m = self.rows, self._voxels.half_size_m
        charts, samples, rim = plan_subimage(
            antennas_m, turns_per_m, layers, members, points, wanted, half_size_m, self._oversampling, stencil_reach
        )
        return charts[0], samples, rim

    def _seen(self, chart: Chart, points: Points) -> Points:
        if self.rows.layers is None:
            return points
        seen = np.empty_like(points)
        self._workers.over_points(partial(straighten, chart, self.rows.layers, points, seen), points.shape[1])
        return seen

    def _subimage(self, subarray: _Subarray, points: Points, influence: int) -> _Subimage:
        chart, served = subarray.chart, np.empty(points.shape[1] // LANES, np.uint32)
        marks, seen = empty_marks(chart), self._seen(chart, points)
        mark_run = partial(mark_cells, chart, seen, influence, marks, served)
        stray_count = sum(self._workers.over_points(mark_run, points.shape[1]))
        needed, samples = needed_samples(chart, marks)
        del marks, mark_run  # or every level on the way down would hold them
        asked = _unplaced(padded(samples) + stray_count)
        strays = place_strays(points, served, padded(samples), asked)
        strays_matter = stray_count > _NOTABLE_STRAYS * points.shape[1]
        lattice, values = self._fill(
            subarray, needed, samples, asked, influence if strays_matter else self._inner_influence
        )
        return _Subimage(chart, seen, lattice, served, strays, values[:, padded(samples) :].copy())

    def _fill(
        self, subarray: _Subarray, needed: NDArray[np.uint8], samples: int, asked: Points, influence: int
    ) -> tuple[Lattice, Values]:
        """Begin `asked` with the needed samples, image it, and make the lattice of those."""
        chart = subarray.chart
        seen = asked if self.rows.layers is None else _unplaced(samples)
        cells = place_samples(chart, needed, samples, seen)
        if self.rows.layers is not None:
            bend(chart, self.rows.layers, seen, asked)
        values = self._merge(subarray.parts, asked, influence, self._stencil_reach)
        lattice = np.zeros(2 * needed.size, np.float32)
        downconvert(chart, seen, values, cells, lattice)
        prefilter(chart, lattice)
        return lattice, values

    def _read_kept(
        self, members: Ints, kept: KeptSubimage, stencil_reach: float, points: Points, influence: int
    ) -> _Subimage:
        chart, served = np.array([kept.chart])[0], np.empty(points.shape[1] // LANES, np.uint32)
        chart["stencil_reach"] = stencil_reach
        seen = self._seen(chart, points)
        serve_run = partial(serve, chart, kept.computed, seen, influence, served)
        asked = _unplaced(sum(self._workers.over_points(serve_run, points.shape[1])))
        strays = place_strays(points, served, 0, asked)
        values = self._merge([_Part(members.copy())] if len(strays) else [], asked, influence, stencil_reach)
        return _Subimage(chart, seen, kept.lattice, served, strays, values)

    def _add_subimages(self, subimages: list[_Subimage], points: Points, values: Values) -> None:
        taps = tap_polynomials()

        def add_run(start: int, stop: int) -> None:
            for chart, seen, lattice, served, *_ in subimages:
                add_subimage(chart, lattice, served, taps, seen, start, stop, values)

        self._workers.over_points(add_run, points.shape[1])
        for subimage in subimages:
            add_strays(subimage.strays, subimage.stray_values, values)

    def _backproject(self, members: Ints, points: Points, values: Values) -> None:
        def add_run(start: int, stop: int) -> None:
            for first in range(0, len(members), _ROWS_BETWEEN_REPORTS):
                some = members[first : first + _ROWS_BETWEEN_REPORTS]
                backproject(*self.rows, some, self._profiles, points, start, stop, values)
                self._on_rows(len(some) * (stop - start) / points.shape[1])

        self._workers.over_points(add_run, points.shape[1])


def rows_of(source: Source) -> Rows:
    return source.rows if isinstance(source, KeptSubimage) else source


def _unplaced(count: int) -> Points:
    # Large arrays come from numpy, which asks for huge pages, and not from a kernel.
    return np.empty((3, padded(count)), np.float32)


def _box_fits(chart: Chart, wanted: int) -> bool:
    """A lattice's box can be far larger than the samples used in it."""
    return math.prod(chart["shape"].tolist()) < min(_MAX_BOX_CELLS, 2**20 + _MAX_BOX_CELLS_PER_POINT * wanted)
