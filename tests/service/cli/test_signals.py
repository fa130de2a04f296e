import signal
import subprocess
import sys

import pytest

from support.commands import HANDSAR
from support.service import DEADLINE_S, wait_until

# Runs the command, and presses Ctrl-C while it loads its first library.
WHILE_LOADING = """
import signal, sys, time

def plainly():
    signal.raise_signal(signal.SIGINT)

def turned_into_another_error():
    try:
        plainly()
    except KeyboardInterrupt:
        raise ImportError("the extension failed to load")

def swallowed_by_a_finaliser():
    type("Garbage", (), {"__del__": lambda self: plainly()})()
    while True:
        time.sleep(0.01)

class Finder:
    def find_spec(self, name, *_):
        if name in ("typer", "numpy"):
            %s()

sys.meta_path.insert(0, Finder())
from handsar.cli.main import main
main()
"""


@pytest.mark.parametrize("how", ["plainly", "turned_into_another_error", "swallowed_by_a_finaliser"])
def test_ctrl_c_while_libraries_load_ends_the_command_quietly(how):
    result = subprocess.run([sys.executable, "-c", WHILE_LOADING % how], capture_output=True, timeout=DEADLINE_S)
    assert (result.returncode, result.stderr) == (130, b"")


def test_sigterm_during_a_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "scan.mcap"
    path.write_text("measured")
    with subprocess.Popen(
        [*HANDSAR, "simulate", "--duration-s", "3600", "-o", path], stderr=subprocess.PIPE
    ) as process:
        try:
            wait_until(lambda: list(tmp_path.glob(".*.partial")))
            process.send_signal(signal.SIGTERM)
            assert (process.communicate(timeout=DEADLINE_S)[1], process.returncode) == (b"", 130)
        finally:
            process.kill()
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "measured")
