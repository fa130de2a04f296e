"""Put a real service through seeded kills and faults, and check that no acknowledged sweep is lost.

    python benchmarks/kills.py --faults 1000

Each simulated stream suffers several faults, the last a kill about its end. Needs Linux.
"""

import argparse
import collections
import dataclasses
import io
import itertools
import logging
import re
import sys
import tempfile
import threading
import time

import numpy as np

from forked_service import ForkedService
from handsar import reconstruct
from handsar.imaging.metrics import error_db
from handsar_devices import Publisher
from handsar_devices.files import recording
from handsar_devices.files.mcap_log import read_frames
from handsar_devices.messages import wire
from handsar_devices.model.region import Region
from handsar_devices.simulator.simulation import Simulation
from running_service import DEADLINE_S, wait_until

FAULTS_PER_STREAM = 10
SWEEP_INTERVAL_S = 0.003
LONGEST_FUSE_S = 0.06
PROMISED_DB = -30
ORDERS = "finish", "new", "pause"


class Trial:
    """One stream. Every sweep that is sent while a scan records is `owed` to that scan, once it is acknowledged."""

    def __init__(self, service, start, sweeps, rng):
        self.publisher = Publisher.of(start, service.ingest, patience_s=DEADLINE_S)
        self.service, self.start, self.rng = service, start, rng
        self.waiting, self.sent = itertools.cycle(sweeps), []
        self.owed, self.lost = collections.defaultdict(list), set()
        self.scan_id, self.is_recording = service.wait_for_scan(stream=self.publisher.stream)["id"], True
        self.deliver()

    def kill_in_mid_stream(self):
        """SIGKILL while sweeps arrive"""
        self._kill_soon()
        self.service.start()

    def kill_in_recovery(self):
        """SIGKILL while the last one is recovered from"""
        self.kill_in_mid_stream()
        time.sleep(self.rng.uniform(0, 0.3))
        self.kill_in_mid_stream()

    def kill_with_torn_tail(self):
        """SIGKILL, and part of a chunk or zeros after the last whole one"""
        self._kill_soon()
        path = self._recording(self.scan_id)
        *_, begin, end = 0, *sorted({offset for _, offset in read_frames(path)})
        content, length = path.read_bytes(), int(self.rng.integers(1, end - begin))
        tail = content[begin : begin + length] if begin and self.rng.random() < 0.7 else bytes(length + 9)
        path.write_bytes(content[:end] + tail)
        self.service.start()

    def stop(self):
        """SIGTERM while sweeps arrive"""
        self._kill_soon(self.service.stop)
        self.service.start()

    def fill_disk(self):
        """a full disk, on which finish, new scan or pause is pressed, and again once there is room"""
        order = self.rng.choice(ORDERS)
        with self._full_disk():
            self.deliver()
            taken = self._order(order)
        if not taken:
            self._must(order)
        self._go_on()

    def kill_on_full_disk(self):
        """SIGKILL on a full disk, after finish, new scan or pause was pressed"""
        with self._full_disk():
            self.deliver()
            self._order(self.rng.choice(ORDERS))
            self._kill_soon()
        self.service.start()
        self._go_on()

    def steer(self):
        """finish, new scan or pause"""
        self.deliver()
        self._must(self.rng.choice(ORDERS))
        self._go_on()

    def kill_after_steering(self):
        """SIGKILL after finish, new scan or pause"""
        self.deliver()
        self._must(self.rng.choice(ORDERS))
        self.kill_in_mid_stream()
        self._go_on()

    def delete(self):
        """the live scan is deleted"""
        self.settle()
        self.service.http.delete(f"/api/scans/{self.scan_id}").raise_for_status()
        self.owed.pop(self.scan_id, None)
        self.is_recording = False
        self._go_on()

    def kill_at_end(self):
        """SIGKILL as the stream ends"""
        self.deliver()
        self.settle()
        closing = threading.Thread(target=self.publisher.close)
        closing.start()
        self._kill_soon(sending=False)
        self.service.start()
        closing.join()

    def deliver(self):
        """Send a few sweeps, and return once they have arrived, whether or not they are acknowledged."""
        self.settle()
        count, before = int(self.rng.integers(1, 12)), self._received()
        for _ in range(count):
            self._send()
        wait_until(lambda: self._received() >= before + count, "the sweeps to arrive")

    def settle(self):
        wait_until(lambda: self.publisher.acknowledged == self.publisher.sent, "the acknowledgements")
        self._count_lost()

    def judge(self):
        """For each scan: whether it holds just the sweeps that it is owed, unchanged, and its volume's error."""
        for scan_id, seqs in self.owed.items():
            scan = self.service.wait_for_scan(lambda scan: scan["state"] in ("finished", "failed"), id=scan_id)
            owed = [self.sent[seq] for seq in seqs]
            held = [(each.seq, each.samples) for each in self._recorded(scan_id)]
            counted = scan["sweeps_stored"] == scan["sweeps_imaged"] == len(owed) and not scan["sweeps_missing"]
            exact = reconstruct(recording.to_scan(self.start, owed), algorithm="bpa", weighting="none", threads=1)
            content = self.service.http.get(f"/api/scans/{scan_id}/volume").raise_for_status().content
            is_whole = counted and held == [(each.seq, each.samples) for each in owed]
            yield is_whole, error_db(np.load(io.BytesIO(content))["volume"], exact.values)
        self._count_lost()
        for scan in self.service.scans():
            self.service.http.delete(f"/api/scans/{scan['id']}").raise_for_status()

    def _send(self):
        sweep = dataclasses.replace(next(self.waiting), seq=self.publisher.sent)
        if self.is_recording:
            self.owed[self.scan_id].append(sweep.seq)
        self.sent.append(sweep)
        self.publisher.forward(sweep)
        time.sleep(SWEEP_INTERVAL_S)

    def _kill_soon(self, how=None, *, sending=True):
        fuse = threading.Timer(self.rng.uniform(0, LONGEST_FUSE_S), how or self.service.kill)
        fuse.start()
        for _ in range(round(LONGEST_FUSE_S / SWEEP_INTERVAL_S) if sending else 0):
            self._send()
        fuse.join()
        time.sleep(0.03)  # for acknowledgements still on their way
        self._count_lost()

    def _full_disk(self):
        """A cap on file size, which lets part of the next write through. It may leave room for the small files."""
        self.settle()
        size = self._recording(self.scan_id).stat().st_size
        return self.service.limited("RLIMIT_FSIZE", int(self.rng.choice([0, size + self.rng.integers(500)])))

    def _order(self, order):
        """False if it is refused."""
        response = self.service.http.post(f"/api/scans/{self.scan_id}/{order}")
        if response.status_code in (409, 507):
            return False
        self.scan_id, self.is_recording = response.raise_for_status().json()["id"], order in ("new", "resume")
        return True

    def _must(self, order):
        if not self._order(order):
            raise RuntimeError(f"{order} was refused on a disk with room")

    def _go_on(self):
        """Send some sweeps that are to be left out, if that is the order, and then record again."""
        if self.is_recording:
            return
        self.deliver()
        self.settle()
        if any(scan["state"] == "paused" for scan in self.service.scans()):
            self._must("resume")
        else:
            response = self.service.http.post("/api/streams/new", params={"stream": self.publisher.stream})
            self.scan_id, self.is_recording = response.raise_for_status().json()["id"], True

    def _count_lost(self):
        acknowledged = self.publisher.acknowledged
        for scan_id, seqs in self.owed.items():
            self.lost |= {seq for seq in seqs if seq < acknowledged} - {each.seq for each in self._recorded(scan_id)}

    def _received(self):
        return float(re.search(r"\nhandsar_messages_received_total (\S+)", self.service.http.get("/metrics").text)[1])

    def _recording(self, scan_id):
        return self.service.data_dir / "scans" / scan_id / "recording.mcap"

    def _recorded(self, scan_id):
        return [each for each in recording.read_messages(self._recording(scan_id)) if isinstance(each, wire.Sweep)]


FAULTS = [
    Trial.kill_in_mid_stream,
    Trial.kill_in_recovery,
    Trial.kill_with_torn_tail,
    Trial.kill_on_full_disk,
    Trial.kill_after_steering,
    Trial.stop,
    Trial.fill_disk,
    Trial.steer,
    Trial.delete,
]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--faults", "--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)  # the publisher's notes on an absent service

    simulation, rng = Simulation("points", duration_s=4), np.random.default_rng(arguments.seed)
    region, sweeps = simulation.start.region, list(simulation.sweeps())
    region = Region(region.min_m, region.max_m, [24, 24, 8])
    start = dataclasses.replace(simulation.start, region=region, options={"weighting": "none"}, expected_sweeps=None)
    suffered, verdicts, acknowledged, lost = collections.Counter(), [], 0, 0
    with (
        tempfile.TemporaryDirectory() as folder,
        ForkedService(folder, "--threads", "1", wait_ready=False) as service,
    ):
        while (left := arguments.faults - suffered.total()) > 0:
            trial = Trial(service, start, sweeps, rng)
            for fault in *rng.permutation(FAULTS)[: min(left, FAULTS_PER_STREAM) - 1], Trial.kill_at_end:
                fault(trial)
                suffered[fault.__doc__] += 1
            verdicts += trial.judge()
            acknowledged, lost = acknowledged + trial.publisher.acknowledged, lost + len(trial.lost)
    spoilt, worst_db = sum(not is_whole for is_whole, _ in verdicts), max(db for _, db in verdicts)
    print(f"{suffered.total()} faults in {len(verdicts)} scans, seed {arguments.seed}")
    for fault, count in sorted(suffered.items()):
        print(f"{count:6}  {fault}")
    print(f"SIGKILLs: {service.kills - 1}")  # the last only clears up
    print(f"acknowledged sweeps lost: {lost} of {acknowledged}")
    print(f"scans with a sweep missing, changed, unwanted or counted twice: {spoilt}")
    print(f"worst difference from backprojecting the sweeps sent: {worst_db:.1f} dB (limit {PROMISED_DB} dB)")
    return int(lost > 0 or spoilt > 0 or worst_db > PROMISED_DB)


if __name__ == "__main__":
    sys.exit(main())
