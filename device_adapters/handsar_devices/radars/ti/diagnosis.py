"""Checks of raw samples: whether the layout fits them, and what the ADC made of each receiver."""

from dataclasses import replace

import numpy as np

from handsar_devices.model.arrays import Floats, Samples
from handsar_devices.radars.ti.config import RECEIVERS, Config
from handsar_devices.radars.ti.gating import range_cell_m
from handsar_devices.radars.ti.layouts import CLIP_LEVEL, FULL_SCALE, IQ_ORDERS, LAYOUTS, Layout

_CLEARLY_BETTER_DB = 8.0
_ECHO_DB = 20.0  # above the median of the spectrum
_FAINTEST_ECHO_DB = -30.0  # below its peak; an I/Q imbalance mirrors echoes more faintly
_RESTART_DB = 10.0
_PREDICTED_ROWS, _PREDICTOR_ORDER = 256, 8


def one_sidedness_db(samples: Samples) -> float:
    """Power at positive beat frequencies over that at negative ones.

    Near echoes are all positive. The wrong I/Q order mirrors them, and the wrong word order spreads them over both.
    """
    count, power = samples.shape[-1], _beat_power(samples)
    positive, negative = power[1 : (count + 1) // 2].sum(), power[count // 2 + 1 :].sum()
    floor = 1e-6 * power.sum() + 1e-12
    return float(10 * np.log10((positive + floor) / (negative + floor)))


def _beat_power(samples: Samples) -> Floats:
    count = samples.shape[-1]
    centred = samples - samples.mean(axis=-1, keepdims=True)
    return (np.abs(np.fft.ifft(centred * np.hanning(count))) ** 2).reshape(-1, count).sum(axis=0)


def _nearest_echo_is_positive(samples: Samples) -> bool:
    """A wall in the far half of the range shows at negative beat frequencies too, but what is nearer does not."""
    power = _beat_power(samples)
    least = max(np.median(power) * 10 ** (_ECHO_DB / 10), power.max() * 10 ** (_FAINTEST_ECHO_DB / 10))
    positive, negative = power[2 : len(power) // 2], power[-2 : len(power) // 2 : -1][: len(power) // 2 - 2]
    echoes = np.flatnonzero(np.maximum(positive, negative) > least)
    return bool(echoes.size and positive[echoes[0]] > negative[echoes[0]] * 10 ** (_CLEARLY_BETTER_DB / 10))


def rank_layouts(data: bytes, config: Config) -> dict[Layout, float]:
    """The `one_sidedness_db` of whole chirps in each layout that has their size, best first."""
    layouts = [Layout(name, order) for name in LAYOUTS for order in IQ_ORDERS]
    scores = {
        layout: one_sidedness_db(layout.decode(data, config))
        for layout in layouts
        if layout.applied_to(config).chirp_bytes == config.chirp_bytes
        and not (layout.name == "two-lane" and config.profile.samples % 2)
    }
    return dict(sorted(scores.items(), key=lambda item: -item[1]))


def doubt_layout(data: bytes, config: Config, layout: Layout, fix: str) -> str | None:
    """A warning if another layout fits clearly better. `fix` is the advice, with {name} and {iq_order} to fill in."""
    scores = rank_layouts(data, config)
    best = next(iter(scores))
    if scores[best] < max(scores[layout], 0) + _CLEARLY_BETTER_DB:
        return None
    if best.name == layout.name:
        if _nearest_echo_is_positive(layout.decode(data, config)):
            return None
        middle_m = range_cell_m(config.profile.frequencies_hz) * config.profile.samples / 2
        fault = (
            f"the data look mirrored in range, with {-scores[layout]:.0f} dB more at negative beat frequencies, "
            f"unless every echo is from beyond {middle_m:.2g} m"
        )
    else:
        fault = (
            f"the samples fit the layout {best.name} {scores[best] - scores[layout]:.0f} dB better than {layout.name}"
        )
    return f"{fault}; {fix.format(name=best.name, iq_order=best.iq_order)}"


def restarts_midway(samples: Samples) -> bool:
    """Whether each chirp, as it was read, is two: with half the lanes, a chirp has half the bytes.

    Echoes are tones, so each sample follows from those before it, except where a new chirp begins. The wrong word order
    gives such breaks as well, but at every quarter.
    """
    count = samples.shape[-1]
    if (order := min(_PREDICTOR_ORDER, count // 8)) < 4:
        return False
    rows = samples.reshape(-1, count)[:_PREDICTED_ROWS].astype(complex)
    windows = np.lib.stride_tricks.sliding_window_view(rows, order + 1, axis=1)
    before_middle = windows[:, : count // 2 - order].reshape(-1, order + 1)
    predictor = np.linalg.lstsq(before_middle[:, :-1], before_middle[:, -1], rcond=None)[0]
    missed = np.mean(np.abs(windows[..., -1] - windows[..., :-1] @ predictor) ** 2, axis=0)
    middle, quarter = (missed[place - order : place - order + 2].max() for place in (count // 2, count // 4))
    return bool(middle > max(np.median(missed), quarter, 1) * 10 ** (_RESTART_DB / 10))


def doubt_lanes(data: bytes, config: Config, layout: Layout) -> str | None:
    """A warning if a lane that should carry samples is silent, or one that should not has some."""
    raw = layout.decode(data, config)
    silent = [
        f"RX{number + 1}" if not any(parts) else f"RX{number + 1}'s {'Q' if parts[0] else 'I'}"
        for number, own in zip(config.receivers, raw.swapaxes(0, 1), strict=True)
        if not all(parts := (own.real.any(), own.imag.any()))
    ]
    if silent:
        return f"there are only zeros for {', '.join(silent)}; check the lanes, and which receivers were on"
    if layout.lanes == 4:
        carrying = layout.decode(data, replace(config, receivers=tuple(range(RECEIVERS)))).any(axis=(0, 2)).sum()
        if carrying > len(config.receivers):
            return (
                f"{carrying} lanes carry samples, but the configuration has {len(config.receivers)} receiver(s), so "
                "the others are left out"
            )
    return None


def clipped(samples: Samples) -> np.ndarray:
    """For each row (..., samples), whether the ADC ran into its limit."""
    parts = samples.view(np.float32)
    return np.maximum(parts.max(axis=-1), -parts.min(axis=-1)) >= CLIP_LEVEL


def describe_receivers(samples: Samples, config: Config) -> dict[str, str]:
    """For each receiver of (chirps, receivers, samples): mean, level and clipping."""
    lines = {}
    for number, own in zip(config.receivers, samples.swapaxes(0, 1), strict=True):
        mean, level_db = own.mean(), 20 * np.log10(max(float(own.std()), 1e-3) / FULL_SCALE)
        lines[f"RX{number + 1}"] = (
            f"mean I {mean.real:.0f}, Q {0 - mean.imag:.0f}; {level_db:.0f} dBFS; "
            f"{clipped(own).mean():.0%} of chirps clip"
        )
    return lines
