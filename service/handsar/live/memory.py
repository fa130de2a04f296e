"""Giving memory back to the system, so that a service does not keep what its largest scan once took."""

import ctypes
import gc
import platform

_M_ARENA_MAX, _HEAPS = -8, 2  # the first is from malloc.h

_glibc = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def share_heaps() -> None:
    """glibc would give each thread a heap of its own, in which no other can reuse what it has freed."""
    if _glibc:
        _glibc.mallopt(_M_ARENA_MAX, _HEAPS)


def give_back() -> None:
    """After a job. One that was abandoned leaves its engine in a cycle, through the traceback that stopped it."""
    gc.collect()
    if _glibc:
        _glibc.malloc_trim(0)
