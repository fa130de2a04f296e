"""The orders in which a chirp's 16-bit words arrive, and the step from them to our phase convention."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Samples
from handsar_devices.radars.ti.config import RECEIVERS, Config

FULL_SCALE = 32767
CLIP_LEVEL = 32000
IQ_ORDERS = ("iq", "qi")
# The nesting of a chirp's words, outermost first: receiver, pair of samples, sample of the pair, component.
_NESTING = {"two-lane": "rpcs", "four-lane": "pscr", "two-lane-reordered": "rpsc", "four-lane-reordered": "psrc"}
LAYOUTS = tuple(_NESTING)
_PLAIN = "rpsc"


@dataclass(frozen=True)
class Layout:
    """A word order from `LAYOUTS`, and which component comes first. TI's recorder writes the reordered ones."""

    name: str
    iq_order: str

    def __post_init__(self) -> None:
        if self.name not in LAYOUTS:
            raise InputError(f"layout must be one of {', '.join(LAYOUTS)}, not {self.name!r:.40}")
        if self.iq_order not in IQ_ORDERS:
            raise InputError(f"the I/Q order must be iq or qi, not {self.iq_order!r:.40}")

    @classmethod
    def choose(cls, config: Config, name: str | None = None, iq_order: str | None = None) -> "Layout":
        """What the configuration implies, except where the user says otherwise."""
        if name is None and config.lanes is None:
            raise InputError(
                "the configuration has no adcbufCfg line (in a log, DataFmtConfig), so give the layout: two-lane for "
                "an xWR16xx, 18xx or 68xx, and four-lane for a 12xx or 14xx"
            )
        name = name or ("four-lane" if config.lanes == 4 else "two-lane")
        return cls(name, iq_order or ("qi" if config.q_first else "iq"))

    @property
    def lanes(self) -> int:
        return 4 if self.name.startswith("four") else 2

    def applied_to(self, config: Config) -> Config:
        """The configuration with this layout's lanes, on which a chirp's size depends."""
        return replace(config, lanes=self.lanes)

    def decode(self, data: Any, config: Config) -> Samples:
        """Whole chirps as (chirps, receivers, samples), in ADC counts.

        The radar's I + jQ turns by +2 pi f tau for an echo. This gives I - jQ, which follows our convention.
        """
        sizes, nesting = self._sizes(config), _NESTING[self.name]
        words = np.frombuffer(data, "<i2").reshape(-1, *(sizes[axis] for axis in nesting))
        words = words.transpose(0, *(1 + nesting.index(axis) for axis in _PLAIN))
        if sizes["r"] > len(config.receivers):
            # Sources do not settle whether a receiver keeps its lane or the lowest lanes are filled; the data do.
            carrying = np.flatnonzero(words.any(axis=(0, 2, 3, 4)))
            words = words[:, carrying if len(carrying) == len(config.receivers) else list(config.receivers)]
        samples = np.empty(words.shape[:-1], np.complex64)
        samples.real = words[..., self.iq_order.index("i")]
        samples.imag = words[..., self.iq_order.index("q")]
        return np.conjugate(samples, out=samples).reshape(len(words), len(config.receivers), config.profile.samples)

    def encode(self, samples: NDArray[Any], config: Config) -> bytes:
        """The reverse of `decode`, rounding and clipping as the ADC does."""
        sizes = self._sizes(config)
        slots = list(config.receivers) if sizes["r"] > len(config.receivers) else slice(None)
        parts = {"i": samples.real, "q": -samples.imag}
        words = np.zeros((len(samples), sizes["r"], config.profile.samples, 2), "<i2")
        words[:, slots] = np.stack([parts[c] for c in self.iq_order], -1).round().clip(-FULL_SCALE - 1, FULL_SCALE)
        words = words.reshape(-1, *(sizes[axis] for axis in _PLAIN))
        return words.transpose(0, *(1 + _PLAIN.index(axis) for axis in _NESTING[self.name])).tobytes()

    def _sizes(self, config: Config) -> dict[str, int]:
        count, together = config.profile.samples, 2 if self.name == "two-lane" else 1
        if count % together:
            raise InputError(f"two lanes carry samples in pairs, but a chirp has {count}")
        slots = RECEIVERS if self.lanes == 4 else len(config.receivers)
        return {"r": slots, "p": count // together, "s": together, "c": 2}
