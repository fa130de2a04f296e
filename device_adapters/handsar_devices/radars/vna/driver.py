"""Sets a VNA up once, then triggers and reads one sweep after another."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from handsar_devices.driver import Step
from handsar_devices.errors import DeviceError
from handsar_devices.host.clock import now_s
from handsar_devices.host.text import printable
from handsar_devices.model.arrays import Floats, Samples, as_frequencies
from handsar_devices.radars.base import RadarSweep, SweepLayout
from handsar_devices.radars.vna.dialects import DIALECTS
from handsar_devices.radars.vna.parts import count_parts, describe_sweep
from handsar_devices.radars.vna.setup import VnaSetup

_POLL_S = 0.001
_START_PATIENCE_S = 1.0
_TIMED_SWEEPS, _TIMED_FOR_S = 5, 0.3


class VnaRadar:
    """No VNA stamps its sweeps. One starts when it is triggered, and lasts as long as the quickest so far took."""

    _frequencies_hz: Floats

    def __init__(self, settings: VnaSetup) -> None:
        self._settings = settings
        self._dialect = DIALECTS[settings.dialect]
        self._instrument: Any = None
        self._configured = False
        self._duration_s = math.inf
        self._parts = 1
        self._patience_s = settings.timeout_s + 4 * settings.points / settings.if_bandwidth_hz

    @property
    def layout(self) -> SweepLayout:
        return SweepLayout(self._frequencies_hz, np.zeros(1, np.int64), np.zeros(1, np.int64), parts=self._parts)

    def steps(self) -> Sequence[Step]:
        return [Step("VNA reply", self._connect), Step("VNA settings", self._configure), Step("first sweep", self._try)]

    def read(self, timeout_s: float) -> list[RadarSweep]:
        """One sweep, even if that takes longer than `timeout_s`: the instrument measures only when asked."""
        with self._talking("a sweep"):
            start_s = self._sweep()
            _, samples = self._trace()
        if len(samples) != len(self._frequencies_hz):
            raise DeviceError(
                f"the VNA sent {len(samples)} points in place of {len(self._frequencies_hz)}; leave its settings "
                "alone during a scan"
            )
        fault = None if np.isfinite(samples).all() else "invalid samples"
        return [RadarSweep(samples[None], np.array([start_s + self._duration_s / 2]), self._duration_s, fault=fault)]

    def close(self) -> None:
        if self._configured:
            with suppress(DeviceError), self._talking("closing"):
                self._instrument.write(self._dialect.release)
        if self._instrument is not None:
            with suppress(DeviceError), self._talking("closing"):
                self._instrument.close()
        self._instrument, self._configured = None, False

    @contextmanager
    def _talking(self, about: str) -> Iterator[None]:
        try:
            yield
        except DeviceError:
            raise
        except Exception as error:  # pyvisa's back ends raise many kinds, plain Exception among them
            raise DeviceError(
                f"the VNA at {self._settings.resource} failed during {about} ({printable(str(error)):.200}); check "
                "the address, that its remote interface is on, and that no other program uses it"
            ) from None

    def _connect(self) -> str:
        try:
            import pyvisa
        except ImportError:
            raise DeviceError("VNAs need pyvisa: pip install 'handsar[vna]'") from None
        settings = self._settings
        with self._talking("the first contact"):
            manager = pyvisa.ResourceManager(settings.visa_library)
            self._instrument = manager.open_resource(settings.resource, open_timeout=round(1e3 * settings.timeout_s))
            self._instrument.read_termination = self._instrument.write_termination = "\n"
            self._instrument.timeout = 1e3 * self._patience_s
            name = printable(self._instrument.query("*IDN?").strip())[:200]
            if not any(maker in name.lower() for maker in self._dialect.makers):
                raise DeviceError(f"the instrument calls itself {name}, which is not of the dialect {settings.dialect}")
            if self._dialect.connection and "not connected" in self._ask(self._dialect.connection).lower():
                raise DeviceError("the LibreVNA program runs, but finds no device; check the USB cable")
        return name

    def _configure(self) -> str:
        dialect = self._dialect
        with self._talking("its set-up"):
            self._configured = True
            for command in dialect.tidy:
                (self._ask if "?" in command else self._instrument.write)(command)
            for command in (template.format_map(vars(self._settings)) for template in dialect.setup):
                self._instrument.write(command)
                if dialect.errors and int((error := self._instrument.query(dialect.errors)).split(",")[0]):
                    raise DeviceError(f"the VNA refused {command!r}: {printable(error.strip()):.200}")
        return f"{len(dialect.setup)} commands sent"

    def _try(self) -> str:
        """Take the frequencies from the instrument, which may have rounded or limited what it was asked for."""
        with self._talking("the first sweep"):
            began_s = self._sweep()
            for _ in range(_TIMED_SWEEPS - 1):
                if now_s() < began_s + _TIMED_FOR_S:
                    self._sweep()
            frequencies_hz, samples = self._trace()
            answers = [_numbers(self._ask(query)) for query in self._dialect.axis]
            if len(answers) == 3:
                start_hz, stop_hz, count = (answer.item() for answer in answers)
                answers = [np.linspace(start_hz, stop_hz, round(count))]
            self._frequencies_hz = _evened(as_frequencies(answers[0] if frequencies_hz is None else frequencies_hz))
        real_hz, settings = self._frequencies_hz, self._settings
        if len(samples) != len(real_hz):
            raise DeviceError(f"the VNA lists {len(real_hz)} frequencies, but sent {len(samples)} points")
        self._parts = count_parts(real_hz, self._duration_s, settings.parts)
        found = describe_sweep(real_hz, self._duration_s, self._parts)
        if len(real_hz) != settings.points or not np.allclose(real_hz[[0, -1]], [settings.start_hz, settings.stop_hz]):
            found += ". Warning: the VNA did not take the sweep as asked for; these are its values"
        return found

    def _ask(self, query: str) -> str:
        """Before 1.6.0, LibreVNA answers every command, with an empty line if all is well. Those are passed over."""
        answer = self._instrument.query(query).strip()
        while not answer:
            answer = self._instrument.read().strip()
        if answer == "ERROR":
            raise DeviceError(f"the VNA refused {query!r}, or a setting before it; check parameter and the band")
        return answer

    def _sweep(self) -> float:
        """Run one sweep to its end, and return its start."""
        start_s, settings = now_s(), self._settings
        answer = self._ask(self._dialect.sweep)
        if self._dialect.finished:
            if answer == "TRUE" and now_s() - start_s < settings.points / settings.if_bandwidth_hz / 2:
                # No sweep is that quick: it still speaks of the one before.
                answer = self._poll(self._dialect.finished, "FALSE", _START_PATIENCE_S, "does not start a new sweep")
            if answer != "TRUE":
                self._poll(self._dialect.finished, "TRUE", self._patience_s, "did not finish a sweep")
        self._duration_s = min(self._duration_s, now_s() - start_s)
        return start_s

    def _poll(self, query: str, wanted: str, patience_s: float, failure: str) -> str:
        deadline_s = now_s() + patience_s
        while (answer := self._ask(query)) != wanted:
            if now_s() > deadline_s:
                raise DeviceError(f"the VNA {failure} within {patience_s:.0f} s")
            time.sleep(_POLL_S)
        return answer

    def _trace(self) -> tuple[Floats | None, Samples]:
        """The frequencies, where the dialect sends them along, and the S-parameter, which follows our convention."""
        query = self._dialect.data.format_map(vars(self._settings))
        if self._dialect.binary:
            values = self._instrument.query_binary_values(query, datatype="d", container=np.array)
        else:
            values = _numbers(self._ask(query))
        points = values.reshape(-1, 2 if self._dialect.axis else 3)
        samples = np.ascontiguousarray(points[:, -2:], np.float32).view(np.complex64)[:, 0]
        return None if self._dialect.axis else points[:, 0], samples


def _numbers(answer: str) -> Floats:
    return np.array([float(word.strip("[] \r")) for word in answer.split(",")])


def _evened(frequencies_hz: Floats) -> Floats:
    """Even steps again, where they were only lost by printing six digits."""
    even_hz = np.linspace(frequencies_hz[0], frequencies_hz[-1], len(frequencies_hz))
    return even_hz if np.allclose(frequencies_hz, even_hz, rtol=1e-5, atol=0) else frequencies_hz
