import numpy as np
import pytest
from PIL import Image

import handsar
from support.commands import run_handsar
from support.imaging import true_error_db, wand_scan


@pytest.fixture
def folder(tmp_path):
    handsar.save_scan(wand_scan(), tmp_path / "scan.npz")
    return tmp_path


def test_it_writes_the_volume_and_a_picture_and_shows_the_self_check(folder):
    result = run_handsar("reconstruct", "scan.npz", "-o", "v.npz", "--png", "v.png", "--weighting", "none", cwd=folder)
    assert (result.returncode, result.stderr) == (0, "")
    assert "self-check" in result.stdout
    saved = np.load(folder / "v.npz")
    assert true_error_db(wand_scan(), saved["volume"]) < -30
    np.testing.assert_allclose(saved["z_m"], np.linspace(0.2, 0.4, 21))
    assert Image.open(folder / "v.png").width > 500


def test_a_region_can_be_given_and_is_warned_of(folder):
    result = run_handsar(
        "reconstruct", "scan.npz", "-o", "v.npz", "--region", "x_mm=0:200:3 y_mm=0 z_mm=300", cwd=folder
    )
    assert np.load(folder / "v.npz")["volume"].shape == (3, 1, 1)
    assert "undersampled" in result.stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("missing.npz -o v.npz", "missing.npz"),
        ("scan.npz -o scan.npz", "also the input"),
        ("scan.npz -o v.txt", ".nrrd"),
        ("scan.npz -o v.npz --quality best", "standard"),
        ("scan.npz -o v.npz --threads 0", "threads"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(folder, words, cause):
    result = run_handsar("reconstruct", *words.split(), cwd=folder)
    assert result.returncode != 0
    assert cause in result.stderr
    assert [path.name for path in folder.iterdir()] == ["scan.npz"]
    assert handsar.load(folder / "scan.npz").rows == 48 * 48
