"""The branches for Windows, with its rules forced on this system. Windows itself is not run."""

import asyncio
import errno
import locale
import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import closing, suppress
from pathlib import Path

import pytest

from handsar.cli import main
from handsar.cli.outputs import keeping_old
from handsar.imaging import engine
from handsar.live.views import preview
from handsar_devices import Publisher
from handsar_devices.errors import DeviceError
from handsar_devices.host import windows
from handsar_devices.host.atomic import atomic_write
from handsar_devices.rig.file import load_rig
from handsar_devices.trackers.natnet import driver as natnet
from handsar_devices.trackers.natnet.settings import NatNetSettings
from handsar_devices.transport.keys import make_keys
from support.commands import run_handsar
from support.inner_service import serving
from support.raw_adapter import FREQUENCIES_HZ, places_m, samples
from support.rigs import write_rig
from support.trackers import free_port

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="open files are found in /proc")


def is_open(path):
    """Whether this process has the file open, or any within the folder."""
    for descriptor in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            if (held := descriptor.readlink()).is_relative_to(path) and not held.is_dir():
                return True
    return False


@pytest.fixture
def refusals(monkeypatch):
    """What is open cannot be renamed, replaced or deleted. The event is set at each refusal."""
    refused = threading.Event()

    def guarded(change):
        def call(*paths, **options):
            if not options and any(is_open(Path(path).absolute()) for path in paths):
                refused.set()
                raise PermissionError(errno.EACCES, "Access is denied", str(paths[-1]))
            return change(*paths, **options)

        return call

    for name in ("rename", "replace", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    monkeypatch.setattr(windows, "IS_WINDOWS", True)
    return refused


@pytest.fixture
def server(tmp_path, monkeypatch):
    """With keys, where the default event loop cannot watch a socket. It records, and compiles no kernels."""

    def cannot(*_):
        raise NotImplementedError

    proactor = type("Proactor", (asyncio.SelectorEventLoop,), {"add_reader": cannot, "_add_reader": cannot})
    proactor._make_self_pipe = proactor._close_self_pipe = lambda _: None
    monkeypatch.setattr(asyncio, "new_event_loop", proactor)
    monkeypatch.setattr(engine, "warm_up", threading.Event().wait)
    monkeypatch.setattr(preview, "warm_up", lambda: None)
    make_keys(tmp_path / "keys")
    with serving(tmp_path / "data", keys=tmp_path / "keys") as running:
        yield running


def recorded_scan(server, tmp_path):
    with Publisher(server.ingest, FREQUENCIES_HZ, keys=tmp_path / "keys", patience_s=30) as publisher:
        for seq in range(3):
            publisher.send(samples(seq), tx_m=places_m(seq))
    (scan,) = server.scans()
    return scan


def test_a_service_with_keys_admits_its_adapter_and_stops(refusals, server, tmp_path):
    assert recorded_scan(server, tmp_path)["sweeps_stored"] == 3


def test_a_scan_that_is_being_read_is_not_half_deleted(refusals, server, tmp_path, monkeypatch):
    scan_id, http = recorded_scan(server, tmp_path)["id"], server.http
    url = f"/api/scans/{scan_id}"
    with next((tmp_path / "data/scans" / scan_id).glob("*.mcap")).open("rb"), monkeypatch.context() as briefly:
        briefly.setattr(windows, "PATIENCE_S", 0.05)
        refused = http.delete(url)
    assert refused.status_code == 409 and "open" in refused.json()["detail"]
    assert http.patch(url, json={"name": "Still mine"}).is_success
    assert "Still mine" in (tmp_path / "data/scans" / scan_id / "scan.json").read_text()
    monkeypatch.setattr(windows, "PATIENCE_S", 60)
    assert http.delete(url).status_code == 204
    assert http.post(f"/api/deleted/{scan_id}/restore").json()["sweeps_stored"] == 3


def test_a_write_waits_for_a_reader_to_let_go(refusals, tmp_path, monkeypatch):
    monkeypatch.setattr(windows, "PATIENCE_S", 60)
    path = tmp_path / "scan.json"
    path.write_text("old")
    with path.open("rb") as reader:
        threading.Thread(target=lambda: refusals.wait(60) and reader.close(), daemon=True).start()
        with atomic_write(path) as file:
            file.write(b"new")
    assert refusals.is_set() and path.read_text() == "new"


def test_a_file_that_stays_open_is_named_and_kept(refusals, tmp_path, monkeypatch):
    monkeypatch.setattr(windows, "PATIENCE_S", 0.05)
    path = tmp_path / "poses.csv"
    path.write_text("old")
    failure = pytest.raises(OSError, match=r"open in another program.*poses\.csv")
    with path.open("rb"), failure, keeping_old(path), atomic_write(path) as file:
        file.write(b"new")
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("poses.csv", "old")]


def test_a_child_gets_a_process_group_of_its_own(monkeypatch):
    monkeypatch.setattr(windows, "IS_WINDOWS", True)
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x200, raising=False)
    assert windows.beyond_ctrl_c() == {"creationflags": 0x200}


def test_ctrl_break_ends_a_command_in_good_order(monkeypatch):
    monkeypatch.setattr(signal, "SIGBREAK", signal.SIGUSR1, raising=False)
    monkeypatch.setattr(sys, "unraisablehook", sys.unraisablehook)
    monkeypatch.setattr(signal, "signal", (handlers := {}).__setitem__)
    main._Interrupts().catch()
    with pytest.raises(KeyboardInterrupt):
        handlers[signal.SIGBREAK](signal.SIGBREAK, None)


def test_a_natnet_server_that_is_off_gets_the_same_advice(monkeypatch):
    class Resetting(socket.socket):
        """A datagram to a closed port makes the next read fail."""

        def sendto(self, data, address):
            return super().sendto(data, self.getsockname())

        def recvfrom(self, size):
            super().recvfrom(size)
            raise ConnectionResetError

    monkeypatch.setattr(natnet, "receiving_socket", lambda: Resetting(type=socket.SOCK_DGRAM))
    monkeypatch.setattr(natnet, "REPLY_TIMEOUT_S", 0.2)
    tracker = NatNetSettings(host="127.0.0.1", port=free_port(), body="Wand").driver()
    with closing(tracker), pytest.raises(DeviceError, match="enable NatNet"):
        tracker.steps()[0].run()


def test_output_in_a_code_page_takes_any_name(tmp_path):
    rig = write_rig(tmp_path / "Стена.toml")
    result = run_handsar("info", rig, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert result.returncode == 0 and "\\u0421" in result.stdout


@pytest.mark.parametrize(
    ("name", "saved_in", "local"),
    [
        ("Стенд", "cp1251", "cp1251"),
        ("表の壁", "cp932", "cp932"),
        ("Café", "cp1252", "cp932"),
        ("Süd", "cp1252", "UTF-8"),
    ],
)
def test_a_rig_is_read_in_the_code_page_of_this_computer_or_else_the_western(
    tmp_path, monkeypatch, name, saved_in, local
):
    rig = write_rig(tmp_path / "rig.toml")
    rig.write_text(f'name = "{name}"\n{rig.read_text()}', saved_in)
    monkeypatch.setattr(locale, "getencoding", lambda: local)
    assert load_rig(rig).name == name
