"""Autofocus in a child process, where it can neither hold the service's interpreter nor exhaust its memory.

Parent and child exchange pickles over pipes. The child answers a `Request` with shares of progress and perhaps an
`Agreement`, and then with a `Focused` or a sentence that says what failed. It keeps the sweeps that it has read, for
the next request.
"""

import contextlib
import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, NamedTuple

from handsar.imaging.autofocus import autofocus
from handsar.imaging.options import Options
from handsar.imaging.reconstruct import reconstruct
from handsar.imaging.verdict import Agreement
from handsar.imaging.volume import Volume
from handsar.live.errors import explain, is_bug
from handsar.live.store.recording_reader import RecordingReader
from handsar_devices.errors import HandsarError
from handsar_devices.files.recording import read_start, to_scan
from handsar_devices.host.windows import beyond_ctrl_c
from handsar_devices.messages import wire

log = logging.getLogger(__name__)

_NICENESS, _WINDOWS_BELOW_NORMAL = 10, 0x4000
_FITTING_SHARE = 0.9


class Request(NamedTuple):
    """For the first `size` bytes of a recording. `settings` replace the scan's own: its region, for one."""

    path: Path
    size: int
    settings: dict[str, Any]
    options: Options
    threads: int | None
    needs_crossings: bool
    reflectors: bool = True


class Focused(NamedTuple):
    """`volume` is None if the correction was declined."""

    volume: Volume | None
    reason: str
    correction_rms_m: float
    agreement: Agreement | None
    sweeps: int
    damaged_places: int


Listener = Callable[[float | Agreement], None]


class FocusProcess(contextlib.AbstractContextManager["FocusProcess"]):
    """For one recording. The child starts with a request, if none runs. If it `gives_way`, its priority is low."""

    def __init__(self, *, gives_way: bool) -> None:
        self._gives_way = gives_way
        self._child: subprocess.Popen[bytes] | None = None

    def focus(self, request: Request, listener: Listener) -> Focused:
        """`listener` may raise, to abandon the work; the process is then of no further use."""
        child = self._child = self._child or _start_child(self._gives_way)
        assert child.stdin and child.stdout
        try:
            _send(child.stdin, request)
            while isinstance(reply := pickle.load(child.stdout), float | Agreement):
                listener(reply)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.__exit__()
            raise HandsarError("its process ended early, perhaps for lack of memory") from None
        if isinstance(reply, str):
            raise HandsarError(reply)
        return reply

    def __exit__(self, *_: object) -> None:
        if self._child:
            self._child.kill()
            with contextlib.suppress(OSError), self._child:  # closing its pipes flushes them
                self._child = None


def _start_child(gives_way: bool) -> subprocess.Popen[bytes]:
    settings = beyond_ctrl_c()
    if gives_way and "creationflags" in settings:
        settings["creationflags"] |= _WINDOWS_BELOW_NORMAL
    child = subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        **settings,
    )
    if gives_way and sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, child.pid, os.getpriority(os.PRIO_PROCESS, 0) + _NICENESS)
    return child


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def serve() -> None:
    """The child. It ends when the service does."""
    requests, replies, reader, sweeps = sys.stdin.buffer, sys.stdout.buffer, None, list[wire.Sweep]()
    sys.stdout = sys.stderr
    with contextlib.suppress(EOFError):
        while True:
            request: Request = pickle.load(requests)
            reader = reader or RecordingReader(request.path)
            try:
                sweeps += [each for each in reader.read(request.size, request.size) if isinstance(each, wire.Sweep)]
                reply: Focused | str = _focus(request, sweeps, reader, lambda news: _send(replies, news))
            except BrokenPipeError:
                os._exit(0)
            except Exception as error:
                if is_bug(error):
                    log.exception("autofocus of %s failed", request.path)
                reply = explain(error)
            _send(replies, reply)


def _focus(request: Request, sweeps: list[wire.Sweep], reader: RecordingReader, tell: Listener) -> Focused:
    scan, options = to_scan(read_start(request.path), sweeps).replace(**request.settings), vars(request.options)
    outcome = autofocus(
        scan,
        threads=request.threads,
        progress=lambda share: tell(float(_FITTING_SHARE * share)),
        on_agreement=tell,
        needs_crossings=request.needs_crossings,
        reflectors=request.reflectors,
        **options,
    )
    volume = None
    if outcome.accepted:
        volume = reconstruct(outcome.scan, threads=request.threads, progress=lambda _: tell(_FITTING_SHARE), **options)
    return Focused(
        volume, outcome.reason, outcome.correction_rms_m, outcome.agreement, len(sweeps), reader.damage.places
    )
