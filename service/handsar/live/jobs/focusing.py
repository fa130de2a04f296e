"""Autofocus in the background: by itself wherever the path crosses itself, or when asked. The original image stays."""

import contextlib
import functools
import logging
import threading
import time
from concurrent.futures import CancelledError

from handsar.formats import save_volume
from handsar.imaging.verdict import Agreement
from handsar.live.errors import StateError, explain, is_bug
from handsar.live.jobs.crossing_search import CrossingSearch
from handsar.live.jobs.focus_process import Focused, FocusProcess, Listener, Request
from handsar.live.resources import Resources
from handsar.live.store.scan_json import FOCUSED_VOLUME, RECORDING, AutofocusReport, ScanRecord
from handsar.live.store.state import ScanState
from handsar_devices.errors import HandsarError
from handsar_devices.files.recording import read_start

log = logging.getLogger(__name__)

LEAST_REST_S = 0.5
SEARCH_RESTS, AGREED_RESTS = 30, 3  # for each unit of time that a look has taken
MOST_UNASKED_BYTES = 2**30

# Each holds a whole scan in memory, so finished scans take turns. Nor can a stale run then replace a newer one's file.
_turn = threading.Lock()


def start_autofocus(state: ScanState, resources: Resources) -> None:
    """The outcome appears in the record's `autofocus`. While it runs, or once accepted, this does nothing."""

    def work(settings: ScanRecord) -> None:
        with FocusProcess(gives_way=False) as process:
            _conclude(state, resources, process, settings, is_asked=True)

    if settings := state.begin_autofocus():
        threading.Thread(target=work, args=(settings,), daemon=True).start()


def focus_once_imaged(state: ScanState, resources: Resources) -> None:
    """Start autofocus in the background as soon as the scan's image is final."""

    def wait_and_start() -> None:
        state.wait_for(lambda now: now.is_complete or now.error or now.closed)
        with contextlib.suppress(StateError):  # imaging failed, or the operator has asked for another image
            start_autofocus(state, resources)

    threading.Thread(target=wait_and_start, daemon=True).start()


class CrossingWatch:
    """For one run of imaging. Once the path crosses itself, it measures the poses and offers a correction."""

    def __init__(self, state: ScanState, resources: Resources, run: int) -> None:
        self._state, self._resources, self._run = state, resources, run
        self._search = CrossingSearch(state.folder / RECORDING)
        self._thread = threading.Thread(target=self._work, name=f"crossings-{state.id}", daemon=True)
        self._thread.start()

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

    def _work(self) -> None:
        state = self._state
        try:
            with FocusProcess(gives_way=state.now.record.from_device and state.now.record.recording) as process:
                try:
                    self._follow(process)
                except HandsarError as error:
                    log.warning("the crossings of scan %s are not checked until it ends: %s", state.id, error)
                state.wait_for(lambda now: now.record.result or now.error or not now.wants(self._run))
                now = state.now
                if now.wants(self._run) and not now.error and self._is_crossed(now.record):
                    _conclude(state, self._resources, process, now.record, is_asked=False)
        except Exception as error:
            # The scan is worth more than its correction, and the operator can still ask for one.
            if state.now.wants(self._run) and not state.now.error:
                log.error("the crossings of scan %s are not checked: %s", state.id, error, exc_info=is_bug(error))
        finally:
            state.withdraw_offer(self._run)

    def _follow(self, process: FocusProcess) -> None:
        state, rest_s, seen = self._state, LEAST_REST_S, 0
        while not state.wait_for(lambda now: not now.record.recording or not now.wants(self._run), rest_s):
            began_s, record, rests = time.monotonic(), state.now.record, SEARCH_RESTS
            if record.from_device and record.tally.stored > seen and self._resources.ready.is_set():
                seen = record.tally.stored
                if self._is_crossed(record):
                    # Reflectors wait for the end: they take seconds, and far more before their kernels are compiled.
                    request = _request(state, record, 1, needs_crossings=True)._replace(reflectors=False)
                    found = process.focus(request, functools.partial(self._hear, record.revision))
                    state.offer_focus(self._run, record.revision, found.agreement, found.volume, _report(found))
                    rests = 0 if found.agreement and found.agreement.warnings else AGREED_RESTS
            rest_s = max(LEAST_REST_S, rests * (time.monotonic() - began_s))

    def _is_crossed(self, record: ScanRecord) -> bool:
        wall, wave_speed_m_s = record.medium
        if record.region is None or wall is not None or record.tally.size > MOST_UNASKED_BYTES:
            return False
        return self._search.has_found(record.tally, record.region, wave_speed_m_s)

    def _hear(self, revision: int, news: float | Agreement) -> None:
        if not self._state.now.wants(self._run):
            raise CancelledError
        if isinstance(news, Agreement):
            self._state.note_agreement(revision, news)


def _conclude(
    state: ScanState, resources: Resources, process: FocusProcess, settings: ScanRecord, *, is_asked: bool
) -> None:
    """Focus a finished scan. Unless it `is_asked`, declining is reported only where the poses were warned of."""

    def hear(news: float | Agreement) -> None:
        if state.now.closed or state.now.record.revision != settings.revision:
            raise StateError("the scan has changed")
        if not isinstance(news, Agreement):
            state.note_autofocus_progress(news)
            return
        if news.warnings:
            state.begin_autofocus()  # the operator is warned, and should see that it is being seen to
        state.note_agreement(settings.revision, news)

    resources.ready.wait()
    with _turn:
        if (earlier := state.now.record.autofocus) and (not is_asked or earlier.state == "accepted"):
            return  # the operator's run and the unasked one may have waited for each other
        try:
            request = _request(state, settings, resources.threads, needs_crossings=not is_asked)
            found = _focus_and_save(state, process, request, hear)
            report, agreement = _report(found), found.agreement
        except Exception as error:
            report, agreement = AutofocusReport(state="failed", reason=explain(error)), None
            if is_bug(error) and not state.now.closed:
                log.exception("autofocus of scan %s failed", state.id)
        is_told = is_asked or report.state != "declined" or state.now.autofocus is not None
        state.end_autofocus(settings.revision, report if is_told else None, agreement)


def _focus_and_save(state: ScanState, process: FocusProcess, request: Request, listener: Listener) -> Focused:
    listener(0.0)
    found = process.focus(request, listener)
    state.note_damage(found.damaged_places, found.sweeps)
    listener(1.0)
    if found.volume is not None:
        save_volume(found.volume, state.folder / FOCUSED_VOLUME)
    return found


def _request(state: ScanState, record: ScanRecord, threads: int | None, *, needs_crossings: bool) -> Request:
    path, (wall, wave_speed_m_s) = state.folder / RECORDING, record.medium
    known = record.provenance(read_start(path))
    settings = {"region": record.region, "wall": wall, "wave_speed_m_s": wave_speed_m_s, "provenance": known}
    return Request(path, record.tally.size, settings, record.options, threads, needs_crossings)


def _report(found: Focused) -> AutofocusReport:
    if found.volume is None:
        return AutofocusReport(state="declined", reason=found.reason)
    rms_m, of_losses = found.correction_rms_m, found.volume.provenance.losses.warnings
    own = tuple(warning for warning in found.volume.warnings if warning not in of_losses)
    return AutofocusReport(
        state="accepted", reason=found.reason, correction_rms_m=rms_m, sweeps=found.sweeps, warnings=own
    )
