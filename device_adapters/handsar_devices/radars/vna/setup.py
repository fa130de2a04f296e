"""How a VNA is connected and set, checked. Its driver and its emulator both read this."""

import re
from dataclasses import dataclass

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.radars.vna.dialects import DIALECTS, DialectName


@dataclass(frozen=True)
class VnaSetup:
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
