"""An adapter written from the protocol alone, with msgpack and ZeroMQ, and a small scene whose exact image is known."""

import io
import uuid

import msgpack
import numpy as np
import zmq
from websockets.sync.client import connect

from support.service import DEADLINE_S

FREQUENCIES_HZ = np.linspace(12e9, 15e9, 16)
REGION = {"min_m": [-0.06, -0.05, 0.2], "max_m": [0.06, 0.05, 0.3], "shape": [13, 11, 5]}
TARGET_M = np.array([0.02, -0.01, 0.25])
TURNS_PER_M = FREQUENCIES_HZ / 299_792_458.0


def places_m(seq):
    """A row of eight antennas, which moves to and fro along y."""
    y_m = 0.08 * np.sin(0.11 * seq - 1.5)
    return np.array([[x_m, y_m, 0.0] for x_m in np.linspace(-0.035, 0.035, 8)])


def samples(seq):
    """The target's echo, with a gain that differs from sweep to sweep, so that no sweep can stand for another."""
    path_m = 2 * np.linalg.norm(places_m(seq) - TARGET_M, axis=1)
    gain = np.exp(0.8j * np.sin(seq * 2.3))
    return (gain * np.exp(-2j * np.pi * np.outer(path_m, TURNS_PER_M))).astype("<c8")


def exact_image(seqs, region=REGION):
    axes_m = [np.linspace(*axis) for axis in zip(*region.values(), strict=True)]
    points_m = np.stack(np.meshgrid(*axes_m, indexing="ij"), axis=-1)
    image = np.zeros(region["shape"], complex)
    for seq in seqs:
        path_m = 2 * np.linalg.norm(points_m[..., None, :] - places_m(seq), axis=-1)
        image += (samples(seq) * np.exp(2j * np.pi * path_m[..., None] * TURNS_PER_M)).sum(axis=(-1, -2))
    return image


def download(service, scan, **query):
    """The scan's volume as arrays, and the number of sweeps that it claims."""
    response = service.http.get(f"/api/scans/{scan['id']}/volume", params=query).raise_for_status()
    return np.load(io.BytesIO(response.content)), int(response.headers["X-Sweeps-Imaged"])


def finished_volume(service, name):
    return download(service, service.wait_for_scan(name=name, state="finished"))[0]


def brightest_m(arrays):
    index = np.unravel_index(np.abs(arrays["volume"]).argmax(), arrays["volume"].shape)
    return np.array([arrays[axis][at] for axis, at in zip(("x_m", "y_m", "z_m"), index, strict=True)])


def assert_image_of(service, scan, seqs, region=REGION, most_db=-30):
    arrays, claimed = download(service, scan)
    exact = exact_image(seqs, region)
    assert claimed == len(seqs)
    assert arrays["rows"] == 8 * len(seqs)
    assert np.linalg.norm(arrays["volume"] - exact) <= 10 ** (most_db / 20) * np.linalg.norm(exact)


def watch(service, scan, **options):
    url = f"{service.url.replace('http', 'ws')}/api/scans/{scan['id']}/preview"
    return connect(url, max_size=None, proxy=None, open_timeout=DEADLINE_S, **options)


def next_message(socket, kind, condition=lambda message: True):
    while True:
        message = msgpack.unpackb(socket.recv(DEADLINE_S))
        if message["type"] == kind and condition(message):
            return message


class RawAdapter:
    """Reads replies only when asked to wait for one. `errors` collects those it passes on the way."""

    def __init__(self, service, stream=None, prepare=lambda socket: None):
        self.service = service
        self.stream = stream or uuid.uuid4().hex
        self.errors = []
        self.acknowledged = -1
        self.socket = zmq.Context.instance().socket(zmq.DEALER)
        self.socket.linger = 0
        self.socket.rcvtimeo = self.socket.sndtimeo = 1000 * DEADLINE_S
        prepare(self.socket)
        self.socket.connect(service.ingest)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def send(self, kind, **fields):
        self.socket.send(msgpack.packb({"v": 1, "type": kind, "stream": self.stream} | fields))

    def start(self, **fields):
        usual = {"frequencies_hz": FREQUENCIES_HZ.tolist(), "region": REGION, "options": {"weighting": "none"}}
        self.send("start", **usual | fields)

    def sweep(self, seq, **fields):
        usual = {"seq": seq, "t_s": seq / 100, "samples": samples(seq).tobytes(), "tx_m": places_m(seq).tolist()}
        self.send("sweep", **usual | fields)

    def sweeps(self, seqs):
        for seq in seqs:
            self.sweep(seq)

    def deliver(self, seqs):
        """Send a run of sweeps, and wait until they are acknowledged."""
        self.sweeps(seqs)
        self.wait_for_ack(seqs[-1] + 1)

    def whole_scan(self, count, **fields):
        self.start(**fields)
        self.sweeps(range(count))
        self.send("end", sweeps=count)
        return self.scan(state="finished")

    def reply(self):
        reply = msgpack.unpackb(self.socket.recv())
        if reply["type"] == "ack":
            self.acknowledged = reply["next"]
        else:
            self.errors.append(reply)
        return reply

    def wait_for_ack(self, least):
        while self.acknowledged < least:
            self.reply()

    def next_error(self):
        while (reply := self.reply())["type"] != "error":
            pass
        return reply

    def scan(self, condition=lambda scan: True, **values):
        """This stream's newest scan that has these values, once there is one."""
        return self.service.wait_for_scan(condition, stream=self.stream, **values)
