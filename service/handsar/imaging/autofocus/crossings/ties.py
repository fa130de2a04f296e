"""Ties: rows that lie among the rows of another pass, where the scanner must have measured the same echo again."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from handsar.imaging.autofocus.crossings.track import Track, unit
from handsar_devices.model.arrays import Floats, Ints

NEIGHBOURS = 24
_OWN_PASS_ROWS = 56  # that may lie as near as they do
_COMPANIONS, _INNER = 12, 10
_RANGE_WEIGHT = 0.12  # with the carrier out, an echo changes this much less along the line of sight than across it
OTHER_PASS_CELLS = 6
FAR_LAG_STROKES = 1.5  # a tie nearer in time to its neighbours lies beside a turn, or in a fold of the path
_CHAINED_SHARE = 0.15  # of the duration
_FARTHEST_CELLS = 1.5
_MOST_LOPSIDED, _SLACK_CELLS = 0.8, 0.05  # in standard deviations of the neighbours; at an edge it is over 1.5
_ROWS_AT_ONCE = 16_384


class Ties(NamedTuple):
    """As places in a track: `rows` (ties,), and nearest first their `neighbours` of other passes and `companions`."""

    rows: Ints
    neighbours: Ints
    companions: Ints

    def of(self, chosen: Ints) -> "Ties":
        return Ties(*(part[chosen] for part in self))

    def lags(self, track: Track) -> Floats:
        """From each tie to the neighbour that is nearest in time, in strokes."""
        return np.abs(track.share[self.neighbours] - track.share[self.rows, None]).min(axis=1) * track.strokes

    def are_chained(self, track: Track) -> bool:
        """Whether they mostly join each pass to the next, as a MIMO board's do, so that the error must be summed up.

        One antenna has such ties only beside its turns, where they tell little.
        """
        most = 0.5 if np.abs(track.arms_m).max() > track.cell_m / 100 else 0.9
        return bool(np.quantile(self.lags(track), most) < _CHAINED_SHARE * track.strokes)


def find_ties(track: Track, among: Ints | None = None, neighbours: int = NEIGHBOURS) -> Ties:
    """The rows, of `among` or of all, that have earlier passes on every side, or else later ones.

    A stroke that only runs beside the last is no tie: carrying the echo over to it would take a guess at the scene.
    """
    places_m, candidates = seen_from_scene_m(track), neighbours + _OWN_PASS_ROWS
    tree, rows = KDTree(places_m, balanced_tree=False), np.arange(len(places_m)) if among is None else among
    found = [Ties(np.zeros(0, int), np.zeros((0, neighbours), int), np.zeros((0, _COMPANIONS), int))]
    if len(places_m) > candidates:
        for some in np.array_split(rows, len(rows) // _ROWS_AT_ONCE + 1):
            nearest = tree.query(places_m[some], candidates)[1]
            apart_cells = (track.travel_m[nearest] - track.travel_m[some, None]) / track.cell_m
            for way in (-1, 1):
                is_other = way * apart_cells > OTHER_PASS_CELLS
                at = np.flatnonzero((is_other.sum(axis=1) >= neighbours) & ~np.isin(some, found[-1].rows))
                others = _first(neighbours, nearest[at], is_other[at])
                offsets_m = places_m[others[:, :NEIGHBOURS], :3] - places_m[some[at], None, :3]
                is_tie = _is_surrounded(offsets_m / track.cell_m)
                at = at[is_tie]
                companions = _first(_COMPANIONS, nearest[at], np.abs(apart_cells[at]) <= OTHER_PASS_CELLS)
                found.append(Ties(some[at], others[is_tie], companions))
    ties = Ties(*map(np.concatenate, zip(*found, strict=True)))
    return ties.of(np.argsort(ties.rows))


def _first(count: int, nearest: Ints, is_wanted: NDArray[np.bool_]) -> Ints:
    return np.take_along_axis(nearest, np.argsort(~is_wanted, axis=1, kind="stable")[:, :count], axis=1)


def _is_surrounded(offsets_cells: Floats) -> NDArray[np.bool_]:
    middles = offsets_cells.mean(axis=1)
    spreads = offsets_cells.swapaxes(1, 2) @ offsets_cells / NEIGHBOURS - middles[:, None] * middles[..., None]
    lopsided = np.sum(middles * np.linalg.solve(spreads + _SLACK_CELLS**2 * np.eye(3), middles[..., None])[..., 0], 1)
    is_near = np.linalg.norm(offsets_cells[:, :_INNER], axis=2).mean(axis=1) < _FARTHEST_CELLS
    return is_near & (lopsided < _MOST_LOPSIDED**2)


def seen_from_scene_m(track: Track) -> Floats:
    """Shape (rows, 4): each row's direction, as a place at the mean range, and a little of its own range."""
    ranges_m = np.linalg.norm(track.midpoints_m, axis=1)
    return np.column_stack([ranges_m.mean() * unit(track.midpoints_m), _RANGE_WEIGHT * ranges_m])
