"""A process's children, as Linux lists them."""

import contextlib
from pathlib import Path

import pytest

lists_children = pytest.mark.skipif(not Path("/proc/thread-self/children").exists(), reason="needs Linux's /proc")


def children_of(pid):
    found = []
    for path in Path(f"/proc/{pid}/task").glob("*/children"):
        with contextlib.suppress(OSError):  # a thread can end meanwhile
            found += path.read_text().split()
    return found
