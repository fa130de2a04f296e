"""One adapter's connection: its ZeroMQ socket, and an account of what waits in it."""

import math
import time
from collections import deque

import zmq

FRAME_OVERHEAD_BYTES = 128  # what even an empty frame takes in ZeroMQ's queue
BACKLOG_BYTES = 2**20
CALM_S = 0.5
CATCH_UP_S = 10.0


class Connection:
    """The gate's thread puts frames in, and the receiving thread takes them out. Each field has one writer."""

    def __init__(self, socket: zmq.Socket) -> None:
        self.socket = socket
        self._sizes: deque[int] = deque()
        # The gate's.
        self.frames_admitted = 0
        self.held_back_at_s = -math.inf
        self.has_ended = False  # and ZeroMQ has queued all that came
        self._admitted_bytes = 0
        # The receiver's.
        self.is_closed = False
        self.frames_taken = 0
        self.unwritten_bytes = 0
        self.served_at_s = -math.inf
        self._taken_bytes = 0
        self._peer = b""
        self._empty_since_s = math.inf
        self._disk_failed_at_s = self._backlog_at_s = -math.inf

    @property
    def queued_bytes(self) -> int:
        """A frame counts in full from its header on, which is when ZeroMQ allocates it."""
        return self._admitted_bytes - self._taken_bytes

    @property
    def empty_s(self) -> float:
        """How long the receiver has looked for a whole message here in vain."""
        return max(0.0, time.monotonic() - self._empty_since_s)

    @property
    def is_catching_up(self) -> bool:
        """Whether the adapter was lately kept waiting, and still seems to be sending what piled up meanwhile."""
        now_s, delayed_at_s = time.monotonic(), max(self.held_back_at_s, self._disk_failed_at_s)
        return now_s - delayed_at_s < CATCH_UP_S and now_s - max(delayed_at_s, self._backlog_at_s) < CALM_S

    def admit(self, sizes: list[int]) -> None:
        self._admitted_bytes += sum(sizes) + FRAME_OVERHEAD_BYTES * len(sizes)
        self._sizes.extend(sizes)
        self.frames_admitted += len(sizes)

    def receive(self) -> list[zmq.Frame] | None:
        """The next message's frames, if one is whole."""
        try:
            peer = self.socket.recv(zmq.NOBLOCK)
        except zmq.Again:
            self.note_empty()
            return None
        frames = self.socket.recv_multipart(zmq.NOBLOCK, copy=False)  # a message arrives whole
        self._peer, self.served_at_s, self._empty_since_s = peer, time.monotonic(), math.inf
        if self.queued_bytes > BACKLOG_BYTES:
            self._backlog_at_s = self.served_at_s
        for frame in frames:
            # An encrypted heartbeat looks like a short frame, and is never delivered.
            size = -1
            while self._sizes and size < len(frame):
                size = self._sizes.popleft()
                self._taken_bytes += size + FRAME_OVERHEAD_BYTES
                self.frames_taken += 1
        return frames

    def note_empty(self) -> None:
        self._empty_since_s = min(self._empty_since_s, time.monotonic())

    def note_unwritten(self, size_bytes: int) -> None:
        """How much that came from here waits for room on the disk."""
        self.unwritten_bytes = size_bytes
        if size_bytes:
            self._disk_failed_at_s = time.monotonic()

    def send(self, frame: bytes) -> None:
        """Never waits: ZeroMQ drops the replies that an adapter does not read."""
        if not self.is_closed:
            self.socket.send_multipart([self._peer, frame], zmq.NOBLOCK)

    def close(self) -> None:
        self.is_closed = True
        self.socket.close()
