"""Paths as a hand makes them, and as a gantry does."""

import numpy as np


def to_and_fro_m(strokes=40, rows=4000):
    """Slow at the turns."""
    share = np.linspace(0, 1, rows)
    return np.column_stack([0.2 * np.cos(np.pi * strokes * share), 0.4 * share - 0.2, 0.02 * np.sin(9 * share)])


def with_rest(path_m, at=300):
    jitter_m = np.random.default_rng(0).normal(size=(1000, 3)) * 5e-4
    return np.insert(path_m, at, path_m[at] + jitter_m, axis=0)


EVEN_SHAPES = ("line", "raster", "serpentine", "disc", "corner", "shuffled", "ring", "cylinder", "sphere", "spiral")


def even_aperture(shape, rng):
    """Evenly spaced places in wavelengths, about 600 of them, round the origin or in the plane z = 0."""
    step, count = rng.choice([0.05, 0.25, 0.5, 1.3]), np.arange(600)
    if shape == "line":
        return np.outer(count - 300, [step, 0, 0])
    if shape in ("ring", "cylinder"):
        around = 600 if shape == "ring" else 100
        angle, radius = 2 * np.pi * count / around, max(step * around / (2 * np.pi), 3)
        return np.column_stack([radius * np.cos(angle), count // around * step, radius * np.sin(angle)])
    if shape == "sphere":
        height, angle = (count + 0.5) / 300 - 1, count * np.pi * (3 - np.sqrt(5))
        across = np.sqrt(1 - height**2)
        return max(7 * step, 3) * np.column_stack([across * np.cos(angle), height, across * np.sin(angle)])
    if shape == "spiral":
        angle = np.sqrt(4 * np.pi * (count + 20))
        return (
            max(step, 0.25) * np.column_stack([angle * np.cos(angle), angle * np.sin(angle), 0 * angle]) / (2 * np.pi)
        )
    across, along = np.meshgrid(np.linspace(-1, 1, 30), np.linspace(-1, 1, 24))
    if shape == "serpentine":
        across[1::2] *= -1
    kept = {"disc": np.hypot(across, along) <= 1, "corner": (across < 0) | (along < 0)}.get(shape, across < 2)
    places = np.column_stack(
        [14.5 * step * across[kept], 11.5 * rng.choice([0.1, 0.5, 2]) * along[kept], 0 * along[kept]]
    )
    return rng.permutation(places) if shape == "shuffled" else places
