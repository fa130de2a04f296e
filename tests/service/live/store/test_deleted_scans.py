import os
import time

import pytest

from handsar.live.errors import UnknownScanError
from handsar.live.store import deleted_scans
from handsar.live.store.deleted_scans import KEPT_FOR, DeletedScans
from handsar.live.store.scan_json import ScanRecord


@pytest.fixture
def deleted(tmp_path):
    deleted = DeletedScans(tmp_path / "deleted")
    for name in ("old", "new"):
        (tmp_path / name).mkdir()
        ScanRecord(name=name.title()).save(tmp_path / name)
        os.utime(tmp_path / name, (0, 0))  # its hour begins when it is deleted
        assert deleted.keep(tmp_path / name, name.title())
    return deleted


def test_they_outlast_a_restart_but_not_their_hour(deleted, tmp_path):
    os.utime(tmp_path / "deleted/old", (0, time.time() - KEPT_FOR.total_seconds() - 1))
    restarted = DeletedScans(tmp_path / "deleted")
    restarted.tend(disk_is_full=False)
    assert [scan.name for scan in restarted.listed()] == ["New"]
    with pytest.raises(UnknownScanError, match="for good"):
        restarted.give_back("old", tmp_path)
    assert ScanRecord.load(restarted.give_back("new", tmp_path)).name == "New"
    assert not list((tmp_path / "deleted").iterdir())


@pytest.mark.parametrize(("is_full", "least_free_bytes"), [(True, 0), (False, 2**62)])
def test_they_give_way_when_the_disk_needs_the_room(deleted, tmp_path, monkeypatch, is_full, least_free_bytes):
    monkeypatch.setattr(deleted_scans, "LEAST_FREE_BYTES", least_free_bytes)
    deleted.tend(disk_is_full=is_full)
    assert deleted.listed() == list((tmp_path / "deleted").iterdir()) == []
