import importlib
import logging
import os
import subprocess
import sys
import tempfile

import numba
import pytest

from handsar.imaging.vectors import kernel_cache

SOURCES = {
    "__init__.py": "",
    "constants.py": "OFFSET = 1\n",
    "helpers.py": """
from handsar.imaging.vectors.simd import inline
from toy.constants import OFFSET

@inline
def shifted(value):
    return value * 10 + OFFSET
""",
    "kernels.py": """
from handsar.imaging.vectors.simd import kernel
from toy import helpers

@kernel
def answer(value):
    return helpers.shifted(value)
""",
}


@pytest.fixture
def run(tmp_path):
    """Gives the kernel's answer in a new process, and whether it came from the cache."""
    (tmp_path / "toy").mkdir()
    for name, source in SOURCES.items():
        (tmp_path / "toy" / name).write_text(source)
    program = "from toy.kernels import answer; print(answer(4), bool(answer.stats.cache_hits))"
    return lambda: subprocess.check_output([sys.executable, "-Bc", program], cwd=tmp_path, text=True).strip()


def test_an_edit_in_any_file_that_a_kernel_draws_on_compiles_it_again(run, tmp_path):
    assert (run(), run()) == ("41 False", "41 True")
    (tmp_path / "toy/helpers.py").write_text(SOURCES["helpers.py"].replace("10", "20"))
    assert run() == "81 False"
    (tmp_path / "toy/constants.py").write_text("OFFSET = 2\n")
    assert run() == "82 False"


@pytest.fixture
def start(tmp_path, monkeypatch, caplog):
    """Loads a kernel as a new process would. Gives its answer, whether it was cached, and the warnings."""
    source = tmp_path / "lone_kernel.py"
    source.write_text("from handsar.imaging.vectors.simd import kernel\n@kernel\ndef answer(value): return value + 1\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def start():
        caplog.clear()
        monkeypatch.setattr(kernel_cache, "_has_warned", False)
        kernel_cache._read.cache_clear()
        try:
            answer = importlib.import_module("lone_kernel").answer
            result = answer(4), bool(answer.stats.cache_hits)
        finally:
            del sys.modules["lone_kernel"]
        return *result, [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]

    return start


def flipped(content, at):
    return content[:at] + bytes([content[at] ^ 4]) + content[at + 1 :]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_costs_one_warning_and_is_mended(start, tmp_path, pattern):
    assert start() == (5, False, [])
    (path,) = tmp_path.rglob(pattern)
    sound = path.read_bytes()
    for damaged in (b"", sound[: len(sound) // 2], flipped(sound, 3), flipped(sound, len(sound) // 3)):
        path.write_bytes(damaged)
        answer, cached, (warning,) = start()
        assert (answer, cached) == (5, False)
        assert "is damaged" in warning
    assert start() == (5, True, [])


def test_a_full_cache_costs_one_warning_and_never_gives_older_code(start, tmp_path):
    resource = pytest.importorskip("resource")
    start()
    source = tmp_path / "lone_kernel.py"
    source.write_text(source.read_text().replace("+ 1", "+ 20"))
    (index,) = tmp_path.rglob("*.nbi")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2 * index.stat().st_size, before[1]))  # room for the index alone
    try:
        answer, _, (warning,) = start()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert answer == 24
    assert "cannot be kept" in warning
    assert start() == (24, False, [])


@pytest.mark.skipif(sys.platform != "linux", reason="the home's cache is moved by a variable of Linux")
def test_with_nowhere_else_to_write_the_cache_is_a_private_temporary_folder_or_none(start, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()  # a file where a folder should be stops even root
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "__pycache__"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    folder = tmp_path / f"handsar-kernels-{os.getuid()}"
    start()
    answer, cached, (warning,) = start()
    assert (answer, cached) == (5, True)
    assert str(folder) in warning

    folder.chmod(0o777)
    answer, cached, (warning,) = start()
    assert (answer, cached) == (5, False)
    assert "each start compiles them" in warning
