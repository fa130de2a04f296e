"""How a VNA is connected and set, checked. Its driver and its emulator both read this."""

import re
from dataclasses import dataclass
from typing import Literal

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.radars.vna.dialects import DIALECTS, DialectName

SERIAL_DIALECTS = ("nanovna-v2", "litevna")
_USUAL_IF_BANDWIDTH_HZ = 10e3


@dataclass(frozen=True)
class VnaSetup:
    """One S-parameter, so one transmitter and one receiver. `resource` is a VISA address or a serial port."""

    dialect: DialectName
    resource: str
    start_hz: float
    stop_hz: float
    points: int = 101
    if_bandwidth_hz: float = _USUAL_IF_BANDWIDTH_HZ
    parameter: str = "S21"
    visa_library: str = "@py"
    timeout_s: float = 5.0
    parts: int | None = None  # of the band, each with a pose of its own; by default as many as a moving hand needs
    emulated_version: Literal["1.5.1", "1.6.2"] = "1.6.2"  # of the LibreVNA program

    def __post_init__(self) -> None:
        if self.dialect not in (names := (*DIALECTS, *SERIAL_DIALECTS)):
            raise InputError(f"dialect must be one of {', '.join(names)}, not {self.dialect!r:.40}")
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
        if self.dialect in SERIAL_DIALECTS and self.parameter not in ("S11", "S21"):
            raise InputError(f"parameter must be S21 or S11, since a {self.dialect} sends only from its first port")
        if self.dialect in SERIAL_DIALECTS and self.if_bandwidth_hz != _USUAL_IF_BANDWIDTH_HZ:
            raise InputError(
                f"if_bandwidth_hz cannot be set on a {self.dialect}; for a quicker sweep, take fewer points"
            )
        if self.parts is not None and not 1 <= self.parts <= self.points:
            raise InputError(f"parts must lie between 1 and the {self.points} points, not {self.parts}")
        if not 0 < self.timeout_s <= 3600:
            raise InputError(f"timeout_s must be above 0 and at most 3600, not {self.timeout_s:g}")
