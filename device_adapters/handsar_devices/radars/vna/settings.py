"""A rig's [radar] table for `type = "vna"`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.radars.base import Stage
from handsar_devices.radars.vna.dialects import DIALECTS, DialectName
from handsar_devices.radars.vna.driver import VnaRadar
from handsar_devices.radars.vna.emulator import VnaEmulator


@dataclass(frozen=True)
class VnaSettings:
    """One S-parameter, so one transmitter and one receiver. `resource` is a VISA address."""

    dialect: DialectName
    resource: str
    start_hz: float
    stop_hz: float
    points: int = 101
    if_bandwidth_hz: float = 10e3
    parameter: str = "S21"
    visa_library: str = "@py"
    timeout_s: float = 5.0

    def __post_init__(self) -> None:
        if self.dialect not in DIALECTS:
            raise InputError(f"dialect must be one of {', '.join(DIALECTS)}, not {self.dialect!r:.40}")
        if not 1e3 <= self.start_hz < self.stop_hz <= limits.MAX_FREQUENCY_HZ:
            raise InputError(
                f"start_hz and stop_hz must rise, and be in hertz (as 2e9), not {self.start_hz:g} and {self.stop_hz:g}"
            )
        if not 2 <= self.points <= limits.MAX_FREQUENCIES:
            raise InputError(f"points must lie between 2 and {limits.MAX_FREQUENCIES}, not {self.points}")
        if not 1 <= self.if_bandwidth_hz <= 1e9:
            raise InputError(f"if_bandwidth_hz must lie between 1 and 1e9, not {self.if_bandwidth_hz:g}")
        if not re.fullmatch("S[1-4][1-4]", self.parameter):
            raise InputError(f"parameter must be an S-parameter such as S21 or S11, not {self.parameter!r:.40}")
        if not 0 < self.timeout_s <= 3600:
            raise InputError(f"timeout_s must be above 0 and at most 3600, not {self.timeout_s:g}")

    def antennas(self) -> None:
        return None

    def driver(self, max_range_m: float | None) -> VnaRadar:
        return VnaRadar(self)

    def emulator(self, stage: Stage, *, loss: float = 0.0, seed: int = 0, capture: Sequence[Path] = ()) -> VnaEmulator:
        if capture:
            raise InputError("only a TI radar's emulator plays a raw capture")
        return VnaEmulator(self.dialect, self.resource, stage, loss=loss, seed=seed)
