"""What a rig needs of a radar: settings, a driver and an emulator. All times are by `host.clock.now_s`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from handsar_devices.driver import Emulator, Step
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats, Ints, Samples
from handsar_devices.model.calibration import Calibration
from handsar_devices.radars.corrections import Corrections, StatedCorrections

Point = tuple[float, float, float]


@dataclass(frozen=True)
class Antennas:
    """Places in the scanner's frame, which looks along its +z, and the sign (1 or -1) of each antenna's feed."""

    tx_m: tuple[Point, ...]
    rx_m: tuple[Point, ...]
    tx_signs: tuple[int, ...] | None = None
    rx_signs: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        for side, places, signs in (("tx", self.tx_m, self.tx_signs), ("rx", self.rx_m, self.rx_signs)):
            if not places:
                raise InputError(f"{side}_m must list at least one [x, y, z]")
            if signs is not None and (len(signs) != len(places) or set(signs) - {1, -1}):
                raise InputError(f"{side}_signs must hold 1 or -1 for each of the {len(places)} places in {side}_m")

    def of_rows(self, tx: Ints, rx: Ints) -> tuple[Floats, Floats, Floats]:
        """The transmitter's place, the receiver's place and the sign of each row, given its antennas' numbers."""
        for side, places, used in (("tx", self.tx_m, tx), ("rx", self.rx_m, rx)):
            if used.max() >= len(places):
                raise InputError(
                    f"the radar uses {side.upper()} {used.max() + 1}, but {side}_m lists only {len(places)} place(s)"
                )
        tx_signs = np.array(self.tx_signs or [1] * len(self.tx_m), float)
        rx_signs = np.array(self.rx_signs or [1] * len(self.rx_m), float)
        return np.array(self.tx_m, float)[tx], np.array(self.rx_m, float)[rx], tx_signs[tx] * rx_signs[rx]

    def corrections(
        self, tx: Ints, rx: Ints, stated: StatedCorrections, calibration: Calibration, given_delay_s: float = 0.0
    ) -> Corrections:
        """The rows' signs together with what the radar's settings state, each counted once."""
        return stated.beside(self.of_rows(tx, rx)[2], bool(self.tx_signs or self.rx_signs), calibration, given_delay_s)


@dataclass(frozen=True)
class SweepLayout:
    """What every sweep holds: its frequencies, and for each row the numbers (from 0) of its two antennas."""

    frequencies_hz: Floats
    tx: Ints
    rx: Ints
    open_ended: bool = True  # false if the radar stops by itself
    parts: int = 1  # of the band, each to get a pose of its own; more where a row is measured slowly


@dataclass(frozen=True)
class RadarSweep:
    """One row for each antenna pair, in the project's phase convention, before signs and calibration."""

    samples: Samples  # (rows, F)
    t_s: Floats  # (rows,), the middle of each row's measurement
    duration_s: float = 0.0  # how long one row took to measure
    clipping: bool = False
    fault: str | None = None  # why the sweep must be left out, in words for the operator: "lost packets"
    frequency_offsets_s: Floats | None = None  # (F,), from `t_s` to each frequency; by default even over `duration_s`

    def in_parts(self, parts: int) -> "RadarSweep":
        """Each row as several, which hold a part of the band each and zeros elsewhere: see `model/band_parts.py`."""
        if parts == 1:
            return self
        columns = np.arange(count := self.samples.shape[1])
        offsets_s = self.frequency_offsets_s
        if offsets_s is None:
            offsets_s = self.duration_s * ((columns + 0.5) / count - 0.5)
        holds = (2 * columns + 1) * parts // (2 * count) == np.arange(parts)[:, None]
        return replace(
            self,
            samples=(self.samples[:, None] * holds).reshape(-1, count),
            t_s=np.add.outer(self.t_s, holds @ offsets_s / holds.sum(axis=1)).ravel(),
            duration_s=self.duration_s / parts,
            frequency_offsets_s=None,
        )


class Radar(Protocol):
    """A driver. One thread at a time calls it. Every wait has a deadline, and failures are DeviceErrors."""

    def steps(self) -> Sequence[Step]:
        """The set-up, in order. After the last step the radar is measuring and `layout` is known."""

    @property
    def layout(self) -> SweepLayout: ...

    def read(self, timeout_s: float) -> list[RadarSweep] | None:
        """The sweeps since the last call, oldest first: [] if none came in time, None once a finite run is over.

        The rig calls this in a loop on a thread that does nothing else.
        """

    def close(self) -> None:
        """Stop measuring and free everything, however far the set-up came. Never raises."""


class Stage(Protocol):
    """The simulated world in which an emulated radar and an emulated tracker both move."""

    def begin(self, t_s: float) -> None:
        """Start the motion: the radar's run begins at this instant, which should lie a little in the future."""

    def echoes(self, frequencies_hz: Floats, t_s: Floats, tx: Ints, rx: Ints) -> Samples:
        """Rows (rows, F) in the project's convention, of magnitude 1 at most, for these instants and antennas."""


class RadarEmulator(Emulator):
    """Speaks a radar's bytes. It measures on an ideal schedule, so a busy host delays data but does not alter it."""

    # When replaying a capture: the middle of each of its chirps, in seconds after `Stage.begin`.
    capture_times_s: Floats | None = None


class RadarSettings(Protocol):
    """A frozen dataclass whose fields are the keys of a rig's [radar] table.

    The rig reader checks names and types from the annotations: str, int, float, bool, Path (taken relative to the
    rig file), Literal, tuples of these, and `X | None`. `__post_init__` raises InputError for values out of range.
    """

    def antennas(self) -> Antennas | None:
        """The board's own geometry, if it is known. A rig's [antennas] table overrides it."""

    def corrections(self) -> StatedCorrections:
        """What the radar's own settings say of its channels and its delay."""

    def driver(self, max_range_m: float | None) -> Radar:
        """A driver that has touched nothing yet. It may drop echoes whose half path is longer than `max_range_m`."""

    def emulator(
        self, stage: Stage, *, loss: float = 0.0, seed: int = 0, capture: Sequence[Path] = ()
    ) -> RadarEmulator:
        """An emulator at these settings' addresses, each of which must pass `driver.require_loopback`.

        It loses the share `loss` of its packets. Given the raw files of a `capture`, it sends those, once.
        """
