"""Autofocus on a finished scan, in the background. The original image stays."""

import logging
import threading

from handsar.formats import save_volume
from handsar.imaging.autofocus import autofocus
from handsar.imaging.reconstruct import reconstruct
from handsar.live.errors import StateError, explain, is_bug
from handsar.live.scan import LiveScan
from handsar.live.store.scan_json import FOCUSED_VOLUME, RECORDING, AutofocusReport, ScanRecord
from handsar_devices.files.recording import read_scan

log = logging.getLogger(__name__)

# Each holds a whole scan in memory, so runs take turns. Nor can a stale run then replace a newer one's file.
_turn = threading.Lock()


def start_autofocus(scan: LiveScan) -> None:
    """The outcome appears in the record's `autofocus`. While it runs, or once accepted, this does nothing."""
    with scan.folder.lock:
        if scan.state != "finished" or not scan.is_complete:
            raise StateError("autofocus needs a finished scan whose imaging is complete")
        if scan.record.autofocus and scan.record.autofocus.state in ("running", "accepted"):
            return
        scan.record.autofocus = AutofocusReport(state="running")
        threading.Thread(target=_run, args=(scan, scan.record.model_copy()), daemon=True).start()


def _run(scan: LiveScan, settings: ScanRecord) -> None:
    scan.workshop.ready.wait()
    with _turn:
        try:
            report = _focus(scan, settings)
        except Exception as error:
            report = AutofocusReport(state="failed", reason=explain(error))
            if is_bug(error) and not scan.folder.closed:
                log.exception("autofocus of scan %s failed", scan.id)
        with scan.folder.lock:
            if scan.record.revision == settings.revision:
                scan.record.autofocus = report
                scan.folder.save()
                log.info("autofocus of scan %s: %s. %s", scan.id, report.state, report.reason)


def _focus(scan: LiveScan, settings: ScanRecord) -> AutofocusReport:
    def check_wanted(_share_done: float = 0.0) -> None:
        if scan.folder.closed or scan.record.revision != settings.revision:
            raise StateError("the scan has changed")

    check_wanted()
    threads, options = scan.workshop.threads, vars(settings.options)
    recorded = read_scan(scan.folder.path / RECORDING).replace(region=settings.region)
    outcome = autofocus(recorded, threads=threads, **options)
    if not outcome.accepted:
        return AutofocusReport(state="declined", reason=outcome.reason)
    volume = reconstruct(outcome.scan, threads=threads, progress=check_wanted, **options)
    check_wanted()
    save_volume(volume, scan.folder.path / FOCUSED_VOLUME)
    return AutofocusReport(state="accepted", reason=outcome.reason, correction_rms_m=outcome.correction_rms_m)
