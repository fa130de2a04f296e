"""The corrections that a radar's own settings state. The user may give the same ones, and none may count twice."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from handsar_devices.model.arrays import LIGHT_SPEED_M_S, Floats, Samples
from handsar_devices.model.calibration import Calibration

_ALIKE = 0.7  # phases within about 45 degrees of each other, and delays within 30 %


class Corrections(NamedTuple):
    """What is to be done to a sweep beside its calibration, and for the user, how that was decided."""

    factors: Samples  # (rows,)
    delay_s: float
    facts: dict[str, str]

    def gains(self, frequencies_hz: Floats) -> Samples:
        """What to multiply a sweep by, (rows, F)."""
        return np.outer(self.factors, np.exp(2j * np.pi * frequencies_hz * self.delay_s)).astype(np.complex64)


@dataclass(frozen=True)
class StatedCorrections:
    """A factor for each row of a sweep, or none; the command that they are from; and the board's delay."""

    factors: tuple[complex, ...] = ()
    source: str = ""
    delay_s: float = 0.0

    def beside(self, signs: Floats, given: bool, calibration: Calibration, given_delay_s: float) -> Corrections:
        """The rows' `signs`, which are all 1 unless `given`, and as much of this as they and the rest leave to do."""
        factors, delay_s, facts = signs.astype(np.complex64), 0.0, {}
        if self.factors:
            stated = np.resize(np.array(self.factors, np.complex64), len(signs))
            calibrated = np.resize(np.exp(-1j * np.radians(calibration.channel_phase_deg)), len(signs))
            if given and not _share_phases(factors, stated):
                fate = "are not applied: the antennas' signs that were given take their place"
            elif calibration.channels and _share_phases(calibrated, stated):
                fate = "are not applied: the calibration holds them already"
            else:
                factors, fate = stated, "are applied" + ", and hold the antennas' signs that were given" * given
            facts["channels"] = f"{self.describe_factors()} {fate}"
        if self.delay_s:
            if given_delay_s:
                fate = "is not removed: the delay that was given takes its place"
            elif abs(calibration.delay_s / self.delay_s - 1) < 1 - _ALIKE:
                fate = "is not removed: the calibration holds it already"
            else:
                delay_s, fate = self.delay_s, "is removed"
            facts["delay"] = f"{self.describe_delay()} {fate}"
        return Corrections(factors, delay_s, facts)

    def describe_factors(self) -> str:
        if set(self.factors) <= {1, -1}:
            return f"the signs of {self.source} ({' '.join('+' if sign == 1 else '-' for sign in self.factors)})"
        return f"the gains and phases of {self.source}"

    def describe_delay(self) -> str:
        return f"the range bias of {500 * self.delay_s * LIGHT_SPEED_M_S:.3g} mm ({1e9 * self.delay_s:.3g} ns)"


def _share_phases(one: NDArray[np.complexfloating], other: NDArray[np.complexfloating]) -> bool:
    """Whether `one` is more like `other` than like no correction at all, apart from a phase that all rows share."""
    one, other = one / np.abs(one), other / np.abs(other)
    return bool(abs(np.mean(one * other.conj())) > max(abs(np.mean(one)), _ALIKE))
