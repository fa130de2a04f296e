import subprocess
import sys
import threading
import time
import weakref

import numpy as np
import pytest

from handsar.imaging.vectors.workers import Workers


def test_workers_nest_and_pass_errors_on():
    with Workers(3) as workers:
        assert workers.map(lambda n: sum(workers.map(abs, range(n))), range(2, 6)) == [1, 3, 6, 10]
        with pytest.raises(ZeroDivisionError):
            workers.map(lambda n: workers.map(lambda m: 1 / m, [n, 1]), [1, 0, 2])


def test_workers_run_side_by_side_and_no_task_outlives_an_interruption():
    together, done = threading.Barrier(2, timeout=30), []

    def task(_):
        together.wait()
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        time.sleep(0.05)
        done.append(True)

    for count in 1, 2:  # the second time with a thread that was kept
        with pytest.raises(KeyboardInterrupt), Workers(2) as workers:
            workers.map(task, range(2))
        assert len(done) == count


def test_no_thread_holds_a_tasks_arrays_once_the_map_has_returned():
    together = threading.Barrier(2, timeout=30)  # so that the helper has a task too

    def task(item):
        together.wait()
        return item + 1

    with Workers(2) as workers:
        for _ in range(200):
            arrays = [np.ones(3), np.ones(3)]
            arrays += workers.map(task, arrays)
            alive = list(map(weakref.ref, arrays))
            del arrays
            assert [each() for each in alive] == [None] * 4


def test_workers_serve_a_thread_that_outlasts_the_main_one():
    script = """if True:
        import threading
        from handsar.imaging.vectors.workers import Workers
        def work():
            threading.main_thread().join()
            with Workers(2) as workers:
                print(workers.map(abs, [-1, -2]))
        threading.Thread(target=work).start()
    """
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[1, 2]\n"
    )
