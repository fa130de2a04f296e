"""The preview WebSocket. Each viewer's own task sends it the newest of everything, so none waits for another."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable

import msgpack
from fastapi import APIRouter, WebSocket, WebSocketDisconnect

from handsar.api.service import Service, ServiceArg
from handsar.live.errors import StateError, UnknownScanError
from handsar.live.scan import LiveScan
from handsar_devices import limits

router = APIRouter()

STATUS_INTERVAL_S = 0.2
UNKNOWN_SCAN, TOO_MANY_VIEWERS = 4404, 4429


@router.websocket("/api/scans/{id}/preview")
async def watch(socket: WebSocket, service: ServiceArg, id: str) -> None:
    with contextlib.suppress(WebSocketDisconnect):
        await socket.accept()
        await _serve(socket, service, id)


async def _serve(socket: WebSocket, service: Service, scan_id: str) -> None:
    if service.viewers >= limits.MAX_VIEWERS:
        await socket.close(TOO_MANY_VIEWERS, f"{limits.MAX_VIEWERS} viewers are connected, which is the limit")
        return
    service.viewers += 1
    tasks = [asyncio.create_task(_send_news(socket, service, scan_id)), asyncio.create_task(_until_closed(socket))]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
    finally:
        service.viewers -= 1
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)  # so that nothing is sent, or fails unseen, after the end


async def _unless_gone(sending: Awaitable[None]) -> None:
    """Once uvicorn itself has closed the socket, as on a viewer that has fallen asleep, it raises RuntimeError."""
    try:
        await sending
    except RuntimeError:
        raise WebSocketDisconnect from None


async def _until_closed(socket: WebSocket) -> None:
    while (await socket.receive())["type"] != "websocket.disconnect":
        pass


async def _send_news(socket: WebSocket, service: Service, scan_id: str) -> None:
    try:
        news, woken, loop = _News(service, service.library.get(scan_id)), asyncio.Event(), asyncio.get_running_loop()
        with news.scan.state.watched(lambda: loop.call_soon_threadsafe(woken.set)):
            while True:
                woken.clear()
                # Not in the routes' thread pool, which slow downloads could fill.
                for message in await asyncio.to_thread(news.collect):
                    await _unless_gone(socket.send_bytes(message))
                # Not `wait_for`, which in Python 3.11 swallows a cancellation that comes together with a new image.
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(STATUS_INTERVAL_S):
                        await woken.wait()
    except UnknownScanError:
        await _unless_gone(socket.close(UNKNOWN_SCAN, "there is no such scan"))


class _News:
    """What one viewer has not been sent yet."""

    def __init__(self, service: Service, scan: LiveScan) -> None:
        self.scan = scan
        self._service = service
        self._previewed: tuple[int, int, bool] | None = None
        self._sent: dict[str, bytes] = {}
        self._status_due_s = 0.0

    def collect(self) -> list[bytes]:
        """Raises UnknownScanError once the scan is deleted."""
        self._service.library.get(self.scan.id)
        messages = self._preview()
        if time.monotonic() >= self._status_due_s or self.scan.now.is_complete:
            self._status_due_s = time.monotonic() + STATUS_INTERVAL_S
            summary = self._service.summary(self.scan).model_dump(mode="json")
            messages += self._if_new("scan", msgpack.packb({"type": "scan", "scan": summary}))
            messages += self._if_new("guidance", self.scan.guidance())
        return messages

    def _preview(self) -> list[bytes]:
        now = self.scan.now
        is_draft = now.image is not None and now.image.is_draft
        if now.result is None or (now.record.revision, now.result.sweeps, is_draft) == self._previewed:
            return []
        try:
            image = self.scan.image()
        except StateError:
            return []  # the settings have just changed
        self._previewed = image.revision, image.sweeps, image.is_draft
        return [image.preview()]

    def _if_new(self, kind: str, message: bytes | None) -> list[bytes]:
        if message is None or message == self._sent.get(kind):
            return []
        self._sent[kind] = message
        return [message]
