"""The route that takes a file, and the bound on every request's size."""

import threading
from pathlib import Path, PureWindowsPath
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from handsar.api.service import ServiceArg
from handsar.live.errors import BusyError
from handsar.live.sources.playback import import_file
from handsar.live.summary import ScanSummary
from handsar_devices import limits
from handsar_devices.errors import InputError

PATH = "/api/scans"
AT_ONCE = 2

router = APIRouter(tags=["Scans"])
_uploads = threading.Semaphore(AT_ONCE)
_BODY = {"required": True, "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}}


@router.post(PATH, status_code=201, openapi_extra={"requestBody": _BODY})
async def upload(
    service: ServiceArg, request: Request, filename: Annotated[str, Query(max_length=255)] = "Upload"
) -> ScanSummary:
    """Make a scan of a recording or a scan file (npz, MAT or HDF5). The body is the file's bytes."""
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise InputError("send the file's bytes as the body, as `curl --data-binary @FILE` does, and not as a form")
    if not _uploads.acquire(blocking=False):
        raise BusyError(f"{AT_ONCE} uploads are running, which is the limit; try again when one is done")
    try:
        with service.library.scratch_folder() as scratch:
            # The user's name for the file never becomes a path.
            path, shown = Path(scratch) / "uploaded-file", PureWindowsPath(filename)
            with path.open("wb") as file:
                async for block in request.stream():
                    await run_in_threadpool(file.write, block)
            try:
                scan = await run_in_threadpool(import_file, service.library, path, shown.stem or "Upload")
            except InputError as error:
                raise InputError(str(error).replace(str(path), path.name).replace(path.name, shown.name)) from None
    finally:
        _uploads.release()
    return await run_in_threadpool(service.summary, scan)


class BodyLimit:
    """Middleware that refuses a body which is too long: by its declared length if it has one, or as it arrives."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        most = limits.MAX_UPLOAD_BYTES if scope["path"] == PATH else limits.MAX_REQUEST_BYTES
        declared, received = int(Headers(scope=scope).get("content-length", 0)), 0

        def check(size: int) -> None:
            if size > most:
                raise HTTPException(413, f"a body of {size:,} bytes or more is past the limit of {most:,}")

        async def receive_within_limit() -> Message:
            nonlocal received
            check(declared)
            message = await receive()
            received += len(message.get("body", b""))
            check(received)
            return message

        await self._app(scope, receive_within_limit if scope["type"] == "http" else receive, send)
