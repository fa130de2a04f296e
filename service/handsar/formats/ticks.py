"""Where to label an axis."""

import math


def round_ticks(first: float, last: float, most: float) -> list[tuple[float, str]]:
    """Round values, each with its share of the way from `first` to `last`."""
    low, high = sorted((first, last))
    if low < high:
        least_step = (high - low) / max(most, 1)
        decade = 10.0 ** math.floor(math.log10(least_step))
        step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least_step)
        values = [step * count for count in range(math.ceil(low / step), math.floor(high / step) + 1)]
        if values:
            return [((value - first) / (last - first), f"{value:.10g}") for value in values]
    return [(0.5, f"{round((first + last) / 2, 2):.10g}")]
