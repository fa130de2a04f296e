"""What all the scans of one service share."""

import threading
from dataclasses import dataclass, field

from handsar.live.metrics import Metrics

BACKGROUND_JOBS = 2


@dataclass(frozen=True)
class Resources:
    threads: int | None = None  # for each scan's imaging
    end_timeout_s: float = 10.0
    metrics: Metrics = field(default_factory=Metrics)
    ready: threading.Event = field(default_factory=threading.Event)  # the kernels are compiled
    # Work on scans that have stopped recording takes turns, which bounds its memory.
    background: threading.Semaphore = field(default_factory=lambda: threading.Semaphore(BACKGROUND_JOBS))
