"""The ZeroMQ socket that adapters connect to, and the thread that answers them."""

import contextlib
import logging
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import zmq

from handsar.live.errors import explain
from handsar.live.metrics import Metrics
from handsar.live.sources.routing import StreamRouter
from handsar.live.sources.stream import Stream
from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.messages import wire
from handsar_devices.transport.keys import admitting_known_adapters

log = logging.getLogger(__name__)

BATCH_S = 0.01
POLL_MS = 15
ACK_INTERVAL_S = 0.05  # no more often, because a reply to an adapter that has just closed makes TCP drop its last bytes
LOG_INTERVAL_S = 1.0
# ZeroMQ loses what it has not yet queued when an adapter disconnects, so the queue has room for a burst.
QUEUE_MESSAGES = 10_000
IDLE_NOTICE = "the scan is finished, so sweeps are left out; start a new scan on the page, or use a new stream id"


@dataclass
class _Conversation:
    """What one stream's adapter is owed."""

    peer: bytes
    ack_due_s: float | None = None
    acked_at_s: float = 0.0
    acked_seq: int = 0
    notice: str | None = None
    told: str | None = None


class AdapterSocket:
    """Binds at once. Replies are never waited for: ZeroMQ drops those that an adapter does not read."""

    def __init__(self, address: str, keys: Path | None, streams: StreamRouter, metrics: Metrics) -> None:
        self._streams, self._metrics = streams, metrics
        self._conversations: dict[Stream, _Conversation] = {}
        self._logged_at_s = 0.0
        self._stopping = threading.Event()
        with contextlib.ExitStack() as stack:
            context = zmq.Context()
            stack.callback(context.term)
            self._socket = context.socket(zmq.ROUTER)
            stack.callback(self._socket.close, 100)
            if keys is not None:
                stack.enter_context(admitting_known_adapters(self._socket, keys))
                stack.callback(self._socket.close, 100)  # before the guard stops
            self.address = self._bind(address)
            self._cleanup = stack.pop_all()
        self._thread = threading.Thread(target=self._run, name="ingest", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join()
        self._cleanup.close()

    def _bind(self, address: str) -> str:
        # Past this size ZeroMQ hangs up without a word; below it, an oversize message gets an error.
        self._socket.maxmsgsize = 2 * limits.MAX_MESSAGE_BYTES
        self._socket.rcvhwm = QUEUE_MESSAGES
        self._socket.router_handover = True
        self._socket.tcp_keepalive = 1
        self._socket.ipv6 = "[" in address
        try:
            self._socket.bind(address.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            reason = zmq.strerror(error.errno or 0)
            raise InputError(f"cannot listen for adapters on {address}: {reason}; choose another --ingest") from None
        return self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._receive_batch()
                self._answer()
            except Exception:
                log.exception("receiving failed")

    def _receive_batch(self) -> None:
        """Take what waits, then write it in one go for each stream."""
        if not self._socket.poll(POLL_MS):
            return
        touched: set[Stream] = set()
        deadline_s = time.monotonic() + BATCH_S
        with contextlib.suppress(zmq.Again):
            while time.monotonic() < deadline_s:
                peer, *frames = self._socket.recv_multipart(zmq.NOBLOCK)
                if stream := self._receive(peer, frames):
                    touched.add(stream)
        for stream in touched:
            conversation = self._conversations[stream]
            if trouble := self._streams.commit(stream):
                conversation.notice = trouble
            elif not stream.is_idle:
                conversation.notice = conversation.told = None

    def _receive(self, peer: bytes, frames: list[bytes]) -> Stream | None:
        self._metrics.messages.inc()
        message = None
        try:
            if len(frames) != 1:
                raise wire.MessageError(f"a message must be one frame, not {len(frames)}; use a DEALER socket")
            message = wire.decode(frames[0])
            stream: Stream | None = self._streams.take(message, frames[0])
        except wire.MessageError as error:
            message, stream = None, self._streams.reject(error)
            self._refuse(peer, error, logged=stream is None)
        except Exception as error:
            log.exception("a message could not be handled")
            self._send(peer, wire.Error(message.stream if message else "", explain(error)))
            return None
        if stream is not None and not isinstance(message, wire.Status):
            self._owe_ack(stream, peer, message)
            return stream
        return stream if stream in self._conversations else None

    def _owe_ack(self, stream: Stream, peer: bytes, message: wire.Message | None) -> None:
        conversation = self._conversations.get(stream)
        if conversation is None or conversation.peer != peer:
            conversation = self._conversations[stream] = _Conversation(peer)
        if isinstance(message, wire.Start | wire.End):
            conversation.ack_due_s = 0.0
        elif conversation.ack_due_s is None:
            conversation.ack_due_s = conversation.acked_at_s + ACK_INTERVAL_S
        if isinstance(message, wire.Sweep) and stream.is_idle:
            conversation.notice = IDLE_NOTICE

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
                self._send(conversation.peer, wire.Ack(stream.name, next_seq, ended=stream.has_ended))
                conversation.ack_due_s, conversation.acked_at_s, conversation.acked_seq = None, now_s, next_seq
                if conversation.notice and conversation.notice != conversation.told:
                    self._send(conversation.peer, wire.Error(stream.name, conversation.notice))
                    conversation.told = conversation.notice
            elif stream.is_idle and now_s - conversation.acked_at_s > 60:
                del self._conversations[stream]

    def _refuse(self, peer: bytes, error: wire.MessageError, *, logged: bool) -> None:
        self._metrics.malformed.inc()
        self._send(peer, error.reply())
        if logged and time.monotonic() - self._logged_at_s > LOG_INTERVAL_S:
            self._logged_at_s = time.monotonic()
            log.warning("refused a message on stream %r: %r", (error.stream or "")[:80], str(error))

    def _send(self, peer: bytes, reply: wire.Ack | wire.Error) -> None:
        self._socket.send_multipart([peer, wire.encode(reply)], zmq.NOBLOCK)
