"""What a publisher keeps on its own disk, against a mock service."""

import errno
import random
import tempfile

import numpy as np
import pytest

from handsar_devices import Publisher
from handsar_devices.errors import DeviceError, InputError
from handsar_devices.files import mcap_log
from handsar_devices.files.scan_files import load_scan
from handsar_devices.transport.completion import NO_END, complete
from handsar_devices.transport.local_recording import read_undelivered
from support.service import DEADLINE_S, wait_until

pytestmark = pytest.mark.usefixtures("quick_retries")


@pytest.fixture(autouse=True)
def unsent(tmp_path, monkeypatch):
    monkeypatch.setenv("HANDSAR_UNSENT_DIR", str(tmp_path / "unsent"))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return tmp_path / "unsent"


@pytest.fixture
def disk(monkeypatch):
    """Set `disk["full"]` to fail every write of a recording."""
    state, write = {"full": False}, mcap_log.LogWriter._write

    def write_unless_full(self, data):
        if state["full"]:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(self, data)

    monkeypatch.setattr(mcap_log.LogWriter, "_write", write_unless_full)
    return state


def connect(service, **options):
    return Publisher(service.address, [1e9, 2e9], **{"patience_s": DEADLINE_S} | options)


def send(publisher, count):
    for _ in range(count):
        publisher.send(np.full(2, publisher.sent), tx_m=[0, 0, 0])


def stored(service):
    """Each sweep's value, which is its number; None for an empty one."""
    sweeps = [service.stored[seq]["samples"] for seq in range(len(service.stored))]
    return [np.frombuffer(samples, "<c8")[0].real if samples else None for samples in sweeps]


def given_up(service, delivered, held, **options):
    """The recording of a scan whose service stopped storing, and then went on again."""
    with pytest.raises(DeviceError) as caught, connect(service, **options) as publisher:
        send(publisher, delivered)
        wait_until(lambda: publisher.acknowledged == delivered)
        service.storing, publisher._outbox.patience_s = False, 0.1
        send(publisher, held)
        publisher.status(left_out={"tracking gap": 2})
    service.stop()
    service.storing = True
    service.start()
    assert str(publisher.local_path) in str(caught.value)
    return publisher.local_path


def replay(service, path):
    return complete(path, read_undelivered(path), service.address, patience_s=DEADLINE_S)


def test_a_publisher_that_gives_up_saves_what_completes_the_scan(service, unsent):
    path = given_up(service, 5, 7, name="../Wall: 2/3")
    assert path.parent == unsent
    assert load_scan(path).samples[:, 0].tolist() == list(range(5, 12))
    assert replay(service, path)[:2] == (5, 7)
    assert stored(service) == list(range(12))
    assert [sweep["seq"] for sweep in service.of_type("sweep")] == list(range(5, 12))
    assert {message["stream"] for message in service.received} == {service.stored[0]["stream"]}
    assert service.of_type("status")[-1]["left_out"] == {"tracking gap": 2}
    assert [(end["sweeps"], end["reason"]) for end in service.of_type("end")] == [(12, "")]
    assert replay(service, path).was_ended


def test_a_send_that_gives_up_saves_too_and_the_scan_is_known_to_be_cut_short(service):
    replay(service, given_up(service, 2, 100, budget_bytes=1000))
    assert 2 < len(stored(service)) < 100
    assert "gave up waiting" in service.of_type("end")[-1]["reason"]


def test_a_publisher_that_spills_goes_on_to_the_end_of_the_scan_within_its_budget(service):
    replay(service, given_up(service, 2, 100, budget_bytes=1000, spill_after_s=0))
    assert stored(service) == list(range(102))


@pytest.mark.parametrize("seed", range(3))
def test_a_service_that_comes_and_goes_gets_what_was_spilled_and_no_file_is_left(service, unsent, seed):
    rng = random.Random(seed)
    with connect(service, budget_bytes=1000, spill_after_s=0) as publisher:
        for _ in range(4):
            service.storing = False
            send(publisher, rng.randrange(15, 40))
            service.storing = True
            caught_up = publisher.sent - rng.choice([0, 10])
            wait_until(lambda caught_up=caught_up: publisher.acknowledged >= caught_up)
            send(publisher, rng.randrange(3))
        assert publisher.local_path.exists()
    assert stored(service) == list(range(publisher.sent))
    assert not list(unsent.iterdir())


def test_sweeps_go_to_disk_once_patience_is_out_though_the_adapter_idles(service, tmp_path, caplog):
    service.storing = False
    with pytest.raises(DeviceError), connect(service, patience_s=0.05) as publisher:
        send(publisher, 3)
        wait_until(lambda: f"kept in {publisher.local_path}" in caplog.text)
        with pytest.raises(InputError, match="still writing"):
            replay(service, publisher.local_path)
        (as_if_killed := tmp_path / "killed.mcap").write_bytes(publisher.local_path.read_bytes())
    service.storing = True
    replay(service, as_if_killed)
    assert (stored(service), service.of_type("end")[-1]["reason"]) == ([0, 1, 2], NO_END)


def test_an_adapter_that_fails_while_the_service_is_away_saves_its_sweeps_and_the_reason(service, caplog):
    service.storing = False
    with pytest.raises(DeviceError, match="radar"), connect(service, patience_s=0.1) as publisher:
        send(publisher, 3)
        raise DeviceError("the radar fell silent")
    assert f"handsar replay {publisher.local_path}" in caplog.text
    service.storing = True
    replay(service, publisher.local_path)
    assert (stored(service), service.of_type("end")[-1]["reason"]) == ([0, 1, 2], "the radar fell silent")


def test_the_file_stays_if_the_service_comes_back_only_to_leave_its_sweeps_out(service, caplog):
    service.storing = False
    with connect(service, budget_bytes=1000, spill_after_s=0) as publisher:
        send(publisher, 30)
        service.state, service.storing = "finished", True
    assert load_scan(publisher.local_path).rows == 30
    assert f"while the scan was finished; see {publisher.local_path}" in caplog.text


def test_a_scan_that_is_finished_during_its_completion_is_not_called_complete(service):
    path = given_up(service, 2, 5)
    service.storing = False

    def finish(_sent):
        service.state, service.storing = "finished", True

    with pytest.raises(DeviceError, match=r"was finished while .* left out"):
        complete(path, read_undelivered(path), service.address, patience_s=DEADLINE_S, progress=finish)
    assert not service.of_type("end")


def test_sweeps_that_neither_the_file_nor_the_service_has_are_counted(service):
    path = given_up(service, 3, 2)
    del service.stored[1], service.stored[2]
    done = replay(service, path)
    assert (done.had, done.lost, done.sent, done.rejected) == (1, 2, 2, 0)
    assert stored(service) == [0, None, None, 3, 4]


def test_a_local_copy_holds_the_whole_scan_and_is_an_ordinary_recording_once_delivered(service, tmp_path):
    with connect(service, local_copy=tmp_path / "copy.mcap") as publisher:
        send(publisher, 3)
        publisher.send([np.nan, 0], tx_m=[0, 0, 0])
        send(publisher, 1)
    assert load_scan(tmp_path / "copy.mcap").samples[:, 0].tolist() == [0, 1, 2, 4]
    assert read_undelivered(tmp_path / "copy.mcap") is None


def test_a_local_copy_completes_a_scan_that_was_not_delivered(service, tmp_path, unsent):
    assert replay(service, given_up(service, 5, 7, local_copy=tmp_path / "copy.mcap"))[:2] == (5, 7)
    assert stored(service) == list(range(12))
    assert not unsent.exists()


def test_a_copy_whose_disk_fills_does_not_stop_the_scan(service, tmp_path, disk, caplog):
    with connect(service, local_copy=tmp_path / "copy.mcap") as publisher:
        send(publisher, 3)
        disk["full"] = True
        send(publisher, 3)
    assert stored(service) == list(range(6))
    assert "copy.mcap is not whole" in caplog.text


def test_a_disk_that_fills_while_the_service_is_away_ends_the_scan_with_all_that_was_sent(service, disk):
    service.storing = False
    options = {"budget_bytes": 1000, "spill_after_s": 0, "patience_s": 0.1}
    with pytest.raises(DeviceError, match=r"No space.*handsar replay"), connect(service, **options) as publisher:
        send(publisher, 30)
        disk["full"] = True
        send(publisher, 1)
    service.storing = True
    replay(service, publisher.local_path)
    assert stored(service) == list(range(30))


def test_the_home_folder_stands_in_for_one_that_cannot_be_written(service, tmp_path, unsent):
    unsent.touch()
    assert given_up(service, 0, 1).parent == tmp_path / "home" / "handsar-unsent"


def test_a_loss_is_owned_to_when_no_folder_takes_the_sweeps(service, disk):
    disk["full"], service.storing = True, False
    with pytest.raises(DeviceError, match=r"is lost.*No space"), connect(service, patience_s=0.1) as publisher:
        send(publisher, 1)
