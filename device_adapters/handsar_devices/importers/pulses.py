"""A pulse radar's traces as samples at frequencies, which is what imaging takes."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.importers.job import ImportJob
from handsar_devices.model.arrays import LIGHT_SPEED_M_S, Floats, Samples, as_finite

Traces = NDArray[Any]  # (rows, times)

_BAND_DB = -20.0
_FIRST_PEAK_SHARE = 0.5  # of the highest
_STEADY_SHARE = 0.25  # of a peak: a direct wave differs by less from trace to trace
_TAPERED_SHARE = 0.05  # of a trace, at its end
_MOST_WINDOWS = 8  # further off, a trace's echoes come round again as faint clutter
_SPECTRUM_TRACES = 256


@dataclass(frozen=True)
class PulseSettings:
    """What is None takes its default. `background` is what to subtract from every trace."""

    time_zero_s: float | None = None
    band_hz: tuple[float, float] | None = None
    background: Literal["mean", "none"] | None = None

    def __post_init__(self) -> None:
        as_finite("the time zero", self.time_zero_s or 0)
        if self.band_hz and not 0 < self.band_hz[0] < self.band_hz[1] < np.inf:
            raise InputError("the band must run from a frequency above 0 to a higher one")


def centred(traces: Traces) -> Traces:
    """Without each trace's offset from zero."""
    return traces - traces.mean(axis=1, keepdims=True)


def direct_wave_zero_s(traces: Traces, time_s: Floats, gap_m: float) -> float | None:
    """When the pulse left: the first strong peak, less its way across the gap. None unless all traces have it."""
    traces = centred(traces.real)
    level = np.abs(traces.mean(axis=0))
    is_peak = (level[1:-1] > level[:-2]) & (level[1:-1] >= level[2:]) & (level[1:-1] > _FIRST_PEAK_SHARE * level.max())
    if not is_peak.any() or np.std(traces[:, at := 1 + int(is_peak.argmax())]) > _STEADY_SHARE * level[at]:
        return None
    before, peak, after = level[at - 1 : at + 2]
    between = at + (after - before) / (2 * (2 * peak - before - after))
    return float(np.interp(between, np.arange(len(time_s)), time_s)) - gap_m / LIGHT_SPEED_M_S


def choose_frequencies(
    job: ImportJob, traces: Traces, time_s: Floats, farthest_s: float, settings: PulseSettings
) -> Floats:
    """In steps so fine that no echo comes round again within `farthest_s`, the longest delay that will be asked for."""
    if len(time_s) < 8 or (np.diff(time_s) <= 0).any():
        raise InputError("a trace needs 8 or more samples, at times that rise")
    window_s, highest_hz = float(np.ptp(time_s)), 0.5 / float(np.median(np.diff(time_s)))
    low_hz, high_hz = settings.band_hz or _strong_band_hz(traces, time_s, highest_hz)
    if high_hz > highest_hz * (1 + 1e-9):
        raise InputError(f"the traces are sampled for up to {highest_hz / 1e9:.4g} GHz, not {high_hz / 1e9:.4g} GHz")
    how = "as given" if settings.band_hz else f"where the echoes are within {-_BAND_DB:g} dB; --band-ghz sets another"
    job.facts["band"] = f"{low_hz / 1e9:.3g} to {high_hz / 1e9:.3g} GHz ({how})"
    count = (high_hz - low_hz) * (window_s + min(farthest_s, _MOST_WINDOWS * window_s)) + 2
    return np.linspace(low_hz, high_hz, int(min(count, limits.MAX_FREQUENCIES)))


def spectra(traces: Traces, time_s: Floats, frequencies_hz: Floats) -> Samples:
    """`time_s` counts from time zero."""
    taper = np.sin(np.pi / 2 * np.minimum((time_s[-1] - time_s) / (_TAPERED_SHARE * np.ptp(time_s)), 1)) ** 2
    weights = taper * np.gradient(time_s) / np.ptp(time_s)
    tones = weights[:, None] * np.exp(-2j * np.pi * np.outer(time_s, frequencies_hz))
    return centred(traces).astype(np.complex64) @ tones.astype(np.complex64)


def without_background(job: ImportJob, samples: Samples, settings: PulseSettings, *, in_contact: bool) -> Samples:
    """From a stand-off the face's echo moves with the height, so a mean would not take it out."""
    removes = len(samples) > 1 and (settings.background or ("mean" if in_contact else "none")) == "mean"
    job.facts["background"] = (
        "the mean trace is removed, with whatever runs the whole way; --background none keeps it"
        if removes
        else "kept; --background mean removes the mean trace"
    )
    return samples - samples.mean(axis=0) if removes else samples


def _strong_band_hz(traces: Traces, time_s: Floats, highest_hz: float) -> tuple[float, float]:
    some = traces[:: len(traces) // _SPECTRUM_TRACES + 1]
    changing = some - some.mean(axis=0)
    # A trace cannot tell a frequency of less than about a cycle from its own offset and drift.
    frequencies_hz = np.linspace(1 / np.ptp(time_s), highest_hz, min(len(time_s), 2048))
    power = np.mean(np.abs(spectra(changing if changing.any() else some, time_s, frequencies_hz)) ** 2.0, axis=0)
    if not power.any():
        raise InputError("every trace is flat, so there are no echoes")
    weak, peak = np.flatnonzero(power < power.max() * 10 ** (_BAND_DB / 10)), power.argmax()
    # Echoes that interfere leave narrow notches, which are not the band's edge.
    wide = weak[np.isin(weak + 1, weak) & np.isin(weak - 1, weak)]
    first, last = wide[wide < peak].max(initial=0), wide[wide > peak].min(initial=len(power) - 1)
    return frequencies_hz[first], frequencies_hz[last]
