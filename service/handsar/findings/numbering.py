"""Where the marks' numbers go in a report's picture, so that each can be read. Lengths are millimetres of paper."""

import numpy as np

from handsar_devices.model.arrays import Floats

RING_MM = 2.0
DIGIT_MM = np.array([2.4, 3.0])  # wide and high, in the widest font that a reader may have
_WAYS = np.array([(1, -1), (-1, -1), (1, 1), (-1, 1), (0, -1), (0, 1), (1, 0), (-1, 0)])
_GAPS_MM = (RING_MM + 0.1, 5.5, 9.0)


def place_numbers(numbers: list[int], marks_mm: Floats, size_mm: Floats) -> list[tuple[float, float] | None]:
    """The middle of each: within the picture, and clear of the rings and of each other. None if there is no room."""
    middles_mm, halves_mm = marks_mm, np.full(marks_mm.shape, RING_MM)
    offsets = [(gap_mm * way, way) for gap_mm in _GAPS_MM for way in _WAYS]
    gaps_mm, ways = np.transpose(offsets, (1, 0, 2))
    places: list[tuple[float, float] | None] = []
    for number, mark_mm in zip(numbers, marks_mm, strict=True):
        half_mm = DIGIT_MM * (len(str(number)), 1) / 2
        tries_mm = mark_mm + gaps_mm + ways * half_mm
        meets = (np.abs(tries_mm[:, None] - middles_mm) < halves_mm + half_mm).all(axis=2).any(axis=1)
        free_mm = tries_mm[~meets & (np.abs(tries_mm - size_mm / 2) <= size_mm / 2 - half_mm).all(axis=1)]
        places.append(tuple(free_mm[0].tolist()) if len(free_mm) else None)
        if len(free_mm):
            middles_mm, halves_mm = np.vstack([middles_mm, free_mm[0]]), np.vstack([halves_mm, half_mm + 0.3])
    return places
