import os
import signal
import socket
import sys
from unittest import mock

import pytest

from handsar.archive import cluster
from handsar_devices.errors import HandsarError
from support.archives import gains_in, save_scans
from support.commands import invoke


def run(folder, address):
    return invoke("reconstruct", folder / "in", "-o", folder / "out", "--scheduler", address)


def local_cluster(workers, **options):
    distributed = pytest.importorskip("distributed")
    # Even without a dashboard a scheduler serves HTTP, by default on every interface.
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=quiet,
        **options,
    )


@pytest.fixture
def folder(tmp_path):
    save_scans(tmp_path / "in", "a.npz", "b.npz", "c.npz")
    return tmp_path


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as workers, workers.get_client() as connected:
        yield connected


@pytest.mark.parametrize(
    ("name", "answer", "cause"),
    [("importlib.metadata.version", "0.0.1", "has handsar 0.0.1"), ("genericpath.exists", False, "shared disk")],
)
def test_a_worker_with_another_version_or_disk_is_named(folder, client, name, answer, cause):
    def pretend(dask_worker):
        dask_worker.pretence = mock.patch(name, lambda _: answer)
        dask_worker.pretence.start()

    odd = list(client.nthreads())[:1]
    client.run(pretend, workers=odd)
    try:
        with pytest.raises(HandsarError, match=f"{odd[0]} .*{cause}"):
            run(folder, client.scheduler.address)
    finally:
        client.run(lambda dask_worker: dask_worker.pretence.stop(), workers=odd)


def test_a_worker_that_is_killed_while_it_writes_loses_nothing(folder, client):
    witness = folder / "killed"

    def die_at_the_first_volume():
        sync = os.fsync

        def sync_or_die(descriptor):
            try:
                witness.touch(exist_ok=False)
            except FileExistsError:
                return sync(descriptor)
            os.kill(os.getpid(), signal.SIGKILL)

        os.fsync = sync_or_die

    client.run(die_at_the_first_volume)
    result = run(folder, client.scheduler.address)
    assert witness.exists()
    assert (result.exit_code, result.stdout.splitlines()[-1]) == (0, "3 written, 0 up to date, 0 failed")
    assert gains_in(folder / "out") == {"a": 1, "b": 2, "c": 3}
    assert not list((folder / "out").rglob("*.partial"))


def test_a_cluster_without_workers_is_not_waited_for_forever(folder, monkeypatch):
    monkeypatch.setattr(cluster, "WORKERS_WAIT_S", 0.1)
    with local_cluster(0) as empty, pytest.raises(HandsarError, match="has had no worker"):
        run(folder, empty.scheduler_address)


def test_an_address_where_nothing_answers_is_named(folder, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(HandsarError, match=f"no Dask scheduler answers at {address}"):
            run(folder, address)


def test_without_dask_the_extra_is_named(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(HandsarError, match=r"handsar\[dask\]"):
        run(folder, "unused")
