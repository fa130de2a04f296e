"""Running `handsar` as a user does."""

import subprocess
import sys

from support.service import DEADLINE_S

HANDSAR = [sys.executable, "-m", "handsar"]


def run_handsar(*words, **options):
    result = subprocess.run([*HANDSAR, *map(str, words)], capture_output=True, text=True, timeout=DEADLINE_S, **options)
    assert "Traceback" not in result.stderr, result.stderr
    return result
