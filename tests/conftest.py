import signal
import subprocess
import sys

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _no_unsent_sweeps_in_the_home_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HANDSAR_UNSENT_DIR", str(tmp_path_factory.mktemp("unsent")))
        yield


def pytest_sessionstart(session):
    """Fill the kernels' cache once, or every worker and every service that a test starts would compile them."""
    if hasattr(session.config, "workerinput") or not getattr(session.config.option, "numprocesses", None):
        return
    subprocess.run([sys.executable, "-c", "from handsar.imaging.engine import warm_up; warm_up()"], check=True)


@pytest.fixture(scope="session", autouse=True)
def hear_ctrl_c():
    """A shell starts background jobs with SIGINT ignored, and the commands that tests interrupt would inherit that."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
