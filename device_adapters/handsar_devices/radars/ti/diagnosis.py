"""Checks of raw samples: whether the layout fits them, and what the ADC made of each receiver."""

import numpy as np

from handsar_devices.model.arrays import Samples
from handsar_devices.radars.ti.config import Config
from handsar_devices.radars.ti.layouts import CLIP_LEVEL, FULL_SCALE, IQ_ORDERS, LAYOUTS, Layout

_CLEARLY_BETTER_DB = 8.0


def one_sidedness_db(samples: Samples) -> float:
    """Power at positive beat frequencies over that at negative ones.

    Near echoes are all positive. The wrong I/Q order mirrors them, and the wrong word order spreads them over both.
    """
    count = samples.shape[-1]
    centred = samples - samples.mean(axis=-1, keepdims=True)
    power = (np.abs(np.fft.ifft(centred * np.hanning(count))) ** 2).reshape(-1, count).sum(axis=0)
    positive, negative = power[1 : (count + 1) // 2].sum(), power[count // 2 + 1 :].sum()
    floor = 1e-6 * power.sum() + 1e-12
    return float(10 * np.log10((positive + floor) / (negative + floor)))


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
        fault = f"the data look mirrored in range, with {-scores[layout]:.0f} dB more at negative beat frequencies"
    else:
        fault = (
            f"the samples fit the layout {best.name} {scores[best] - scores[layout]:.0f} dB better than {layout.name}"
        )
    return f"{fault}; {fix.format(name=best.name, iq_order=best.iq_order)}"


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
