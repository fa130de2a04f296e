import compileall
import os
import signal
import subprocess
import sys

import pytest
from hypothesis import settings

# As the command does, and before NumPy loads: spinning BLAS threads can double a test's time, and its neighbour's.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _no_unsent_sweeps_in_the_home_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HANDSAR_UNSENT_DIR", str(tmp_path_factory.mktemp("unsent")))
        yield


def pytest_sessionstart(session):
    """Compile the kernels and the bytecode once, or every worker and every service that a test starts would do it."""
    if hasattr(session.config, "workerinput") or not getattr(session.config.option, "numprocesses", None):
        return
    for folder in ("service", "device_adapters"):  # under PYTHONDONTWRITEBYTECODE, no import would keep it
        compileall.compile_dir(session.config.rootpath / folder, quiet=1)
    subprocess.run([sys.executable, "-c", "from handsar.imaging.engine import warm_up; warm_up()"], check=True)


@pytest.fixture(scope="session", autouse=True)
def hear_ctrl_c():
    """A shell starts background jobs with SIGINT ignored, and the commands that tests interrupt would inherit that."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
