"""Kriging's kernels against their formulas in float64."""

import numpy as np
import pytest

from handsar.imaging.autofocus.crossings.wave_sums import add_spectrum, fill_waves, from_lanes, in_lanes, krige
from handsar.imaging.metrics import error_db

TIES, NOISE = 5, 0.04


def room(*shape):
    return in_lanes(np.full((TIES, *shape), np.nan, complex))


def result(lanes):
    return from_lanes(lanes, TIES) @ [1, 1j]


@pytest.mark.parametrize(("known", "places", "points", "bands"), [(24, 7, 64, 9), (11, 1, 5, 1), (56, 89, 64, 16)])
def test_the_kernels_follow_their_formulas(known, places, points, bands):
    rng = np.random.default_rng(known)
    offsets_m, turns_per_m = rng.normal(size=(TIES, known + places, 6)), 0.1 * rng.normal(size=(TIES, points, 6))
    amplitudes, passes = rng.random((TIES, points)) / points**0.5, 2 * rng.random((TIES, known))
    samples = rng.normal(size=(TIES, known, bands, 2)) @ [1, 1j]

    waves, told, ties = room(known + places, points), room(places, bands), room(2, known)
    spectrum, scratch, given = in_lanes(np.zeros((TIES, points))), room(1, points)[0], in_lanes(samples)[0]
    fill_waves(*(in_lanes(each)[0] for each in (offsets_m, turns_per_m, amplitudes)), waves[0])
    add_spectrum(waves[0], given, in_lanes(passes)[0], scratch, spectrum[0])
    krige(waves[0], given, NOISE, room(known + bands + 1, known)[0], scratch, told[0], ties[0])

    all_waves = amplitudes[:, None] * np.exp(2j * np.pi * offsets_m @ turns_per_m.swapaxes(1, 2))
    at_rows, at_places = all_waves[:, :known], all_waves[:, known:]
    taper = np.maximum(1 - np.abs(passes[:, None] - passes[..., None]), 0)
    products = samples @ samples.conj().swapaxes(1, 2) * taper
    inverse = np.linalg.inv(at_rows @ at_rows.conj().swapaxes(1, 2) + NOISE * np.eye(known))
    likeness = at_rows @ at_places[:, :1].conj().swapaxes(1, 2)
    for found, expected in [
        (from_lanes(spectrum, TIES), np.sum(at_rows.conj() * (products @ at_rows), axis=1).real),
        (result(told), at_places @ at_rows.conj().swapaxes(1, 2) @ inverse @ samples),
        (result(ties)[:, 0], likeness[..., 0]),
        (result(ties)[:, 1], (inverse @ likeness)[..., 0].conj()),
    ]:
        assert error_db(found, expected) < -55
