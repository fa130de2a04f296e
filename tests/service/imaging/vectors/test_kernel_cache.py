import subprocess
import sys

import pytest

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
