"""ZeroMQ CURVE keys, which encrypt the link and admit only known adapters.

A keys folder holds ZeroMQ certificates. The service reads `service.key_secret` and admits the owner of every `*.key`;
an adapter reads `adapter.key_secret` and `service.key`.
"""

import asyncio
import contextlib
import os
import re
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

import zmq
import zmq.auth

from handsar_devices.errors import InputError

OWNERS = ("service", "adapter")
_POLL_MS = 100
_Z85_KEY = re.compile(rb"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


def make_keys(folder: Path) -> bool:
    """Write a key pair for the service and one for adapters. Returns False, and keeps them, if they are there."""
    paths = [folder / f"{owner}{suffix}" for owner in OWNERS for suffix in (".key", ".key_secret")]
    if all(path.exists() for path in paths):
        return False
    if taken := [path.name for path in paths if path.exists()]:
        raise InputError(f"{folder} holds {taken[0]} but not a whole set of keys; choose another folder")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for owner in OWNERS:
        # Made empty and private first, so that the secret is never readable by others.
        (folder / f"{owner}.key_secret").touch(mode=0o600)
        zmq.auth.create_certificates(folder, owner)
    return True


def use_adapter_keys(socket: zmq.Socket, folder: Path) -> None:
    """Call before connecting."""
    socket.curve_serverkey = _read_keys(folder / "service.key")[0]
    socket.curve_publickey, socket.curve_secretkey = _read_keys(folder / "adapter.key_secret")


@contextlib.contextmanager
def admitting_known_adapters(socket: zmq.Socket, folder: Path) -> Iterator[Callable[[zmq.Socket], None]]:
    """Enter before binding, and leave after closing the socket. A ZeroMQ context can have one such guard.

    Gives a function that puts a further socket of that context under the same guard.
    """
    pair = _read_keys(folder / "service.key_secret")

    def guard(guarded: zmq.Socket) -> None:
        guarded.curve_publickey, guarded.curve_secretkey = pair
        guarded.curve_server = True

    guard(socket)
    if not [_read_keys(path) for path in folder.glob("*.key") if path.name != "service.key"]:
        raise InputError(f"{folder} holds no adapter's public key, such as the adapter.key that `handsar keys` makes")
    authenticator, stopping = zmq.auth.Authenticator(zmq.Context.shadow(socket.context.underlying)), threading.Event()
    authenticator.configure_curve(location=os.fspath(folder))
    thread = threading.Thread(target=_answer_requests, args=(authenticator, stopping), name="admission", daemon=True)
    with contextlib.ExitStack() as stack:
        authenticator.start()
        stack.callback(authenticator.stop)
        thread.start()
        stack.callback(thread.join)
        stack.callback(stopping.set)
        yield guard


def _answer_requests(authenticator: zmq.auth.Authenticator, stopping: threading.Event) -> None:
    """pyzmq's own thread for this polls in the default event loop, which on Windows cannot watch a socket."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        while not stopping.is_set():
            if authenticator.zap_socket.poll(_POLL_MS):
                runner.run(authenticator.handle_zap_message(authenticator.zap_socket.recv_multipart()))


def _read_keys(path: Path) -> tuple[bytes, bytes]:
    """The public key, and the secret one, which is empty in a public certificate."""
    if not path.is_file():
        raise InputError(f"{path} is missing; `handsar keys` makes it")
    try:
        public, secret = zmq.auth.load_certificate(path)
    except (ValueError, IndexError):
        public = secret = b""
    needed = [public, secret] if path.suffix == ".key_secret" else [public]
    if not all(_Z85_KEY.fullmatch(key or b"") for key in needed):
        raise InputError(f"{path} is not a key file as `handsar keys` makes them")
    return public, secret or b""
