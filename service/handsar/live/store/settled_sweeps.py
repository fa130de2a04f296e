"""Which sweeps of a stream are settled."""

from bisect import bisect_right


class SettledSweeps:
    """A set of sweep numbers, kept as runs so that its size follows the gaps and not the length of the scan.

    Every number below `first` counts as settled: it belongs to an earlier scan of the stream.
    """

    def __init__(self, first: int = 0) -> None:
        # Run i is starts[i] <= seq < stops[i]. The first run begins at 0, and may be empty.
        self._starts = [0]
        self._stops = [first]

    @property
    def next(self) -> int:
        """The lowest number that is not settled."""
        return self._stops[0]

    @property
    def reach(self) -> int:
        """One more than the highest number that is settled."""
        return self._stops[-1]

    def __contains__(self, seq: int) -> bool:
        return seq < self._stops[bisect_right(self._starts, seq) - 1]

    def settle(self, seq: int) -> None:
        run = bisect_right(self._starts, seq) - 1
        if seq < self._stops[run]:
            return
        if seq > self._stops[run]:
            run += 1
            self._starts.insert(run, seq)
            self._stops.insert(run, seq)
        self._stops[run] = seq + 1
        if run + 1 < len(self._starts) and self._starts[run + 1] == seq + 1:
            del self._starts[run + 1], self._stops[run]

    def missing(self, total: int) -> int:
        """How many numbers below `total` are not settled."""
        runs = zip(self._starts, self._stops, strict=True)
        return total - sum(min(stop, total) - start for start, stop in runs if start < total)
