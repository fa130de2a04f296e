"""Measured data, without which a test skips."""

import pytest

from measured_data import FOLDER, WHERE


def reference_path(relative):
    path = FOLDER / relative
    if not path.exists():
        pytest.skip(f"{relative} is absent; {WHERE}")
    return path
