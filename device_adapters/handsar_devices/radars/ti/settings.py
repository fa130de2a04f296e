"""A rig's [radar] table for `type = "ti"`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from handsar_devices.radars.base import Stage
from handsar_devices.radars.corrections import StatedCorrections
from handsar_devices.radars.ti.driver import TiRadar
from handsar_devices.radars.ti.emulator import TiEmulator
from handsar_devices.radars.ti.setup import TiSetup

_OWN_DELAY_M = 0.15  # an uncalibrated board reads up to about this much too far


@dataclass(frozen=True)
class TiSettings(TiSetup):
    def corrections(self) -> StatedCorrections:
        return self.read_config()[0].corrections

    def driver(self, max_range_m: float | None) -> TiRadar:
        return TiRadar(self, (max_range_m or math.inf) + _OWN_DELAY_M)

    def emulator(self, stage: Stage, *, loss: float = 0.0, seed: int = 0, capture: Sequence[Path] = ()) -> TiEmulator:
        return TiEmulator(self, stage, loss=loss, seed=seed, capture=capture)
