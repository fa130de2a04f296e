"""The service's side of the protocol and no more, written on plain msgpack, with switches to misbehave."""

import threading
from itertools import count

import msgpack
import zmq

from support.service import wait_until


class MockService:
    """`stored` outlives `stop` and `start`, as a recording does. `received` is every message of the latest run."""

    def __init__(self, guard=None):
        self.address = "tcp://127.0.0.1:*"
        self.stored, self.received, self.frames_per_message = {}, [], set()
        self.reading = self.storing = True
        self.refusal, self.state = None, "live"
        self._guard = guard
        self._thread = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self.received, self._ended = [], False
        self._stopping, bound = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._serve, args=(bound,), daemon=True)
        self._thread.start()
        wait_until(bound.is_set, "the mock service to bind")

    def stop(self):
        self._stopping.set()
        self._thread.join()

    def of_type(self, kind):
        return [message for message in self.received if message["type"] == kind]

    def _serve(self, bound):
        with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
            socket.linger, socket.rcvhwm = 0, 4
            if self._guard is None:
                self._answer_all(socket, bound)
            else:
                with self._guard(socket):
                    self._answer_all(socket, bound)

    def _answer_all(self, socket, bound):
        wait_until(lambda: self._bind(socket), "the port to come free")
        bound.set()
        while not self._stopping.wait(0 if self.reading else 0.01):
            if self.reading and socket.poll(10):
                peer, *frames = socket.recv_multipart()
                self.frames_per_message.add(len(frames))
                message = msgpack.unpackb(frames[0])
                self.received.append(message)
                for reply in self._replies(message):
                    socket.send_multipart([peer, msgpack.packb({"v": 1, "stream": message["stream"], **reply})])

    def _bind(self, socket):
        try:
            socket.bind(self.address)
        except zmq.ZMQError:
            return False
        self.address = socket.last_endpoint.decode()
        return True

    def _replies(self, message):
        if self.refusal:
            yield {"type": "error", "message": self.refusal}
            return
        if message["type"] == "sweep":
            if not self.storing:
                return
            self.stored.setdefault(message["seq"], message)
            if not message["samples"]:
                yield {"type": "error", "message": "samples is empty", "seq": message["seq"]}
        if message["type"] != "status":
            self._ended |= message["type"] == "end"
            settled = next(seq for seq in count() if seq not in self.stored)
            yield {"type": "ack", "next": settled, "ended": self._ended, "state": self.state}
