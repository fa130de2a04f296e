import functools
import threading

import numpy as np
import pytest

from handsar_devices import Antennas, Publisher, Wall
from handsar_devices.errors import DeviceError, InputError
from handsar_devices.transport import delivery, keys
from support.mock_service import MockService
from support.service import DEADLINE_S, wait_until

FREQUENCIES_HZ = np.linspace(1e9, 2e9, 8)


def connect(service, frequencies_hz=FREQUENCIES_HZ, **options):
    return Publisher(service.address, frequencies_hz, **{"patience_s": DEADLINE_S} | options)


def send(publisher, count):
    for _ in range(count):
        publisher.send(np.full(8, publisher.sent), tx_m=[0, 0, 0])


def assert_complete(service, count):
    stored = {seq: np.frombuffer(sweep["samples"], "<c8")[0] for seq, sweep in service.stored.items()}
    assert stored == {seq: seq for seq in range(count)}
    assert service.received[0]["type"] == "start"
    assert service.of_type("end")[-1]["sweeps"] == count


def test_the_first_sweeps_are_not_lost_and_each_is_one_numbered_frame(service):
    """A PUB socket drops what is sent just after connecting, and whatever is not the newest if it conflates."""
    with connect(service) as publisher:
        send(publisher, 300)
    assert_complete(service, 300)
    assert service.frames_per_message == {1}
    assert publisher.acknowledged == 300


def test_a_scan_without_sweeps_still_ends(service):
    connect(service).close()
    assert_complete(service, 0)


def test_poses_and_status_arrive(service):
    with connect(service, antennas=Antennas([[0, 0, 0], [0, 1, 0]])) as publisher:
        publisher.send(np.ones((2, 8)), t_s=2, position_m=[1, 2, 3], quaternion_xyzw=[0, 1, 0, 0])
        publisher.status(tracking_lost=np.True_, left_out={"gap": np.int64(3)})
    assert service.stored[0]["pose"] == {"position_m": [1, 2, 3], "quaternion_xyzw": [0, 1, 0, 0]}
    assert service.of_type("status")[-1]["left_out"] == {"gap": 3}


def test_a_service_that_starts_late_gets_everything(service):
    service.stop()
    with connect(service) as publisher:
        send(publisher, 20)
        service.start()
    assert_complete(service, 20)


def test_an_idle_publisher_sends_again_from_the_last_acknowledgement_after_a_restart(service):
    with connect(service) as publisher:
        send(publisher, 5)
        wait_until(lambda: publisher.acknowledged == 5)
        service.storing = False
        send(publisher, 5)
        wait_until(lambda: service.received[-1].get("seq") == 9)
        service.stop()
        service.storing = True
        service.start()
        wait_until(lambda: publisher.acknowledged == 10)
    assert_complete(service, 10)
    assert min(sweep["seq"] for sweep in service.of_type("sweep")) == 5


def test_a_closing_publisher_rides_out_a_restart(service):
    service.storing = False
    publisher = connect(service)
    send(publisher, 5)
    closing = threading.Thread(target=publisher.close)
    closing.start()
    wait_until(lambda: service.of_type("sweep"))
    service.stop()
    assert closing.is_alive()
    assert not service.of_type("end")
    service.storing = True
    service.start()
    closing.join()
    assert_complete(service, 5)


def test_sweeps_dropped_on_a_live_connection_are_sent_again(service, quick_retries):
    service.storing = False  # as with a full disk
    with connect(service) as publisher:
        send(publisher, 5)
        wait_until(lambda: len(service.of_type("sweep")) >= 5)
        service.storing = True
    assert_complete(service, 5)


def test_sweeps_that_the_service_lost_after_acknowledging_them_do_not_block_the_rest(service, caplog):
    with connect(service) as publisher:
        send(publisher, 5)
        wait_until(lambda: publisher.acknowledged == 5)
        service.stop()
        del service.stored[3], service.stored[4]
        send(publisher, 2)
        service.start()
    assert [bool(service.stored[seq]["samples"]) for seq in range(7)] == [True] * 3 + [False] * 2 + [True] * 2
    assert publisher.rejected == 2
    assert "lost sweeps 3 to 4" in caplog.text


def test_an_absent_service_is_named_with_what_was_not_delivered(service):
    service.reading = False
    with (
        pytest.raises(DeviceError, match=f"{service.address}.* 3 of 3 sweeps not acknowledged"),
        connect(service, patience_s=0.2) as publisher,
    ):
        send(publisher, 3)


def test_a_stalled_service_costs_no_more_than_the_budget_in_bytes(service, caplog):
    """ZeroMQ's own limit counts messages, so a thousand large ones would be queued."""
    service.reading = False
    sweep = np.ones((128, 1024), np.complex64), np.zeros((128, 3))  # 1 MiB
    with (
        pytest.raises(DeviceError, match="budget of 20,000,000 bytes has run out"),
        connect(service, np.arange(1, 1025) * 1e6, budget_bytes=20_000_000, patience_s=0.3) as publisher,
    ):
        for _ in range(1000):
            publisher.send(sweep[0], tx_m=sweep[1])
    assert publisher.sent == 19
    assert "has run out" in caplog.text


def test_a_service_that_stalls_gets_one_window_of_sweeps_and_no_copies(service, quick_retries, monkeypatch):
    """Copies queued behind a slow reader would put it further and further behind."""
    monkeypatch.setattr(delivery, "WINDOW_BYTES", 1000)
    monkeypatch.setattr(service, "_replies", lambda message: [])
    with connect(service) as publisher:
        send(publisher, 100)
        wait_until(lambda: len(service.of_type("start")) >= 4)
        seqs = [sweep["seq"] for sweep in service.of_type("sweep")]
        monkeypatch.undo()
    assert seqs == list(range(len(seqs)))
    assert 1 < len(seqs) < 10
    assert_complete(service, 100)


def test_a_slow_service_holds_the_sender_back_and_loses_nothing(service):
    with connect(service, budget_bytes=1000) as publisher:
        for _ in range(50):
            send(publisher, 1)
            assert publisher.sent - publisher.acknowledged < 10
    assert_complete(service, 50)


def test_a_refused_start_raises_with_the_reason_made_printable(service):
    service.refusal = "too many\x1b[2J open scans"
    with pytest.raises(DeviceError, match=r"refused the scan: too many \[2J open scans"), connect(service) as publisher:
        send(publisher, 1)


@pytest.mark.parametrize(
    ("error", "expected_sweeps", "reason"),
    [
        (DeviceError("the radar fell silent"), None, "the radar fell silent"),
        (ValueError("no \udc80 port"), 9, "the adapter failed with ValueError: no ? port"),
        (SystemExit(3), None, "the adapter failed with SystemExit: 3"),
        (KeyboardInterrupt(), 9, "the adapter was interrupted"),
        (KeyboardInterrupt(), None, ""),
        (SystemExit(0), None, ""),
        (ValueError("after the last sweep"), 4, ""),
    ],
)
def test_an_error_in_the_adapter_still_ends_the_scan_and_tells_why(
    service, monkeypatch, error, expected_sweeps, reason
):
    monkeypatch.setattr("handsar_devices.transport.publisher.INTERRUPTED_PATIENCE_S", DEADLINE_S)
    with pytest.raises(type(error)), connect(service, expected_sweeps=expected_sweeps) as publisher:
        send(publisher, 4)
        raise error
    assert_complete(service, 4)
    assert service.of_type("end")[-1]["reason"] == reason


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"samples": np.ones((8, 2)), "tx_m": np.zeros((2, 3))}, r"samples must have shape \(2, 8\), not \(8, 2\)"),
        ({"samples": np.ones(8)}, "either position_m"),
        ({"samples": np.ones(8), "position_m": [0, 0, 0]}, "needs the Publisher's antennas"),
    ],
)
def test_a_wrong_call_raises_and_uses_no_seq(service, arguments, cause):
    with connect(service) as publisher, pytest.raises(InputError, match=cause):
        publisher.send(**arguments)
    assert_complete(service, 0)


def test_a_malformed_address_is_named():
    with pytest.raises(InputError, match="not an address"):
        Publisher("5555", FREQUENCIES_HZ)


@pytest.fixture
def guarded(tmp_path):
    keys.make_keys(tmp_path / "keys")
    with MockService(functools.partial(keys.admitting_known_adapters, folder=tmp_path / "keys")) as mock:
        yield mock


def test_an_adapter_needs_only_its_secret_and_the_services_public_key(guarded, tmp_path):
    for name in ("adapter.key_secret", "service.key"):
        (tmp_path / name).write_bytes((tmp_path / "keys" / name).read_bytes())
    with connect(guarded, keys=tmp_path) as publisher:
        send(publisher, 3)
    assert_complete(guarded, 3)


@pytest.mark.parametrize("has_keys", [False, True], ids=["no keys", "unknown keys"])
def test_an_unknown_adapter_is_kept_out_and_told_why(guarded, tmp_path, has_keys):
    keys.make_keys(tmp_path)
    (tmp_path / "service.key").write_bytes((tmp_path / "keys" / "service.key").read_bytes())

    def is_told():
        with (
            pytest.raises(DeviceError) as caught,
            connect(guarded, keys=tmp_path if has_keys else None, patience_s=0.3) as publisher,
        ):
            send(publisher, 1)
        return "the keys match" in str(caught.value)

    wait_until(is_told)
    assert guarded.received == []


def test_keys_are_private_and_never_replaced(tmp_path):
    assert keys.make_keys(tmp_path)
    secret = tmp_path / "service.key_secret"
    before = secret.read_bytes()
    assert secret.stat().st_mode & 0o077 == 0
    assert not keys.make_keys(tmp_path)
    (tmp_path / "adapter.key").unlink()
    with pytest.raises(InputError, match="not a whole set"):
        keys.make_keys(tmp_path)
    assert secret.read_bytes() == before


@pytest.mark.parametrize("content", ["", 'public-key = "short"', f'public-key = "{"~" * 40}"'])
def test_a_broken_key_file_is_named(service, tmp_path, content):
    keys.make_keys(tmp_path)
    (tmp_path / "service.key").write_text(content)
    with pytest.raises(InputError, match=r"service\.key is not a key file"):
        connect(service, keys=tmp_path)


def test_a_face_without_air_before_it_is_refused_before_any_sweep_is_measured(service):
    with pytest.raises(InputError, match="needs air before it"):
        connect(service, wall=Wall(4, [], [0, 0, 0.1], [0, 0, 1]), wave_speed_m_s=1e8)
