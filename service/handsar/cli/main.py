"""The `handsar` command: turns errors into messages, and signals into an orderly end.

It loads next to nothing before `main` runs, because a Ctrl-C that comes earlier gets a traceback.
"""

import _thread
import atexit
import gc
import io
import os
import signal
import sys

from handsar_devices.errors import HandsarError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

INTERRUPTED_STATUS = 130
_REPEAT_AFTER_S = 0.05


def __getattr__(name: str) -> "Any":
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from handsar.cli.commands import app

    return app


class _Interrupts:
    """Ctrl-C, SIGTERM and a closed terminal all raise KeyboardInterrupt, so that files and scans are ended properly."""

    def __init__(self) -> None:
        self.seen = False
        names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # the last is Windows's Ctrl-Break
        numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
        self._numbers = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]  # as under nohup

    def catch(self) -> None:
        for number in self._numbers:
            signal.signal(number, self._raise)
        sys.unraisablehook = self._repeat_if_swallowed

    def release(self) -> None:
        for number in self._numbers:
            signal.signal(number, signal.SIG_DFL)

    def _raise(self, number: int, _frame: object) -> None:
        self.seen, self._latest = True, signal.Signals(number)
        raise KeyboardInterrupt

    def _repeat_if_swallowed(self, unraisable: "sys.UnraisableHookArgs") -> None:
        """Python cannot raise from a finaliser or a callback from C, and both imports and numba are full of those."""
        if self.seen and isinstance(unraisable.exc_value, KeyboardInterrupt):
            from threading import Timer

            timer = Timer(_REPEAT_AFTER_S, _thread.interrupt_main, [self._latest])
            timer.daemon = True
            timer.start()
        elif not self.seen:
            sys.__unraisablehook__(unraisable)


def main() -> None:
    interrupts = _Interrupts()
    try:
        interrupts.catch()
        # Output that is redirected on Windows goes in a code page, which lacks most of the world's letters.
        if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
            sys.stdout.reconfigure(errors="backslashreplace")
        # Our matrices are small. BLAS threads would only spin on the cores that imaging and the drivers need.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        # Numba makes many objects that live to the end; collecting among them slows start and exit.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
        from handsar.cli.commands import app

        app()
    except (HandsarError, OSError) as error:
        sys.exit(f"handsar: {error}")
    except MemoryError:
        sys.exit("handsar: out of memory; try a smaller region or a shorter scan")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED_STATUS)
    except Exception:
        if not interrupts.seen:
            raise
        sys.exit(INTERRUPTED_STATUS)  # a library that is interrupted while it loads raises an error of its own
    finally:
        interrupts.release()
