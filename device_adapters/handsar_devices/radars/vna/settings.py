"""A rig's [radar] table for `type = "vna"`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from handsar_devices.errors import InputError
from handsar_devices.radars.base import Radar, RadarEmulator, Stage
from handsar_devices.radars.corrections import StatedCorrections
from handsar_devices.radars.vna.driver import VnaRadar
from handsar_devices.radars.vna.emulator import VnaEmulator
from handsar_devices.radars.vna.nano.driver import NanoVna
from handsar_devices.radars.vna.nano.emulator import NanoVnaEmulator
from handsar_devices.radars.vna.setup import SERIAL_DIALECTS, VnaSetup


@dataclass(frozen=True)
class VnaSettings(VnaSetup):
    def antennas(self) -> None:
        return None

    def corrections(self) -> StatedCorrections:
        return StatedCorrections()

    def driver(self, max_range_m: float | None) -> Radar:
        return NanoVna(self) if self.dialect in SERIAL_DIALECTS else VnaRadar(self)

    def emulator(
        self, stage: Stage, *, loss: float = 0.0, seed: int = 0, capture: Sequence[Path] = ()
    ) -> RadarEmulator:
        if capture:
            raise InputError("only a TI radar's emulator plays a raw capture")
        if self.dialect in SERIAL_DIALECTS:
            return NanoVnaEmulator(self.dialect, self.resource, stage, loss=loss, seed=seed)
        return VnaEmulator(self.dialect, self.resource, stage, loss=loss, seed=seed, version=self.emulated_version)
