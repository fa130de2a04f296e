"""What the routes work on, and how they get hold of it."""

import threading
from dataclasses import dataclass, field
from typing import Annotated, Protocol

from fastapi import Depends
from starlette.requests import HTTPConnection

from handsar.live.library import Library
from handsar.live.scan import LiveScan
from handsar.live.sources.adapter_socket import AdapterSocket
from handsar.live.sources.routing import StreamRouter
from handsar.live.summary import ScanSummary, summarise


class Demo(Protocol):
    """A simulated scanner that the page can start. Both methods must return at once."""

    def page_opened(self) -> None:
        """Called once, when a page first appears."""

    def run(self) -> None:
        """Called when the page asks for the scan again."""


@dataclass
class Service:
    library: Library
    streams: StreamRouter
    ingest: AdapterSocket
    demo: Demo | None = None
    warm_up_error: str | None = None
    viewers: int = 0
    _page_seen: threading.Lock = field(default_factory=threading.Lock)

    def summary(self, scan: LiveScan) -> ScanSummary:
        return summarise(scan, can_continue=self.streams.can_continue(scan))

    def note_page(self) -> None:
        if self.demo is not None and self._page_seen.acquire(blocking=False):
            self.demo.page_opened()


async def _service(connection: HTTPConnection) -> Service:
    return connection.app.state.service


ServiceArg = Annotated[Service, Depends(_service)]


async def _scan(service: ServiceArg, id: str) -> LiveScan:
    return service.library.get(id)


ScanArg = Annotated[LiveScan, Depends(_scan)]
