"""The rule for acknowledgements, against an adapter, an operator and a disk that do anything in any order."""

import contextlib
import dataclasses
import functools
import logging
import os
import resource
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule, run_state_machine_as_test

from handsar.live import library
from handsar.live.errors import StateError, UnknownScanError
from handsar.live.resources import Resources
from handsar.live.scan import LiveScan
from handsar.live.sources.routing import StreamRouter
from handsar.live.store import recording_writer
from handsar.live.store.recorder import Recorder
from handsar.live.store.scan_json import ScanRecord
from handsar_devices.files.recording import read_messages
from handsar_devices.messages import wire
from support.raw_adapter import FREQUENCIES_HZ, places_m, samples

# Shrinking a failure takes minutes; leave out `phases` to have it.
RUNS = settings(max_examples=70, stateful_step_count=30, phases=["generate"], report_multiple_bugs=False)
START = wire.Start("stream", FREQUENCIES_HZ)
# Caps on a file's size. The last leaves room for scan.json, and tears a write to the recording.
FULL_DISKS = {"full": 0, "full for recordings": 1500}
DISKS = ["sound", "sound", *FULL_DISKS, "full for scan.json"]


@functools.lru_cache
def seqs_in(path, _content):
    return [message.seq for message in read_messages(path) if isinstance(message, wire.Sweep)]


class Ingest(RuleBasedStateMachine):
    """`owed` maps each sweep that reached a scan while it was recording to that scan, which must then hold it."""

    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.disk = "sound"
        self.measured = self.acknowledged = 0
        self.arrived, self.owed = set(), {}
        self.has_ended = False
        self.open()
        self.receive(START)

    def open(self):
        self.library = library.Library(self.folder, Resources())
        self.router = StreamRouter(self.library, self.folder / "streams")

    def teardown(self):
        try:
            self.disk = "sound"
            for _ in range(2):
                self.send_again()
                self.tend()
            self.whatever_is_acknowledged_is_recorded_once()
            assert self.acknowledged == self.measured or self.stream.has_ended
            assert all(seq in self.recorded()[scan_id] for seq, scan_id in self.owed.items())
        finally:
            self.library.close()
            shutil.rmtree(self.folder)

    @property
    def stream(self):
        return self.router.get(START.stream)

    @property
    def scan(self):
        with contextlib.suppress(UnknownScanError):
            return self.stream.scan

    @contextlib.contextmanager
    def on_disk(self):
        """Refusals are allowed."""
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        with contextlib.ExitStack() as stack:
            if self.disk == "full for scan.json":
                stack.enter_context(mock.patch.object(ScanRecord, "save", side_effect=OSError(28, "No space")))
            stack.callback(resource.setrlimit, resource.RLIMIT_FSIZE, before)
            resource.setrlimit(resource.RLIMIT_FSIZE, (FULL_DISKS.get(self.disk, before[0]), before[1]))
            with contextlib.suppress(StateError, UnknownScanError, OSError):
                yield

    def receive(self, message):
        """As the receiving thread does, but without the commit that ends its batch."""
        with self.on_disk():
            try:
                self.router.take(message, wire.encode(message))
            except wire.MessageError as error:
                self.router.reject(error)

    def send(self, seq):
        sweep = wire.Sweep(START.stream, seq, 0.0, samples(seq).tobytes(), tx_m=places_m(seq))
        if (scan := self.scan) and seq not in self.arrived:
            record = scan.record
            if record.recording and not record.paused and seq >= record.first_seq and seq % 11 != 7:
                self.owed[seq] = scan.id
            self.arrived.add(seq)
        self.receive(dataclasses.replace(sweep, samples=b"") if seq % 11 == 7 else sweep)

    def recorded(self):
        paths = self.folder.glob("scans/*/recording.mcap")
        return {path.parent.name: seqs_in(path, path.read_bytes()) for path in paths}

    @precondition(lambda self: not self.has_ended)
    @rule(offsets=st.lists(st.integers(-2, 3), min_size=1, max_size=4), commits=st.booleans())
    def measure(self, offsets, commits):
        """Sweeps come twice, out of order, or not yet."""
        for seq in [max(0, self.measured + offset) for offset in offsets]:
            self.send(seq)
            self.measured = max(self.measured, seq + 1)
        if commits:
            self.tend()

    @rule()
    def send_again(self):
        self.receive(START)
        for seq in range(self.acknowledged, self.measured):
            self.send(seq)

    @precondition(lambda self: self.measured > 12)
    @rule()
    def end(self):
        self.has_ended = True
        self.receive(wire.End(START.stream, self.measured))

    @rule()
    def tend(self):
        with self.on_disk():
            self.router.commit(self.stream)
            for scan in self.library.scans():
                scan.tend()

    @rule(disk=st.sampled_from(DISKS))
    def change_disk(self, disk):
        self.disk = disk

    @precondition(lambda self: self.scan)
    @rule(paused=st.booleans())
    def pause(self, paused):
        with self.on_disk():
            self.scan.recorder.set_paused(paused)

    @precondition(lambda self: self.scan)
    @rule()
    def finish(self):
        with self.on_disk():
            self.scan.recorder.finish_whole()

    @rule()
    def new_scan(self):
        with self.on_disk():
            self.router.next_scan(START.stream)

    @precondition(lambda self: self.library.scans())
    @rule(index=st.integers(0, 2))
    def delete(self, index):
        scans = self.library.scans()
        scan = scans[index % len(scans)]
        with self.on_disk():
            self.router.delete(scan)
        assert not scan.folder.exists()
        self.owed = {seq: scan_id for seq, scan_id in self.owed.items() if scan_id != scan.id}

    @rule(killed=st.booleans())
    def restart(self, killed):
        """The adapter then sends again what it holds. It may go back further, if the service has forgotten."""
        disk, self.disk = self.disk, "full" if killed else self.disk
        with self.on_disk():
            self.library.close()
        self.disk = disk
        with self.on_disk():
            self.open()
        self.acknowledged = 0
        self.send_again()

    @invariant()
    def whatever_is_acknowledged_is_recorded_once(self):
        with contextlib.suppress(UnknownScanError):
            assert self.acknowledged <= self.stream.next_seq <= self.measured
            self.acknowledged = self.stream.next_seq
        recorded = self.recorded()
        assert all(len(seqs) == len(set(seqs)) for seqs in recorded.values())
        lost = [seq for seq, scan_id in self.owed.items() if seq < self.acknowledged and seq not in recorded[scan_id]]
        assert not lost, "acknowledged, and not recorded"


@pytest.fixture(autouse=True)
def only_recording(monkeypatch):
    """No imaging, no thread that acts by itself, and no waiting."""
    monkeypatch.setattr(LiveScan, "_start_imaging", lambda *_: None)
    monkeypatch.setattr(library, "TEND_INTERVAL_S", 3600)
    monkeypatch.setattr(recording_writer, "RETRY_S", 0)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    logging.disable()
    yield
    logging.disable(logging.NOTSET)


def test_no_order_of_events_loses_a_sweep():
    run_state_machine_as_test(Ingest, settings=RUNS)


def test_the_machine_notices_an_order_that_does_not_wait_for_the_disk(monkeypatch):
    monkeypatch.setattr(Recorder, "write_all", lambda _: None)
    with pytest.raises(AssertionError, match="acknowledged, and not recorded"):
        run_state_machine_as_test(Ingest, settings=RUNS)
