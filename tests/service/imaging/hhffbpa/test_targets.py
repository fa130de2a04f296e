"""How the kernels compile: with bounds checks, for a processor without wide vectors, and to packed instructions."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import handsar
from handsar.imaging.hhffbpa import direct, interpolation
from handsar.imaging.vectors import simd
from support.imaging import wand_scan

AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
NEEDS_AVX2 = pytest.mark.skipif(not simd._HAS_AVX2, reason="this processor has no AVX2")
KEPT_SUBIMAGES = "test_snapshots_are_of_their_own_rows_and_leave_the_tree_as_it_was"


@pytest.mark.parametrize(
    "setting",
    [{"NUMBA_BOUNDSCHECK": "1"}, {"NUMBA_CPU_NAME": "generic"}, pytest.param(AVX2, marks=NEEDS_AVX2)],
    ids=["bounds", "generic", "avx2"],
)
def test_the_kernel_tests_pass(setting, tmp_path):
    command = [sys.executable, "-m", "pytest", "-qx", "-pno:cacheprovider", Path(__file__).with_name("test_kernels.py")]
    command.append(f"{Path(__file__).with_name('test_levels.py')}::{KEPT_SUBIMAGES}")
    environment = os.environ | setting | {"NUMBA_CACHE_DIR": str(tmp_path)}
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize("first", [-1, 9])
def test_bounds_checks_see_vector_loads(first):
    add_up = numba.njit(boundscheck=True)(lambda array, at: simd.total(simd.load(array, at)))
    array = np.ones(simd.LANES + 8, np.float32)
    assert add_up(array, 8) == simd.LANES
    with pytest.raises(IndexError):
        add_up(array, first)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
@pytest.mark.parametrize("kernel", [direct.backproject, interpolation.add_subimage], ids=["level 1", "merge"])
def test_the_hot_kernels_use_packed_instructions(kernel):
    handsar.reconstruct(wand_scan())
    again = numba.njit(kernel.signatures[0], error_model="numpy")(kernel.py_func)  # a cached kernel has no assembly
    assembly = again.inspect_asm(again.signatures[0])
    assert "sqrtps" in assembly
    assert assembly.count("mulps") > assembly.count("mulss")
