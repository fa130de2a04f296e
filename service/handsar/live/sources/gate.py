"""The port that adapters connect to. It lets their bytes through to ZeroMQ only while there is memory for them.

ZeroMQ cannot bound that itself. Its high-water mark counts whole messages, whatever their size, and no part of a
multipart message until the last (libzmq's pipe.cpp). And once the mark has stopped its reading, a reset of the
connection makes it drop what the system had already received (stream_engine_base.cpp). So here ZeroMQ's queues have
no limit, and each connection is relayed over loopback to a socket of its own. Handshake and encryption remain ZeroMQ's.
"""

import asyncio
import contextlib
import logging
import socket
import threading
import time
from collections.abc import Callable

import zmq

from handsar.live.sources.connection import BACKLOG_BYTES, Connection
from handsar.live.sources.framing import Framing
from handsar_devices import limits

log = logging.getLogger(__name__)

BLOCK_BYTES = 2**20
POLL_S = 0.005
CONNECT_S = 10.0
RETRY_S = 0.25
HELD_BACK_S = 0.25  # an adapter counts as held back for this long afterwards
STALL_S = 5.0
LOG_INTERVAL_S = 10.0


class Gate:
    """Listens in a thread of its own. Whoever reads `connections` calls `remove` for each that has ended."""

    def __init__(self, listener: socket.socket, new_socket: Callable[[], zmq.Socket]) -> None:
        self.connections: list[Connection] = []
        self.unwritten_bytes = 0  # of all scans, whether or not their adapters are still connected
        self._listener, self._new_socket = listener, new_socket
        self._crowded_at_s = self._logged_at_s = -float("inf")
        self._loop = asyncio.SelectorEventLoop()
        self._stopping = asyncio.Event()
        self._thread = threading.Thread(target=self._run, name="gate", daemon=True)
        self._thread.start()

    def remove(self, connection: Connection) -> None:
        connection.close()
        self.connections.remove(connection)

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._stopping.set)
        self._thread.join()
        for connection in self.connections.copy():
            self.remove(connection)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:  # which cancels every task as it ends
            runner.run(self._serve())

    async def _serve(self) -> None:
        self._listener.setblocking(False)
        accepting = asyncio.create_task(self._accept())
        await self._stopping.wait()
        accepting.cancel()

    async def _accept(self) -> None:
        relays: set[asyncio.Task[None]] = set()
        while True:
            try:
                if len(self.connections) >= limits.MAX_ADAPTERS:
                    raise OSError(f"{limits.MAX_ADAPTERS} are connected, which is the limit")
                outer, (host, *_) = await self._loop.sock_accept(self._listener)
                with contextlib.ExitStack() as undo:
                    undo.enter_context(outer)
                    connection = Connection(undo.enter_context(self._new_socket()))
                    inner = await self._join(connection.socket)
                    undo.pop_all()
            except (OSError, zmq.ZMQError) as error:
                self._warn("further adapters must wait: %s", error)
                await asyncio.sleep(RETRY_S)
                continue
            self.connections.append(connection)
            relays.add(relay := asyncio.create_task(self._relay(connection, outer, inner, host)))
            relay.add_done_callback(relays.discard)

    async def _join(self, router: zmq.Socket) -> socket.socket:
        """Our end of a new connection to `router`. The port is open only until it is made."""
        with socket.create_server(("127.0.0.1", 0)) as door:
            door.setblocking(False)
            router.connect(f"tcp://127.0.0.1:{door.getsockname()[1]}")
            async with asyncio.timeout(CONNECT_S):
                return (await self._loop.sock_accept(door))[0]

    async def _relay(self, connection: Connection, outer: socket.socket, inner: socket.socket, host: str) -> None:
        directions = [
            asyncio.create_task(self._pass_messages(connection, outer, inner, host)),
            asyncio.create_task(self._pass_replies(connection, outer, inner)),
        ]
        with outer, inner, contextlib.suppress(OSError):
            try:
                await asyncio.wait(directions, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for direction in directions:
                    direction.cancel()
                await asyncio.wait(directions)
            # ZeroMQ hangs up in its turn once it has queued everything before our end.
            inner.shutdown(socket.SHUT_WR)
            while await self._loop.sock_recv(inner, BLOCK_BYTES):
                pass
        connection.has_ended = True

    async def _pass_messages(
        self, connection: Connection, outer: socket.socket, inner: socket.socket, host: str
    ) -> None:
        framing = Framing()
        with contextlib.suppress(OSError):
            outer.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for end in outer, inner:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            while not framing.fault and (block := await self._read(connection, outer)):
                continued, begun, sizes = framing.cut(block)
                # What was admitted never waits, or frames that are each half in could block one another.
                await self._write(inner, continued)
                if sizes:
                    await self._wait_for_room(connection)
                    connection.admit(sizes)
                await self._write(inner, begun)
                await asyncio.sleep(0)  # the calls above yield only if they must wait
        except _StalledError:
            framing.fault = "its message is in too many parts or has stopped halfway, and the memory is needed"
        except OSError:
            return
        if framing.fault:
            self._warn("hung up on the adapter at %s: %s", host, framing.fault)

    async def _read(self, connection: Connection, outer: socket.socket) -> bytes:
        silent_since_s = time.monotonic()
        while True:
            with contextlib.suppress(BlockingIOError):
                return outer.recv(BLOCK_BYTES)
            self._check_stall(connection, silent_since_s)
            readable = asyncio.Event()
            self._loop.add_reader(outer.fileno(), readable.set)
            timer = self._loop.call_later(STALL_S, readable.set)
            try:
                await readable.wait()
            finally:
                timer.cancel()
                self._loop.remove_reader(outer.fileno())

    async def _write(self, inner: socket.socket, data: memoryview) -> None:
        if data:
            await self._loop.sock_sendall(inner, data)

    async def _wait_for_room(self, connection: Connection) -> None:
        """Meanwhile nothing is read, so TCP makes the adapter wait."""
        began_s = time.monotonic()
        while (
            connection.queued_bytes + connection.unwritten_bytes >= limits.MAX_ADAPTER_BYTES
            or sum(each.queued_bytes for each in self.connections.copy()) + self.unwritten_bytes
            >= limits.MAX_INGEST_BYTES
        ):
            connection.held_back_at_s = self._crowded_at_s = time.monotonic()
            self._check_stall(connection, began_s)
            await asyncio.sleep(POLL_S)

    def _check_stall(self, connection: Connection, since_s: float) -> None:
        """Memory that never becomes a message is taken back, once anyone has to wait."""
        now_s = time.monotonic()
        is_stuck = connection.queued_bytes > BACKLOG_BYTES and min(now_s - since_s, connection.empty_s) >= STALL_S
        if is_stuck and now_s - self._crowded_at_s < HELD_BACK_S:
            raise _StalledError

    async def _pass_replies(self, connection: Connection, outer: socket.socket, inner: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while block := await self._loop.sock_recv(inner, BLOCK_BYTES):
                while not _may_answer(connection, outer):
                    await asyncio.sleep(POLL_S)
                with contextlib.suppress(OSError):  # the adapter has gone, but its last bytes may remain to be read
                    await self._loop.sock_sendall(outer, block)

    def _warn(self, message: str, *values: object) -> None:
        if time.monotonic() - self._logged_at_s >= LOG_INTERVAL_S:
            self._logged_at_s = time.monotonic()
            log.warning(message, *values)


class _StalledError(Exception):
    pass


def _may_answer(connection: Connection, outer: socket.socket) -> bool:
    """Replies wait while an adapter is ahead of us.

    It may have closed, with its last megabytes still on their way, and a reply would make TCP discard those.
    """
    if time.monotonic() - connection.held_back_at_s < HELD_BACK_S:
        return connection.unwritten_bytes > 0  # a full disk lasts until someone is told
    return connection.queued_bytes < limits.MAX_ADAPTER_BYTES // 2 and not zmq.select([outer], [], [], 0)[0]
