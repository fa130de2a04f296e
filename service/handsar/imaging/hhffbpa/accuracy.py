"""The sampling that each quality starts with, and what it climbs to when its self-check falls short."""

from typing import NamedTuple

from handsar.imaging.options import Options

WHOLE_STENCIL = 2.0
_STRIPS_MORE = 1.1
_WALLS_MORE = 1.1
_USUAL_LEVELS = 2.8
_DEPTH_EXPONENT = 0.2  # errors add up over the levels, and fall steeply with oversampling


class Accuracy(NamedTuple):
    """oversampling : samples for each Nyquist sample along an axis; None means direct backprojection.
    profile_error_db : of interpolating range profiles.
    outer_taps : through how many outer taps a margin sample may reach a voxel and still be computed.
        Below the top level it is one fewer, since those margins mostly serve other margins.
    stencil_reach : below the top level, taps further than this many samples from a point may pass a lattice's horizon
        and take the nearest real value. Such points are mostly margins, and this spares them direct backprojection.
    """

    oversampling: float | None
    profile_error_db: float
    outer_taps: int = 0
    stencil_reach: float = WHOLE_STENCIL

    def for_strips(self) -> "Accuracy":
        """Subarrays that are cut as the scan goes are long and thin, and their spectra vary more over the region."""
        return self._replace(oversampling=self.oversampling and self.oversampling * _STRIPS_MORE)

    def for_walls(self) -> "Accuracy":
        """A subimage has a kink at each interface, which no sampling resolves."""
        return self._replace(oversampling=self.oversampling and self.oversampling * _WALLS_MORE)

    def oversampling_for(self, levels: float) -> float | None:
        """For a tree of about this many levels."""
        if self.oversampling is None:
            return None
        return self.oversampling * max(levels / _USUAL_LEVELS, 1) ** _DEPTH_EXPONENT


DIRECT = Accuracy(None, -54.0)
_LADDER = (
    Accuracy(1.25, -32.0, 1, 1.0),
    Accuracy(1.58, -42.0, 1, 1.0),
    Accuracy(1.95, -50.0, 2, 1.6),
    Accuracy(2.3, -58.0, 2),
    Accuracy(3.3, -66.0, 3),
)
_LAST_RESORT = Accuracy(None, -70.0)
_FIRST_RUNG = {"fast": 0, "standard": 1, "fine": 3}


def ladder(options: Options) -> tuple[Accuracy, ...]:
    """The settings to try for a batch, in turn, until one keeps the promise."""
    if options.algorithm == "bpa":
        return DIRECT, _LAST_RESORT
    return *_LADDER[_FIRST_RUNG[options.quality] :], _LAST_RESORT
