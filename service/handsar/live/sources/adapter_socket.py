"""The thread that takes adapters' messages from their connections, and answers them."""

import contextlib
import logging
import socket
import threading
import time
from collections import Counter, deque
from dataclasses import dataclass
from pathlib import Path

import zmq

from handsar.live.errors import explain
from handsar.live.metrics import Metrics
from handsar.live.sources.connection import CALM_S, CATCH_UP_S, Connection
from handsar.live.sources.gate import Gate
from handsar.live.sources.routing import StreamRouter
from handsar.live.sources.stream import Stream
from handsar_devices.errors import InputError
from handsar_devices.messages import wire
from handsar_devices.transport.keys import admitting_known_adapters

log = logging.getLogger(__name__)

BATCH_S = 0.01
POLL_S = 0.015
ACK_INTERVAL_S = 0.05  # no more often, because a reply to an adapter that has just closed makes TCP drop its last bytes
LOG_INTERVAL_S = 1.0
MEMORY_WAIT_S = 10.0
NEVER_MS = 2**29  # with -1, which turns reconnecting off, ZeroMQ would drop the queue when a connection ends


@dataclass
class _Conversation:
    """What one stream's adapter is owed."""

    peer: Connection
    ack_due_s: float | None = None
    acked_at_s: float = 0.0
    acked_seq: int = 0
    notice: str | None = None
    told: str | None = None


class AdapterSocket:
    """Listens at once. To adapters it is one ROUTER socket."""

    def __init__(self, address: str, keys: Path | None, streams: StreamRouter, metrics: Metrics) -> None:
        self._streams, self._metrics = streams, metrics
        self._conversations: dict[Stream, _Conversation] = {}
        self._logged_at_s = 0.0
        self._stopping = threading.Event()
        with contextlib.ExitStack() as stack:
            self._context = zmq.Context()
            stack.callback(self._context.term)
            self._guard = None
            if keys is not None:
                unused = stack.enter_context(self._context.socket(zmq.ROUTER))  # each connection gets its own
                self._guard = stack.enter_context(admitting_known_adapters(unused, keys))
            listener = stack.enter_context(_listen(address))
            host, port = listener.getsockname()[:2]
            self.address = f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"
            self._gate = Gate(listener, self._new_socket)
            stack.callback(self._gate.close)
            self._cleanup = stack.pop_all()
        self._thread = threading.Thread(target=self._run, name="ingest", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join()
        self._cleanup.close()

    def catch_up(self, stream_name: str) -> None:
        """Wait until what a stream has sent so far is written, so that the operator's next order comes after it.

        Raises StateError if the disk will not take it.
        """
        for stream, conversation in self._conversations.copy().items():
            if stream.name != stream_name or (scan := stream.scan) is None:
                continue
            peer, deadline_s = conversation.peer, time.monotonic() + CATCH_UP_S
            scan.recorder.write_all()
            arrived = peer.frames_admitted
            while not peer.is_closed and time.monotonic() < deadline_s:
                time.sleep(BATCH_S)
                scan.recorder.write_all()
                if not peer.is_catching_up and (peer.frames_taken >= arrived or peer.empty_s > CALM_S):
                    break

    def _new_socket(self) -> zmq.Socket:
        router = self._context.socket(zmq.ROUTER)
        router.linger = router.rcvhwm = 0
        router.reconnect_ivl = NEVER_MS
        if self._guard is not None:
            self._guard(router)
        return router

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._receive_batch()
                self._note_unwritten()
                self._answer()
            except Exception:
                log.exception("receiving failed")

    def _receive_batch(self) -> None:
        """Take what waits, from each adapter in turn, then write it in one go for each stream."""
        touched: set[Stream] = set()
        turns = self._wait_for_messages()
        deadline_s = time.monotonic() + BATCH_S
        while turns and time.monotonic() < deadline_s:
            peer = turns.popleft()
            if (frames := peer.receive()) is not None:
                turns.append(peer)
                if stream := self._receive(peer, frames):
                    touched.add(stream)
        for stream in touched:
            conversation = self._conversations[stream]
            if trouble := self._streams.commit(stream):
                conversation.notice = trouble
            elif not stream.is_idle:
                conversation.notice = conversation.told = None

    def _wait_for_messages(self) -> deque[Connection]:
        """The connections that have one, those first that have waited longest. Spent ones are closed."""
        if not (peers := self._gate.connections.copy()):
            self._stopping.wait(POLL_S)
            return deque()
        ended = [peer for peer in peers if peer.has_ended]  # before looking, or a last message could come between
        ready = zmq.select([peer.socket for peer in peers], [], [], POLL_S)[0]
        for peer in peers:
            if peer.socket not in ready:
                peer.note_empty()
                if peer in ended:
                    self._gate.remove(peer)
        return deque(sorted((peer for peer in peers if peer.socket in ready), key=lambda peer: peer.served_at_s))

    def _note_unwritten(self) -> None:
        """What a full disk keeps in memory counts against its adapter's room."""
        unwritten_bytes: Counter[Connection] = Counter()
        for stream, conversation in self._conversations.items():
            if (scan := stream.scan) is not None:
                unwritten_bytes[conversation.peer] += scan.recorder.unwritten_bytes
        for peer in self._gate.connections.copy():
            peer.note_unwritten(unwritten_bytes[peer])
        self._gate.unwritten_bytes = unwritten_bytes.total()

    def _receive(self, peer: Connection, frames: list[zmq.Frame]) -> Stream | None:
        self._metrics.messages.inc()
        stream: Stream | None
        try:
            if len(frames) != 1:
                raise wire.MessageError(f"a message must be one frame, not {len(frames)}; use a DEALER socket")
            message, stream = self._take(frames[0])
        except wire.MessageError as error:
            message, stream = None, self._streams.reject(error)
            self._refuse(peer, error, logged=stream is None)
        except Exception as error:
            log.exception("a message could not be handled")
            self._send(peer, wire.Error("", explain(error)))
            return None
        if stream is not None and not isinstance(message, wire.Status):
            self._owe_ack(stream, peer, message)
            return stream
        return stream if stream in self._conversations else None

    def _take(self, frame: zmq.Frame) -> tuple[wire.Message, Stream]:
        """When memory is short it tries again for a while: a job will soon free some, or fail for the same reason."""
        deadline_s = time.monotonic() + MEMORY_WAIT_S
        while True:
            try:
                message = wire.decode(frame.bytes)
                return message, self._streams.take(message, frame.bytes)
            except MemoryError:
                if time.monotonic() > deadline_s or self._stopping.is_set():
                    raise
            time.sleep(POLL_S)

    def _owe_ack(self, stream: Stream, peer: Connection, message: wire.Message | None) -> None:
        conversation = self._conversations.get(stream)
        if conversation is None or conversation.peer is not peer:
            conversation = self._conversations[stream] = _Conversation(peer)
        if isinstance(message, wire.Start | wire.End):
            conversation.ack_due_s = 0.0
        elif conversation.ack_due_s is None:
            conversation.ack_due_s = conversation.acked_at_s + ACK_INTERVAL_S
        if isinstance(message, wire.Sweep) and stream.is_idle:
            conversation.notice = stream.discarding

    def _answer(self) -> None:
        now_s = time.monotonic()
        for stream, conversation in list(self._conversations.items()):
            next_seq = stream.next_seq
            if conversation.ack_due_s is None:
                # A write that failed may succeed later, with no new message.
                due = next_seq > conversation.acked_seq
            else:
                due = now_s >= conversation.ack_due_s
            if due:
                self._send(conversation.peer, wire.Ack(stream.name, next_seq, stream.has_ended, stream.state))
                conversation.ack_due_s, conversation.acked_at_s, conversation.acked_seq = None, now_s, next_seq
                if conversation.notice and conversation.notice != conversation.told:
                    self._send(conversation.peer, wire.Error(stream.name, conversation.notice))
                    conversation.told = conversation.notice
            elif stream.is_idle and now_s - conversation.acked_at_s > 60:
                del self._conversations[stream]

    def _refuse(self, peer: Connection, error: wire.MessageError, *, logged: bool) -> None:
        self._metrics.malformed.inc()
        self._send(peer, error.reply())
        if logged and time.monotonic() - self._logged_at_s > LOG_INTERVAL_S:
            self._logged_at_s = time.monotonic()
            log.warning("refused a message on stream %r: %r", (error.stream or "")[:80], str(error))

    def _send(self, peer: Connection, reply: wire.Ack | wire.Error) -> None:
        peer.send(wire.encode(reply))


def _listen(address: str) -> socket.socket:
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    is_ipv6 = host.startswith("[")
    try:
        return socket.create_server(
            (host.strip("[]") if is_ipv6 else _ipv4_address(host), 0 if port == "*" else int(port)),
            family=socket.AF_INET6 if is_ipv6 else socket.AF_INET,
            dualstack_ipv6=is_ipv6 and socket.has_dualstack_ipv6(),
        )
    except (OSError, zmq.ZMQError) as error:
        reason = (error.strerror or str(error)).partition(" (")[0]  # Windows's socket errors have no os.strerror
        raise InputError(f"cannot listen for adapters on {address}: {reason}; choose another --ingest") from None


def _ipv4_address(host: str) -> str:
    """ZeroMQ's addresses may hold `*` or an interface's name, so it is asked what it would bind."""
    with zmq.Context() as context, context.socket(zmq.PUB) as probe:
        probe.bind(f"tcp://{'127.0.0.1' if host.lower() == 'localhost' else host}:*")
        return probe.getsockopt_string(zmq.LAST_ENDPOINT).removeprefix("tcp://").rpartition(":")[0]
