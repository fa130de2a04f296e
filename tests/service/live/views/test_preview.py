import io

import numpy as np
import pytest
from PIL import Image

from handsar.imaging.options import Options
from handsar.imaging.volume import Volume
from handsar.live.views import preview
from handsar_devices.model.region import Region


def volume_of(values):
    region = Region([0, 0, 0], 1e-3 * (np.array(values.shape) - 1), values.shape)
    return Volume(values.astype(np.complex64), region, Options(), np.array([1e10]), 3e8, rows=1)


def in_db(levels, shape):
    return (np.frombuffer(levels, np.uint8).reshape(shape) - 255.0) * preview.DB_PER_LEVEL


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
@pytest.mark.parametrize("shape", [(7, 9, 37), (6, 1, 5), (1, 1, 1)])
def test_levels_are_decibels_below_the_peak(shape, scale):
    values = scale * np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]
    expected_db = 20 * np.log10(np.abs(values) / np.abs(values).max())
    pictures, display = preview.preview_pictures(volume_of(values)), preview.display_volume(volume_of(values))
    assert [pictures["peak"], display["peak"]] == pytest.approx([np.abs(values).max()] * 2, rel=1e-5, abs=0)
    assert in_db(display["levels"], shape) == pytest.approx(expected_db, abs=0.13)
    for axis, name in enumerate("xyz"):
        projection_db = expected_db.max(axis)
        assert in_db(pictures["projections"][name], projection_db.shape) == pytest.approx(projection_db, abs=0.13)


def test_an_empty_volume_is_black():
    empty = volume_of(np.zeros((3, 4, 5)))
    assert preview.preview_pictures(empty)["projections"]["z"] == bytes(12)
    assert preview.display_volume(empty)["levels"] == bytes(60)


def test_a_shrunk_volume_keeps_a_point_where_it_was():
    values = np.zeros((2500, 3, 4))
    values[1777, 2, 1] = 1
    display, pictures = preview.display_volume(volume_of(values)), preview.preview_pictures(volume_of(values))
    for grid, levels, most in (
        (display["grid"], display["levels"], preview.MAX_DISPLAY_SIDE),
        (pictures["grid"], pictures["projections"]["y"], preview.MAX_PROJECTION_SIDE),
    ):
        assert grid["shape"][0] <= most
        index = in_db(levels, (grid["shape"][0], -1)).max(axis=1).argmax()
        assert grid["first_m"][0] + index * grid["step_m"][0] == pytest.approx(1.777, abs=grid["step_m"][0] / 2)


@pytest.mark.parametrize(("forward", "across"), [((0, 0, 1), 0.25), ((0, 0, -1), 0.75)])
def test_the_thumbnail_is_what_the_scanner_sees(forward, across):
    values = np.zeros((41, 21, 3))
    values[30, 18, 1] = 1
    picture = np.asarray(Image.open(io.BytesIO(preview.thumbnail_png(volume_of(values), forward))).convert("L"))
    assert picture.shape == (64, 128)
    place = np.divide(np.unravel_index(picture.argmax(), picture.shape), picture.shape)
    assert place == pytest.approx((0.1, across), abs=0.03)


def test_the_preview_and_the_thumbnail_leave_the_fog_black():
    values = np.full((41, 21, 3), 0.1)
    values[30, 18, 1] = 1
    assert preview.preview_pictures(volume_of(values))["dynamic_range_db"] == 14
    picture = np.asarray(Image.open(io.BytesIO(preview.thumbnail_png(volume_of(values)))).convert("L"))
    assert np.median(picture) == 0
