"""The web application: the routes, the pages, and errors as sentences."""

import mimetypes
from importlib.metadata import version
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exception_handlers import http_exception_handler
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp

import handsar_web
from handsar.api import downloads, findings, scans, status, uploads, watch
from handsar.api.access import Access
from handsar.api.service import Service
from handsar.api.settings import Settings
from handsar.live.errors import BusyError, StateError, UnknownScanError, explain
from handsar_devices.errors import InputError

STATIC = Path(handsar_web.__file__).parent / "static"
_STATUS_OF = {UnknownScanError: 404, StateError: 409, InputError: 422, BusyError: 429, MemoryError: 503, OSError: 507}


def create_app(service: Service, settings: Settings, token: str | None) -> ASGIApp:
    # FastAPI's own docs pages load from a CDN.
    app = FastAPI(title="handsar", version=version("handsar"), docs_url=None, redoc_url=None)
    app.state.service = service
    for module in (scans, uploads, downloads, findings, watch, status):
        app.include_router(module.router)
    _add_pages(app, service)
    for kind in _STATUS_OF:
        app.add_exception_handler(kind, _refusal)
    app.add_exception_handler(RequestValidationError, _invalid_request)
    app.add_exception_handler(400, _unreadable_body)
    app.add_exception_handler(ClientDisconnect, lambda *_: JSONResponse({"detail": "the request was cut off"}, 400))
    return Access(uploads.BodyLimit(app), settings, token)


def _add_pages(app: FastAPI, service: Service) -> None:
    mimetypes.add_type("text/javascript", ".js")  # Windows may say text/plain, and browsers then refuse modules
    app.mount("/static", StaticFiles(directory=STATIC))

    @app.get("/", include_in_schema=False)
    def viewer() -> FileResponse:
        service.note_page()
        return FileResponse(STATIC / "index.html")

    @app.get("/docs", include_in_schema=False)
    def docs() -> FileResponse:
        return FileResponse(STATIC / "docs.html")


async def _refusal(_: Request, error: Exception) -> JSONResponse:
    code = next(code for kind, code in _STATUS_OF.items() if isinstance(error, kind))
    return JSONResponse({"detail": explain(error)}, code)


async def _unreadable_body(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    if isinstance(error.__cause__, UnicodeDecodeError):
        error = HTTPException(400, "the body is not UTF-8 text, as JSON must be")
    return await http_exception_handler(request, error)


async def _invalid_request(_: Request, error: Exception) -> JSONResponse:
    assert isinstance(error, RequestValidationError)
    if (first := error.errors()[0])["type"] == "json_invalid":
        where = f"at character {first['loc'][-1]}"
        return JSONResponse({"detail": f"the body is not JSON {where}: {first['ctx']['error']}"}, 422)
    faults = [
        f"{'.'.join(map(str, fault['loc'][1:] or fault['loc']))}: {fault['msg'].removeprefix('Value error, ')}"
        for fault in error.errors()[:5]
    ]
    return JSONResponse({"detail": "; ".join(faults).encode(errors="replace").decode()}, 422)
