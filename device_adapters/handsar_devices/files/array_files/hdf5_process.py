"""Reading HDF5 in a child process.

The HDF5 library crashes on some damaged files, and unpacks a chunk to whatever size it turns out to have. Neither may
take down a service that is recording other scans. The child sends a line of JSON that lists the variables; then, for
each name that it is sent, a line that describes the array, and the array's bytes. A line with `error` ends it.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from handsar_devices.errors import InputError
from handsar_devices.files.array_files.variable import Variable
from handsar_devices.host.windows import beyond_ctrl_c

_CRASHED = "the HDF5 library gave up on it"
_IDLE_BYTES, _COPIES = 2**31, 3  # the child's own address space, and how often it may hold the values
_IDLE_CPU_S, _SLOWEST_BYTES_S = 30, 2_000_000


@contextmanager
def open_variables(path: Path, max_bytes: int, *, matlab: bool) -> Iterator[dict[str, Variable]]:
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # each thread would reserve address space
    # The child would answer Ctrl-C with a traceback; we end it.
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, **beyond_ctrl_c()) as child:
        assert child.stdin and child.stdout
        pipes = child.stdin, child.stdout
        try:
            _send(child.stdin, [str(path), max_bytes, matlab])
            yield {
                name: Variable(tuple(shape), kind, item_bytes, partial(_fetch, *pipes, name) if readable else None)
                for name, shape, kind, item_bytes, readable in _receive(child.stdout)["variables"]
            }
        finally:
            child.kill()
            with suppress(OSError):  # closing flushes, which fails again if the child died before a request
                child.stdin.close()


def _fetch(requests: IO[bytes], replies: Any, name: str) -> NDArray[Any]:
    _send(requests, name)
    reply = _receive(replies)
    values = np.empty(reply["shape"], reply["dtype"])
    if replies.readinto(values.reshape(-1).view(np.uint8)) != values.nbytes:
        raise EOFError(_CRASHED)
    return values


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(json.dumps(message).encode() + b"\n")
    pipe.flush()


def _receive(pipe: IO[bytes]) -> dict[str, Any]:
    if not (line := pipe.readline()):
        raise EOFError(_CRASHED)
    reply = json.loads(line)
    if "error" in reply:
        raise (InputError if reply["explained"] else OSError)(reply["error"])
    return reply


def serve() -> None:
    """The child."""
    from handsar_devices.files.array_files import hdf5

    requests, replies = sys.stdin.buffer, sys.stdout.buffer
    path, max_bytes, matlab = json.loads(requests.readline())
    _limit_resources(_IDLE_BYTES + _COPIES * max_bytes, _IDLE_CPU_S + Path(path).stat().st_size // _SLOWEST_BYTES_S)
    try:
        with hdf5.open_variables(Path(path), max_bytes, matlab=matlab) as variables:
            listed = [[name, it.shape, it.type, it.item_bytes, bool(it.read)] for name, it in variables.items()]
            _send(replies, {"variables": listed})
            for line in requests:
                read = variables[json.loads(line)].read
                assert read
                values = read()
                _send(replies, {"shape": values.shape, "dtype": values.dtype.str})
                replies.write(values.ravel().view(np.uint8).data)
                replies.flush()
    except MemoryError:
        _send(replies, {"error": "there is not enough memory to unpack it", "explained": True})
    except Exception as error:  # h5py raises many kinds
        _send(replies, {"error": str(error), "explained": isinstance(error, InputError)})


def _limit_resources(memory_bytes: int, cpu_s: int) -> None:
    if sys.platform == "win32":
        return
    import resource

    for kind, most in ((resource.RLIMIT_AS, memory_bytes), (resource.RLIMIT_CPU, cpu_s), (resource.RLIMIT_CORE, 0)):
        with suppress(ValueError):  # a stricter limit is in force
            resource.setrlimit(kind, (most, most))
