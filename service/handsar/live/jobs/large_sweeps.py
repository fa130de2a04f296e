"""Reading a sweep back takes several copies of it, so jobs on very large sweeps take turns, whichever their scan."""

import contextlib
import threading

from handsar.live.store.scan_json import Tally

LARGE_BYTES = 4 * 2**20

_turn = threading.Lock()


def turn_to_read(tally: Tally) -> contextlib.AbstractContextManager[object]:
    return _turn if tally.largest_sweep_bytes >= LARGE_BYTES else contextlib.nullcontext()
