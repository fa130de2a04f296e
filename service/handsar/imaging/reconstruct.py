"""Offline reconstruction of a whole scan."""

from dataclasses import replace
from typing import Any

import numpy as np

from handsar.imaging.engine import Engine, Progress
from handsar.imaging.options import Options
from handsar.imaging.volume import Volume
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan

_AUTOFOCUS_SHARE = 0.9  # of the time


def reconstruct(
    scan: Scan,
    *,
    region: Region | None = None,
    autofocus: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Volume:
    """Image a scan. If it has a wall without a face, the face is found from the echoes.

    Parameters
    ----------
    region : by default the scan's own, or else one proposed from coarse images.
    autofocus : correct the poses first, if a correction holds on data that it was not fitted to.
    threads : by default, every processor.
    progress : called with the share done, from 0 to 1.
    options : algorithm, quality, weighting, window, background and leakage_range_m; see `Options`.
    """
    settings = Options(**options)
    region, proposal, notes = region or scan.region, None, []
    if scan.wall and not scan.wall.has_face:
        from handsar.imaging.analysis.face import with_face

        scan = with_face(scan.replace(region=region))
    if region is None:
        from handsar.imaging.analysis.proposal import propose  # SciPy is slow to import

        proposal = propose(scan)
        region, notes = proposal.region, list(proposal.warnings)
    if (np.diff(scan.sweep) < 0).any():
        scan = scan.select(np.argsort(scan.sweep, kind="stable"))  # the order in which it would stream
    if autofocus:
        from handsar.imaging.autofocus import autofocus as correct_poses

        fitting, progress = _part(progress, 0, _AUTOFOCUS_SHARE), _part(progress, _AUTOFOCUS_SHARE, 1)
        chosen: dict[str, Any] = options | {"algorithm": "hhffbpa"}
        focused = correct_poses(scan.replace(region=region), threads=threads, progress=fitting, **chosen)
        scan = focused.scan
        if not focused.accepted:
            notes += focused.agreement.warnings if focused.agreement else ()
            notes.append(f"Autofocus left the poses as they were. {focused.reason}")

    if settings.algorithm == "epc-rma":
        from handsar.imaging.baselines.epc_rma import epc_rma

        volume = epc_rma(scan, region, settings, threads)
    else:
        engine = Engine(
            scan.frequencies_hz,
            region,
            wave_speed_m_s=scan.wave_speed_m_s,
            wall=scan.wall,
            threads=threads,
            clip_level=scan.provenance.clip_level,
            **options,
        )
        engine.add(scan.samples, scan.tx_m, scan.rx_m, scan.sweep, progress=progress, flush=True)
        volume = engine.finish(progress=progress)
    if proposal is not None:
        volume = replace(volume, region_notes=proposal.notes)
    if progress:
        progress(1.0)
    return replace(volume, warnings=(*volume.warnings, *notes)).with_provenance(scan.provenance)


def _part(progress: Progress | None, first: float, last: float) -> Progress | None:
    return None if progress is None else lambda share: progress(last - (1 - share) * (last - first))
