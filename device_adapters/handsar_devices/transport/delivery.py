"""Getting one stream's frames to the service and keeping each until it is acknowledged. Nothing here blocks."""

import logging
import time
from collections import deque
from pathlib import Path

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from handsar_devices.errors import InputError
from handsar_devices.messages import wire
from handsar_devices.transport.keys import use_adapter_keys

log = logging.getLogger(__name__)

# ZeroMQ's own limit counts messages, whatever their size, so we bound the bytes that we let it hold.
WINDOW_BYTES = 8 * 2**20
QUEUE_MESSAGES = 50_000
RETRY_S = 2.0
LOGGED_REJECTIONS = 5

_HANDSHAKE_FAILURES = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)


def empty_sweep(stream: str, seq: int) -> bytes:
    """Stands in for a sweep that is lost. The service rejects and counts it, and can then acknowledge the rest."""
    return wire.encode(wire.Sweep(stream, seq, 0.0, b"", tx_m=np.zeros((1, 3))))


class Delivery:
    """Call `step` often, from one thread at a time. Every new connection gets the start and all unsettled sweeps.

    `ack` is the latest. `left_out` is the state of a scan that was not recording when sweeps were acknowledged.
    """

    def __init__(self, address: str, start: wire.Start, keys: Path | None) -> None:
        self.address = address
        self.added = 0
        self.acknowledged = 0
        self.held_bytes = 0
        self.rejected = 0
        self.connected = False
        self.ended = False
        self.ack: wire.Ack | None = None
        self.left_out: str | None = None
        self.refusal: str | None = None
        self.complaint: str | None = None
        self.progress_at_s = time.monotonic()
        self._stream, self._start = start.stream, wire.encode(start)
        self._unsent: deque[bytes] = deque()
        self._in_flight: deque[bytes] = deque()
        self._in_flight_bytes = 0
        self._status: bytes | None = None
        self._last_rejected = -1
        self._end: bytes | None = None
        self._probing = self._handshake_failed = False
        self._start_due = self._status_due = self._end_sent = False
        self._retry_at_s = 0.0
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.DEALER)
        self._monitor = self._socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | _HANDSHAKE_FAILURES
        )
        try:
            self._connect(keys)
        except BaseException:
            self.close()
            raise

    def _connect(self, keys: Path | None) -> None:
        # Limits apply only to connections made after they are set.
        self._socket.sndhwm = QUEUE_MESSAGES
        self._socket.immediate = True  # what was queued for a connection dies with it
        self._socket.tcp_keepalive = 1
        self._socket.ipv6 = "[" in self.address
        if keys is not None:
            use_adapter_keys(self._socket, keys)
        try:
            self._socket.connect(self.address)
        except zmq.ZMQError:
            raise InputError(f"{self.address!r} is not an address such as tcp://127.0.0.1:5555") from None

    def add(self, frame: bytes) -> None:
        """Take on the sweep whose seq is `added`."""
        if not self.held_bytes:
            self._note_progress()
        self._unsent.append(frame)
        self.held_bytes += len(frame)
        self.added += 1
        self._transmit()

    def set_status(self, frame: bytes) -> None:
        self._status, self._status_due = frame, True
        self._transmit()

    def end(self, reason: str = "") -> None:
        """The end is sent once every sweep is settled, so that the service never times out on one that we hold."""
        self._end = self._end or wire.encode(wire.End(self._stream, self.added, reason))

    def held(self) -> list[bytes]:
        """The sweeps from `acknowledged` on."""
        return [*self._in_flight, *self._unsent]

    def step(self) -> None:
        self._watch_connection()
        self._read_replies()
        waiting = self.held_bytes or self._end or not self.ack
        if waiting and self.connected and time.monotonic() > self._retry_at_s:
            # Ask where the service stands. Sweeps go again only once it answers, so a stalled one gets no copies.
            self._start_due = self._probing = True
            self._retry_at_s = time.monotonic() + RETRY_S
        self._transmit()

    def trouble(self) -> str:
        """Why nothing is getting through, as far as can be told."""
        if self.connected:
            return f"the service at {self.address} is not acknowledging" + (
                f" ({self.complaint})" if self.complaint else ""
            )
        if self._handshake_failed:
            return f"{self.address} refuses the connection; check that it is the ingest port and that the keys match"
        return f"no service answers at {self.address}; check that `handsar serve` is running there"

    def close(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close(linger=0)
        self._socket.close(linger=1000 if self.ended else 0)
        self._context.term()

    def _watch_connection(self) -> None:
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            was_connected, self.connected = self.connected, event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            if self.connected:
                self._start_due, self._handshake_failed = True, False
                self._rewind()
            elif event & _HANDSHAKE_FAILURES:
                self._handshake_failed = True
            elif was_connected and not self.ended:
                log.warning("lost the service at %s; keeping sweeps until it is back", self.address)

    def _rewind(self) -> None:
        self._unsent.extendleft(reversed(self._in_flight))
        self._in_flight.clear()
        self._in_flight_bytes = 0
        self._probing = self._end_sent = False
        self._status_due = True
        self._retry_at_s = time.monotonic() + RETRY_S

    def _read_replies(self) -> None:
        while self._socket.poll(0):
            try:
                reply = wire.decode(self._socket.recv(zmq.NOBLOCK))
            except (wire.MessageError, zmq.Again):
                continue  # a newer service may say things that we do not know
            if isinstance(reply, wire.Ack) and reply.stream == self._stream:
                self._on_ack(reply)
            elif isinstance(reply, wire.Error):
                self._on_error(reply)

    def _on_ack(self, ack: wire.Ack) -> None:
        self.ack, settled = ack, min(ack.next, self.added)
        if settled > self.acknowledged:
            for _ in range(settled - self.acknowledged):
                if self._in_flight:
                    self._in_flight_bytes -= len(self._in_flight[0])
                self.held_bytes -= len((self._in_flight or self._unsent).popleft())
            self.acknowledged = settled
            if ack.state not in (None, "live"):
                self.left_out = ack.state
            self._note_progress()
        elif settled < self.acknowledged:
            self._write_off(settled)
        elif self._end_sent and ack.ended is not False:  # an ack for something earlier can cross the end
            self.ended = True
        elif self._probing:
            self._rewind()

    def _write_off(self, settled: int) -> None:
        """The service acknowledged sweeps and then lost them, as in a power cut."""
        log.warning("the service has lost sweeps %d to %d after acknowledging them", settled, self.acknowledged - 1)
        self._rewind()
        for seq in reversed(range(settled, self.acknowledged)):
            self._unsent.appendleft(empty_sweep(self._stream, seq))
            self.held_bytes += len(self._unsent[0])
        self.acknowledged = settled

    def _on_error(self, error: wire.Error) -> None:
        message = "".join(character if character.isprintable() else " " for character in error.message)
        if not self.ack and error.seq is None:
            self.refusal = self.refusal or message
        elif error.seq is None:
            if message != self.complaint:
                log.warning("the service says: %s", message)
            self.complaint = message
        elif self.refusal is None and error.seq > self._last_rejected:
            self.rejected, self._last_rejected, self.complaint = self.rejected + 1, error.seq, message
            if self.rejected <= LOGGED_REJECTIONS:
                log.warning("the service rejected sweep %d: %s", error.seq, message)

    def _note_progress(self) -> None:
        self.progress_at_s = time.monotonic()
        self._retry_at_s = self.progress_at_s + RETRY_S
        self._probing = False

    def _transmit(self) -> None:
        if not self.connected or self.refusal is not None or self.ended:
            return
        try:
            if self._start_due:
                self._socket.send(self._start, zmq.NOBLOCK)
                self._start_due = False
            while self._unsent and self._in_flight_bytes < WINDOW_BYTES:
                self._socket.send(self._unsent[0], zmq.NOBLOCK)
                self._in_flight_bytes += len(self._unsent[0])
                self._in_flight.append(self._unsent.popleft())
            if self._status_due and self._status is not None:
                self._socket.send(self._status, zmq.NOBLOCK)
                self._status_due = False
            if self._end and self.ack and not self.held_bytes and not self._end_sent:
                self._socket.send(self._end, zmq.NOBLOCK)
                self._end_sent = True
        except zmq.Again:
            pass  # the queue is full or the connection has just gone; a later step carries on
