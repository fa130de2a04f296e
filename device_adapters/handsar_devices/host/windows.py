"""Where Windows differs: it will not rename, replace or delete what is open, and it has no sessions."""

import errno
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")

IS_WINDOWS = sys.platform == "win32"
PATIENCE_S = 3.0
_RETRY_S = 0.02


class InUseError(PermissionError):
    """Another thread or program has kept a file open for too long."""


def once_closed(change: Callable[[], Result]) -> Result:
    """Rename, replace or delete, waiting meanwhile for a reader, a virus scanner or an indexer to let go."""
    deadline_s = time.monotonic() + PATIENCE_S
    while True:
        try:
            return change()
        except PermissionError as error:
            if not IS_WINDOWS:
                raise
            if time.monotonic() > deadline_s:
                cause = "it is open in another program, or is read-only"
                raise InUseError(errno.EACCES, cause, error.filename2 or error.filename) from None
        time.sleep(_RETRY_S)


def beyond_ctrl_c() -> dict[str, Any]:
    """Arguments of `subprocess.Popen` for a child that the terminal's Ctrl-C must not reach."""
    if IS_WINDOWS:
        return {"creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP")}  # noqa: B009 (only Windows has it)
    return {"process_group": 0}  # not a session, since Linux may weigh priorities only within one
