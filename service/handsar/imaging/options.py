"""What a user chooses about an image."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

from handsar_devices.errors import InputError

Algorithm = Literal["hhffbpa", "bpa", "epc-rma"]
Quality = Literal["standard", "fast", "fine"]
Weighting = Literal["density", "none"]
Window = Literal["none", "hann", "hamming", "blackman", "kaiser", "tukey"]
Background = Literal["none", "mean", "surface"]

CHOICES: dict[str, tuple[str, ...]] = {
    "algorithm": get_args(Algorithm),
    "quality": get_args(Quality),
    "weighting": get_args(Weighting),
    "window": get_args(Window),
    "background": get_args(Background),
}
PROMISED_ERROR_DB = {"fast": -18.0, "standard": -30.0, "fine": -45.0}


@dataclass(frozen=True)
class Options:
    """Checked settings. `background` and `leakage_range_m` remove what a radar sees of itself, or of a wall's face."""

    algorithm: Algorithm = "hhffbpa"
    quality: Quality = "standard"
    weighting: Weighting = "density"
    window: Window = "none"
    background: Background = "none"
    leakage_range_m: float = 0.0

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r:.40}")
        if not isinstance(self.leakage_range_m, int | float) or not 0 <= self.leakage_range_m < math.inf:
            raise InputError(f"leakage_range_m must be a distance of 0 or more, not {self.leakage_range_m!r:.40}")

    @property
    def promised_error_db(self) -> float | None:
        """The most error against the defining sum that these settings allow; EPC-RMA promises none."""
        if self.algorithm == "epc-rma":
            return None
        return PROMISED_ERROR_DB["fine" if self.algorithm == "bpa" else self.quality]
