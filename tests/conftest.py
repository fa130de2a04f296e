import subprocess
import sys

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_sessionstart(session):
    """Fill the kernels' cache once, or every worker and every service that a test starts would compile them."""
    if hasattr(session.config, "workerinput") or not getattr(session.config.option, "numprocesses", None):
        return
    subprocess.run([sys.executable, "-c", "from handsar.imaging.engine import warm_up; warm_up()"], check=True)
