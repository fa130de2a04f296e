"""A rig's [radar] table for `type = "vna"`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from handsar_devices.errors import InputError
from handsar_devices.radars.base import Stage
from handsar_devices.radars.corrections import StatedCorrections
from handsar_devices.radars.vna.driver import VnaRadar
from handsar_devices.radars.vna.emulator import VnaEmulator
from handsar_devices.radars.vna.setup import VnaSetup


@dataclass(frozen=True)
class VnaSettings(VnaSetup):
    def antennas(self) -> None:
        return None

    def corrections(self) -> StatedCorrections:
        return StatedCorrections()

    def driver(self, max_range_m: float | None) -> VnaRadar:
        return VnaRadar(self)

    def emulator(self, stage: Stage, *, loss: float = 0.0, seed: int = 0, capture: Sequence[Path] = ()) -> VnaEmulator:
        if capture:
            raise InputError("only a TI radar's emulator plays a raw capture")
        return VnaEmulator(self.dialect, self.resource, stage, loss=loss, seed=seed)
