"""The tree as it grows from the bottom: subimages wait on each level for their siblings, and then merge upward."""

import math
from collections.abc import Callable

from handsar.imaging.hhffbpa.kept import KeptSubimage
from handsar.imaging.hhffbpa.tree import Source, Tree, rows_of

FULL_SUBARRAY_ROWS = 1024
SIBLINGS = 4  # every level adds error, so more merge at once than the paper's two
_LEAST_SHRINKAGE = 2.5  # of samples against voxels, for a subimage to pay
_PARENTS_GROWTH = 3.0  # in samples, at most
_TOP_MARGIN, _CHILD_MARGIN = 1.0, 1.5  # in cells; a child must also serve its parent's margin


class Levels:
    """Holds fewer than `SIBLINGS` subimages on each level, of at most `most_rows` rows in all.

    What no parent would pay for is handed back, to be added to the voxels.
    """

    def __init__(self, voxels: int, most_rows: int) -> None:
        self._voxels, self._most_rows = voxels, most_rows
        self._levels: list[list[KeptSubimage]] = [[]]

    @property
    def counts(self) -> tuple[int, ...]:
        """Of subimages, from level 1 upward."""
        return tuple(map(len, self._levels))

    @property
    def subimages(self) -> list[KeptSubimage]:
        return [subimage for level in reversed(self._levels) for subimage in level]

    def take_all(self) -> list[KeptSubimage]:
        subimages, self._levels = self.subimages, [[] for _ in self._levels]
        return subimages

    def add(self, subarray: Source, tree_of: Callable[[list[Source]], Tree]) -> list[Source]:
        """Take a full subarray, and return whatever has reached the top."""
        sources, count = [subarray], len(rows_of(subarray).samples)
        if count + sum(len(subimage.rows.samples) for subimage in self.subimages) >= self._most_rows:
            return [*self.take_all(), subarray]
        level = max(int(math.log(count / FULL_SUBARRAY_ROWS, SIBLINGS)), 0)  # a backlog comes as one subarray
        while True:
            tree = tree_of(sources)
            chart, samples = tree.plan_whole()
            if samples * _LEAST_SHRINKAGE > self._voxels:
                return sources
            self._levels += [[] for _ in range(level + 1 - len(self._levels))]
            if samples * _PARENTS_GROWTH * _LEAST_SHRINKAGE > self._voxels:
                return [tree.keep(chart, _TOP_MARGIN)]
            self._levels[level].append(tree.keep(chart, _CHILD_MARGIN))
            if len(self._levels[level]) < SIBLINGS:
                return []
            sources, self._levels[level] = [*self._levels[level]], []
            level += 1

    def gathered(self, sources: list[Source], tree_of: Callable[[list[Source]], Tree]) -> list[Source]:
        """The same image as one subimage, if that is cheaper to read at the voxels."""
        if len(sources) > 1:
            tree = tree_of(sources)
            chart, samples = tree.plan_whole()
            if samples * (len(sources) + _LEAST_SHRINKAGE) < (len(sources) - 1) * self._voxels:
                return [tree.keep(chart, _TOP_MARGIN)]
        return sources
