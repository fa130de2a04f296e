"""Routes that hand out a scan's images and its recording."""

import asyncio
import contextlib
import re
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, Literal
from urllib.parse import quote

from fastapi import APIRouter, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from handsar.api.service import ScanArg
from handsar.findings.markers import ATTACHMENT, Findings
from handsar.formats import save_volume
from handsar.imaging.volume import Volume
from handsar.live.errors import StateError
from handsar.live.scan import LiveScan, Variant
from handsar.live.store.scan_json import RECORDING
from handsar.live.views.image import Image
from handsar_devices.errors import InputError
from handsar_devices.files.recording_export import export_recording
from handsar_devices.model.provenance import Focus

router = APIRouter(prefix="/api/scans/{id}", tags=["Images and files"])

IMAGING_WAIT_S = 30.0
BLOCK_BYTES = 2**20
BINARY, MSGPACK, PNG = "application/octet-stream", "application/msgpack", "image/png"

# An export may copy the volume, so only a few run at once.
_exports = threading.Semaphore(2)


def _gives(media_type: str) -> dict[str, Any]:
    return {"response_class": Response, "responses": {200: {"content": {media_type: {}}}}}


@router.get("/volume", **_gives(BINARY))
async def volume(
    scan: ScanArg, format: Literal["npz", "h5", "mat", "nrrd"] = "npz", image: Variant = "original"
) -> Response:
    """The final volume, or while live the volume so far. NRRD holds the magnitude; the others are complex."""
    whole, sweeps = await whole_volume(scan, image)
    blocks, size = await run_in_threadpool(_export, whole, format)
    named = disposition(scan.record.name, format, ending="-focused" if image == "focused" else "")
    return _stream(blocks, size, named | _claim(sweeps))


@router.get("/preview", **_gives(MSGPACK))
def preview(scan: ScanArg, image: Variant = "original") -> Response:
    """The current `preview` message. A WebSocket on this path sends each new one."""
    chosen = scan.image(image)
    return Response(chosen.preview(), media_type=MSGPACK, headers=_claim(chosen.sweeps))


@router.get("/display", **_gives(MSGPACK))
def display(scan: ScanArg, image: Variant = "original") -> Response:
    """The volume in 8-bit decibels, for slices and the 3-D view."""
    chosen = scan.image(image)
    return Response(chosen.display(), media_type=MSGPACK, headers=_claim(chosen.sweeps))


@router.get("/thumbnail", **_gives(PNG))
def thumbnail(scan: ScanArg, image: Variant = "original") -> Response:
    """The front projection, small."""
    png, sweeps = scan.thumbnail(image)
    return Response(png, media_type=PNG, headers=_claim(sweeps))


@router.get("/recording", **_gives(BINARY))
def recording(scan: ScanArg) -> Response:
    """The MCAP recording, indexed and with the scan's provenance and findings; while live, the recording so far."""
    now, path = scan.now, scan.folder / RECORDING
    if not path.is_file():
        raise StateError("the scan's recording is missing from its folder")
    record = now.record
    # A scan that release 0.1.0 closed at a damaged place may hold sweeps beyond the size in its record.
    if not now.fault and not (record.damage and record.from_device):
        with contextlib.suppress(InputError):
            known = scan.provenance(record)
            attachments = {} if (findings := scan.findings.now) == Findings() else {ATTACHMENT: findings.to_json()}
            blocks = export_recording(
                path,
                record.tally.size,
                known,
                record.chosen_region,
                record.wall,
                poses=not record.recording,
                attachments=attachments,
            )
            return _stream(blocks, None, disposition(record.name, "mcap"))
    size = path.stat().st_size  # as it is, for whoever can mend it
    return _stream(_blocks(path.open("rb"), size), size, disposition(record.name, "mcap"))


async def whole_volume(scan: LiveScan, variant: Variant) -> tuple[Volume, int]:
    """The final volume, or while live that of all the sweeps so far; and its sweeps. It waits for imaging."""
    deadline_s = time.monotonic() + IMAGING_WAIT_S
    while (chosen := await run_in_threadpool(_downloadable, scan, variant)) is None:
        if time.monotonic() > deadline_s:
            raise StateError("the scan is still being imaged; ask again when `imaging` is false")
        await asyncio.sleep(0.02)
    return await run_in_threadpool(described, scan, chosen, variant), chosen.sweeps


def _downloadable(scan: LiveScan, variant: Variant) -> Image | None:
    """None while it is worth waiting: part of an image must not pass for a closed scan's final volume."""
    now = scan.now
    record, revision = now.record, now.record.revision
    ready = now.result is not None or not record.tally.stored if record.recording else now.is_complete
    if now.error and not record.recording and not (now.stand_in and now.stand_in.final):
        raise StateError(f"the scan has no final volume: {now.error}")
    if not ready and not now.error and variant == "original":
        return None
    if variant == "focused" and now.offer and not record.recording:
        return None
    if record.recording and now.result is not None and not now.error and variant == "original":
        with _exports:
            snapshot = scan.snapshot()
        return snapshot if scan.record.revision == revision else None
    try:
        image = scan.image(variant)
    except StateError:
        if scan.record.revision == revision:
            raise
        return None
    return image if image.revision == revision else None


def described(scan: LiveScan, image: Image, variant: Variant) -> Volume:
    """The volume under the scan's present name, losses and warnings."""
    known = scan.provenance()
    if variant == "focused":
        report = scan.now.autofocus
        focus: Focus | None = image.volume.provenance.autofocus or Focus((report and report.correction_rms_m) or 0.0)
    else:
        focus = known.autofocus if known.focused else None
    losses = replace(known.losses, kept=image.sweeps) if scan.record.recording else known.losses
    volume = image.volume.with_provenance(replace(known, autofocus=focus, losses=losses))
    # A focused image is made on a region that is given, so it knows nothing of the doubts about that.
    further = scan.now.pose_warnings if variant == "original" else scan.record.region_warnings
    return replace(volume, warnings=(*volume.warnings, *further))


def _export(volume: Volume, suffix: str) -> tuple[Iterator[bytes], int]:
    # In the system's temporary folder, which may have room when the data folder has none.
    scratch = tempfile.TemporaryDirectory(prefix="handsar-")
    path = Path(scratch.name) / f"volume.{suffix}"
    with _exports:
        save_volume(volume, path)
    size = path.stat().st_size

    def blocks() -> Iterator[bytes]:
        with scratch:
            yield from _blocks(path.open("rb"), size)

    return blocks(), size


def _blocks(file: BinaryIO, size: int) -> Iterator[bytes]:
    with file:
        while block := file.read(min(BLOCK_BYTES, size - file.tell())):
            yield block


def _claim(sweeps: int) -> dict[str, str]:
    return {"X-Sweeps-Imaged": str(sweeps)}


def disposition(name: str, suffix: str, *, ending: str = "", kind: str = "attachment") -> dict[str, str]:
    """The header that names a file after its scan. A long name is cut, but not its `ending`."""
    stem = (re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "scan") + ending
    plain = re.sub(r"[^\w-]", "_", stem, flags=re.ASCII)
    return {"Content-Disposition": f"{kind}; filename=\"{plain}.{suffix}\"; filename*=UTF-8''{quote(stem)}.{suffix}"}


def _stream(blocks: Iterator[bytes], size: int | None, headers: dict[str, str]) -> Response:
    length = {} if size is None else {"Content-Length": str(size)}
    return StreamingResponse(blocks, media_type=BINARY, headers=headers | length)
