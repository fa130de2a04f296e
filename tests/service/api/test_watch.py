"""A viewer may leave at any turn of the event loop, as when its page is reloaded, and leaves nothing behind."""

import asyncio
from types import SimpleNamespace

import numpy as np
import pytest

from handsar import Options, Region, Volume
from handsar.api import watch
from handsar.live.store.scan_json import ScanRecord
from handsar.live.store.state import ScanState

EMPTY = Volume(
    np.zeros((1, 1, 1), np.complex64), Region([0, 0, 1], [0, 0, 1], [1, 1, 1]), Options(), np.ones(1), 3e8, 0
)


class Viewer:
    """Refuses what is sent after its end, as uvicorn does."""

    def __init__(self):
        self.served, self.left = asyncio.Event(), asyncio.Event()
        self.is_closed = False

    async def accept(self):
        pass

    async def receive(self):
        await self.left.wait()
        return {"type": "websocket.disconnect"}

    async def send_bytes(self, _):
        if self.is_closed:
            raise RuntimeError("Unexpected ASGI message 'websocket.send', after sending 'websocket.close'.")
        self.served.set()


@pytest.fixture
def service(tmp_path, monkeypatch):
    monkeypatch.setattr(watch._News, "collect", lambda _: [b"news"])
    scan = SimpleNamespace(state=ScanState(tmp_path, ScanRecord()))
    return SimpleNamespace(viewers=0, library={"scan": scan}, state=scan.state)


@pytest.mark.parametrize("turns", range(6))
def test_a_viewer_leaves_as_a_new_image_comes(service, turns):
    async def reload():
        viewer = Viewer()
        watching = asyncio.create_task(watch.watch(viewer, service, "scan"))
        await viewer.served.wait()
        service.state.publish_image(0, EMPTY, 0)
        for _ in range(turns):
            await asyncio.sleep(0)
        viewer.left.set()
        await watching
        viewer.is_closed = True
        await asyncio.sleep(0)
        return service.state.is_watched

    assert not asyncio.run(reload())
    assert service.viewers == 0


def test_a_socket_that_the_server_has_given_up_ends_quietly(service):
    async def sleep_through():
        viewer = Viewer()
        viewer.is_closed = True
        await watch.watch(viewer, service, "scan")

    asyncio.run(sleep_through())
    assert service.viewers == 0
