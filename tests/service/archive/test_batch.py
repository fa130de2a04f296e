import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from handsar.archive import batch
from handsar.archive.job import Settings
from handsar.archive.planning import Destination, plan
from handsar.archive.pools import Pool, local_pool
from handsar.archive.receipts import FOLDER
from handsar.archive.sources import find_sources
from support.archives import gains_in, save_scans


class Deadly:
    """Ends the process that receives it."""

    def __reduce__(self):
        return os._exit, (9,)


@pytest.fixture
def jobs(tmp_path):
    save_scans(tmp_path / "in", "a.npz", "b.npz", "c.npz")
    (tmp_path / FOLDER).mkdir()
    return [each.job for each in plan(find_sources([tmp_path / "in"], []).sources, Destination(tmp_path), Settings())]


def reasons(jobs, pool):
    reported = []
    batch.run_jobs(jobs, pool, lambda job, outcome: reported.append((job.output.stem, outcome.reason)))
    return sorted(reported)


def test_a_scan_that_kills_its_process_fails_alone(tmp_path, jobs):
    jobs[0] = replace(jobs[0], settings=Deadly())
    with local_pool(2) as pool:
        (_, died), *others = reasons(jobs, pool)
    assert "process died" in died
    assert (others, gains_in(tmp_path)) == ([("b", ""), ("c", "")], {"b": 2, "c": 3})


def test_a_lack_of_memory_is_tried_again_alone_and_a_bug_is_not(jobs, monkeypatch):
    errors = {"a": [MemoryError()], "b": [MemoryError(), MemoryError()], "c": [KeyError("lost")]}
    image_file, tried = batch.image_file, []

    def failing(job, threads, warn):
        tried.append((job.output.stem, threads))
        if left := errors[job.output.stem]:
            raise left.pop()
        return image_file(job, threads, warn)

    monkeypatch.setattr(batch, "image_file", failing)
    with ThreadPoolExecutor(3) as executor:
        (_, a), (_, b), (_, c) = reasons(jobs, Pool(executor, lambda: 3, lambda together: 3 // together, ()))
    assert (a, "out of memory" in b, "KeyError" in c) == ("", True, True)
    assert sorted(tried) == [("a", 1), ("a", 3), ("b", 1), ("b", 3), ("c", 1)]


@pytest.mark.parametrize(
    ("threads", "at_once", "shares"), [(1, None, (1, 1)), (2, None, (2, 1)), (12, None, (4, 3)), (8, 1, (1, 8))]
)
def test_the_threads_are_shared(threads, at_once, shares):
    with local_pool(threads, at_once) as pool:
        assert (pool.slots(), pool.threads(pool.slots())) == shares
