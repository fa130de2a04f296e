"""Running `handsar` as a user does."""

import subprocess
import sys

from typer.testing import CliRunner

from handsar.cli.main import app
from support.service import DEADLINE_S

HANDSAR = [sys.executable, "-m", "handsar"]


def invoke(*words, check=True):
    """In this process, which is quicker. Bad input is raised, and not printed."""
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0 or not check, result.output
    return result


def output_of(*words):
    return invoke(*words).output


def run_handsar(*words, **options):
    """As a process of its own."""
    result = subprocess.run([*HANDSAR, *map(str, words)], capture_output=True, text=True, timeout=DEADLINE_S, **options)
    assert "Traceback" not in result.stderr, result.stderr
    return result
