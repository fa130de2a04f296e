"""Measured data and acceptance cases, which are not part of the repository. Tests skip without them."""

import importlib.util
import os
from pathlib import Path

import pytest

FOLDER = Path(os.environ.get("HANDSAR_REFERENCE_DIR", Path(__file__).resolve().parents[3] / "shared"))


def reference_path(relative):
    path = FOLDER / relative
    if not path.exists():
        pytest.skip(f"{relative} is absent; HANDSAR_REFERENCE_DIR names the folder that holds it")
    return path


def acceptance_cases():
    """The module that makes the acceptance cases and judges volumes."""
    spec = importlib.util.spec_from_file_location("cases", reference_path("cases.py"))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
