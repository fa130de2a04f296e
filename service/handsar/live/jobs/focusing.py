"""Autofocus on a finished scan, in the background. The original image stays."""

import contextlib
import logging
import threading

from handsar.formats import save_volume
from handsar.imaging.autofocus import autofocus
from handsar.imaging.reconstruct import reconstruct
from handsar.live.errors import StateError, explain, is_bug
from handsar.live.resources import Resources
from handsar.live.store.scan_json import FOCUSED_VOLUME, RECORDING, AutofocusReport, ScanRecord
from handsar.live.store.state import ScanState
from handsar_devices.files.recording import Reading, to_scan

log = logging.getLogger(__name__)

# Each holds a whole scan in memory, so runs take turns. Nor can a stale run then replace a newer one's file.
_turn = threading.Lock()


def start_autofocus(state: ScanState, resources: Resources) -> None:
    """The outcome appears in the record's `autofocus`. While it runs, or once accepted, this does nothing."""
    if settings := state.begin_autofocus():
        threading.Thread(target=_work, args=(state, resources, settings), daemon=True).start()


def focus_once_imaged(state: ScanState, resources: Resources) -> None:
    """Start autofocus in the background as soon as the scan's image is final."""

    def wait_and_start() -> None:
        state.wait_for(lambda now: now.is_complete or now.error or now.closed)
        with contextlib.suppress(StateError):  # imaging failed, or the operator has asked for another image
            start_autofocus(state, resources)

    threading.Thread(target=wait_and_start, daemon=True).start()


def _work(state: ScanState, resources: Resources, settings: ScanRecord) -> None:
    resources.ready.wait()
    with _turn:
        try:
            report = _focus(state, resources.threads, settings)
        except Exception as error:
            report = AutofocusReport(state="failed", reason=explain(error))
            if is_bug(error) and not state.now.closed:
                log.exception("autofocus of scan %s failed", state.id)
        state.end_autofocus(settings.revision, report)


def _focus(state: ScanState, threads: int | None, settings: ScanRecord) -> AutofocusReport:
    def check_wanted(_share_done: float = 0.0) -> None:
        if state.now.closed or state.now.record.revision != settings.revision:
            raise StateError("the scan has changed")

    check_wanted()
    options = vars(settings.options)
    reading = Reading(state.folder / RECORDING)
    recorded = to_scan(reading.start, reading.sweeps())
    state.note_damage(reading.count.damage.places, reading.count.kept)
    recorded = recorded.replace(
        region=settings.region, wall=settings.imaged_wall, provenance=state.now.record.provenance(reading.start)
    )
    outcome = autofocus(recorded, threads=threads, **options)
    if not outcome.accepted:
        return AutofocusReport(state="declined", reason=outcome.reason)
    volume = reconstruct(outcome.scan, threads=threads, progress=check_wanted, **options)
    check_wanted()
    save_volume(volume, state.folder / FOCUSED_VOLUME)
    return AutofocusReport(state="accepted", reason=outcome.reason, correction_rms_m=outcome.correction_rms_m)
