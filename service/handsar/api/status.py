"""Routes about the service as a whole."""

from typing import get_args

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel

from handsar.api.service import ServiceArg
from handsar.imaging.options import CHOICES
from handsar.live.jobs.engine_feed import LiveAlgorithm
from handsar_devices.model.materials import MATERIALS, MATERIALS_SOURCE

router = APIRouter(tags=["Service"])


class Discarding(BaseModel):
    stream: str
    sweeps: int
    message: str


class Recording(BaseModel):
    id: str
    name: str


class About(BaseModel):
    version: str
    ready: bool
    warm_up_error: str | None
    demo: bool
    ingest: str
    storage_error: str | None
    scan_count: int
    last_opened: str | None
    recording: list[Recording]
    idle_streams: list[str]
    discarding: list[Discarding]
    choices: dict[str, tuple[str, ...]]
    materials: dict[str, float] = MATERIALS
    materials_source: str = MATERIALS_SOURCE


@router.get("/api/health")
async def health(service: ServiceArg) -> dict[str, str]:
    """200 once the kernels are compiled and sweeps can be imaged; 503 before. It needs no token."""
    if not service.library.resources.ready.is_set():
        raise HTTPException(503, service.warm_up_error or "the kernels are compiling; sweeps are recorded meanwhile")
    return {"status": "ok"}


@router.get("/api/service")
def about(service: ServiceArg, request: Request) -> About:
    """What the page needs to know of the service."""
    service.note_page()
    return About(
        version=request.app.version,
        ready=service.library.resources.ready.is_set(),
        warm_up_error=service.warm_up_error,
        demo=service.demo is not None,
        ingest=service.ingest.address,
        storage_error=service.library.storage_error,
        scan_count=service.library.count,
        last_opened=service.library.last_opened,
        recording=[
            Recording(id=scan.id, name=scan.record.name)
            for scan in service.library.open_scans()
            if scan.record.recording
        ],
        idle_streams=service.streams.idle(),
        discarding=[
            Discarding(stream=stream.name, sweeps=stream.discarded, message=message)
            for stream in service.streams.discarding()
            if (message := stream.discarding)
        ],
        choices=CHOICES | {"algorithm": get_args(LiveAlgorithm)},
    )


@router.post("/api/demo/run", status_code=202)
def run_demo(service: ServiceArg) -> dict[str, str]:
    """Run the simulated scan again."""
    if service.demo is None:
        raise HTTPException(404, "this service is not a demo; start one with `handsar demo`")
    service.demo.run()
    return {"status": "started"}


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(service: ServiceArg) -> Response:
    """Prometheus metrics."""
    library, figures = service.library, service.library.resources.metrics
    summaries = [service.summary(scan) for scan in library.scans() if not scan.now.is_complete]
    figures.behind.set(sum(summary.sweeps_behind for summary in summaries if summary.imaging))
    figures.open_scans.set(len(library.open_scans()))
    figures.viewers.set(service.viewers)
    figures.storage_failing.set(library.storage_error is not None)
    return Response(generate_latest(figures.registry), media_type=CONTENT_TYPE_LATEST)
