import gc
import threading
import weakref

from handsar.imaging.engine import Engine
from support.ingest import receiving
from support.raw_adapter import RawAdapter
from support.service import wait_until


def test_a_scan_that_is_deleted_in_mid_work_leaves_no_engine(tmp_path, monkeypatch):
    engines, is_working = weakref.WeakSet(), threading.Event()

    def never_done(engine, *_, progress, **__):
        engines.add(engine)
        if threading.current_thread().name.startswith("tree"):
            is_working.set()
            wait_until(lambda: progress(0.0))

    monkeypatch.setattr(Engine, "add", never_done)
    gc.disable()
    try:
        with receiving(tmp_path, images=True) as service, RawAdapter(service) as adapter:
            service.library.resources.ready.set()
            adapter.start()
            adapter.deliver([0])
            wait_until(is_working.is_set)
            service.streams.delete(service.library.scans()[0])
            wait_until(lambda: not engines, "the engines to be freed", 30)
    finally:
        gc.enable()
