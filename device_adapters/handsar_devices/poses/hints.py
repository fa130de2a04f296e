"""What the user says of a pose file that the file does not say itself."""

import math
from dataclasses import dataclass

from handsar_devices.errors import InputError


@dataclass(frozen=True)
class PoseHints:
    length_unit: str | None = None
    time_unit: str | None = None
    quaternion_order: str | None = None
    body: str | None = None
    columns: str | None = None  # names for the columns, joined by commas, instead of any header
    ignore_times: bool = False
    euler_order: str | None = None
    angle_unit: str | None = None
    matrix_order: str | None = None
    rate_hz: float | None = None
    handedness: str | None = None
    sheet: str | None = None
    topic: str | None = None
    world: str | None = None

    def __post_init__(self) -> None:
        if self.rate_hz is not None and not 1e-6 < self.rate_hz < math.inf:
            raise InputError(f"--pose-rate is the number of poses a second, and cannot be {self.rate_hz:g}")
