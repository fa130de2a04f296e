from dataclasses import replace

import h5py
import nrrd
import numpy as np
import pytest
import scipy.io
from PIL import Image

from handsar.formats import load_volume, save_projections_png, save_volume
from handsar.imaging.options import Options
from handsar.imaging.volume import Volume
from handsar_devices.errors import InputError
from handsar_devices.model.region import Region

REGION = Region([1.0, -0.05, 0.2], [1.195, 0.045, 0.24], [40, 20, 5])  # with their outer faces, 200 x 100 x 50 mm
BRIGHT = (33, 15, 1)  # off centre along every axis


def volume_with_a_point(region=REGION, bright=BRIGHT):
    values = np.zeros(region.shape, np.complex64)
    values[bright] = 3 - 4j
    options = Options(quality="fine", window="hann", leakage_range_m=0.05)
    return Volume(values, region, options, np.array([12e9, 15e9]), 2e8, 77, -48.5, ("One, at 90°.", "Two."))


@pytest.mark.parametrize("suffix", [".npz", ".h5", ".mat"])
@pytest.mark.parametrize(
    "volume",
    [
        volume_with_a_point(),
        replace(volume_with_a_point(Region([0, 0, 1], [1, 0, 1], [4, 1, 1]), (2, 0, 0)), error_db=None, warnings=()),
    ],
)
def test_a_volume_reads_back_with_its_settings(tmp_path, suffix, volume):
    save_volume(volume, tmp_path / f"v{suffix}")
    read = load_volume(tmp_path / f"v{suffix}")
    for name, value in vars(volume).items():
        assert np.array_equal(getattr(read, name), value), name


@pytest.mark.parametrize(("suffix", "load"), [(".npz", np.load), (".h5", h5py.File), (".mat", scipy.io.loadmat)])
def test_other_programs_find_the_complex_point_and_its_axes(tmp_path, suffix, load):
    save_volume(volume_with_a_point(), tmp_path / f"v{suffix}")
    file = load(tmp_path / f"v{suffix}")
    assert (file["volume"].dtype, file["volume"].shape, file["volume"][BRIGHT]) == (np.complex64, REGION.shape, 3 - 4j)
    place_m = [np.ravel(file[name])[index] for name, index in zip(("x_m", "y_m", "z_m"), BRIGHT, strict=True)]
    assert place_m == pytest.approx([1.165, 0.025, 0.21])


def test_nrrd_puts_the_point_where_it_is(tmp_path):
    save_volume(volume_with_a_point(), tmp_path / "v.nrrd")
    header = nrrd.read_header(str(tmp_path / "v.nrrd"))
    # By the format's own rule, the first axis runs fastest.
    stored = np.frombuffer((tmp_path / "v.nrrd").read_bytes().partition(b"\n\n")[2], "<f4")
    index = np.unravel_index(stored.argmax(), header["sizes"], order="F")
    assert header["space origin"] + index @ header["space directions"] == pytest.approx([1165, 25, 210])
    assert (stored.max(), header["space units"], header["quality"]) == (5, ["mm"] * 3, "fine")


def test_a_plane_has_a_thickness_in_nrrd(tmp_path):
    save_volume(volume_with_a_point(Region([0, 0, 1], [1, 1, 1], [3, 3, 1]), (0, 0, 0)), tmp_path / "v.nrrd")
    assert np.linalg.det(nrrd.read(str(tmp_path / "v.nrrd"))[1]["space directions"]) > 0


@pytest.mark.parametrize(("name", "message"), [("v.vtk", r"\.npz, \.mat"), ("absent/v.npz", "no folder")])
def test_a_wrong_name_is_explained(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        save_volume(volume_with_a_point(), tmp_path / name)


def test_the_picture_has_one_scale_and_is_not_mirrored(tmp_path):
    save_projections_png(volume_with_a_point(), tmp_path / "v.png")
    pixels = np.asarray(Image.open(tmp_path / "v.png")).astype(int)
    floor = (pixels == (0, 0, 4)).all(axis=2)
    columns = np.flatnonzero(floor.sum(axis=0) > 50)
    front, side, top = np.split(columns, np.flatnonzero(np.diff(columns) > 1) + 1)
    views = {
        "front": (front, 200, 100, 32.5, 77.5),
        "side": (side, 50, 100, 15, 77.5),
        "top": (top, 200, 50, 32.5, 15),
    }
    for name, (across, width_mm, height_mm, right_mm, up_mm) in views.items():
        picture = pixels[np.flatnonzero(floor[:, across[0]])][:, across].sum(axis=2)[::-1]
        px_per_mm = len(front) / 200
        assert np.divide(picture.shape, px_per_mm) == pytest.approx([height_mm, width_mm], abs=1), name
        brightest = np.unravel_index(picture.argmax(), picture.shape)
        assert np.divide(brightest, px_per_mm) == pytest.approx([up_mm, right_mm], abs=1), name


@pytest.mark.parametrize(
    ("shape", "wave_speed_m_s", "columns"),
    [((1, 1, 1), 3e8, slice(300)), ((3000, 1, 2), 3e8, slice(300)), ((3000, 1, 2), 1e8, slice(850, 900))],
    ids=["one voxel", "a line in air", "a section, which is wider and not mirrored"],
)
def test_a_lone_voxel_is_drawn_at_full_brightness(tmp_path, shape, wave_speed_m_s, columns):
    volume = volume_with_a_point(Region([0, 0, 0], [1, 1, 0.001], shape), (2 * shape[0] // 3, 0, 0))
    save_projections_png(replace(volume, wave_speed_m_s=wave_speed_m_s), tmp_path / "v.png")
    part = np.asarray(Image.open(tmp_path / "v.png"))[:, columns].astype(int)
    assert ((part[..., 0] > 240) & (part[..., 2] < 170)).any()
