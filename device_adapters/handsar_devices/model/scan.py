"""A whole scan as arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from handsar_devices.errors import InputError
from handsar_devices.model.arrays import (
    LIGHT_SPEED_M_S,
    Floats,
    Ints,
    as_finite,
    as_frequencies,
    as_positions,
    as_samples,
    as_wave_speed,
)
from handsar_devices.model.provenance import Provenance
from handsar_devices.model.region import Region
from handsar_devices.model.wall import WALL_NAMES, Wall, check_in_air


class Scan:
    """Checked rows of a scan, under the names that scan files use.

    A point at p echoes exp(-2j pi f d / c), with d = |p - tx| + |p - rx|. Behind a wall, d is the least optical length.

    Parameters
    ----------
    samples : (rows, F) complex.
    frequencies_hz : (F,).
    tx_m, rx_m : (rows, 3) in the world frame. Without `rx_m` the scan is monostatic.
    sweep, t_s : (rows,), each row's sweep number (by default its own) and time.
    region : what to image; or give `region_min_m`, `region_max_m` and `region_shape`, as a file does, and
        for a turned one `region_turn` and `region_origin_m`.
    wall : what the waves pass through; or give the arguments of `Wall`, as a file does.
    provenance : its name, time, losses and corrections, which pass on to its images.
    """

    def __init__(
        self,
        samples: ArrayLike,
        frequencies_hz: ArrayLike,
        tx_m: ArrayLike,
        rx_m: ArrayLike | None = None,
        *,
        sweep: ArrayLike | None = None,
        t_s: ArrayLike | None = None,
        region: Region | None = None,
        region_min_m: ArrayLike | None = None,
        region_max_m: ArrayLike | None = None,
        region_shape: ArrayLike | None = None,
        wave_speed_m_s: float = LIGHT_SPEED_M_S,
        provenance: Provenance | None = None,
        region_turn: ArrayLike | None = None,
        region_origin_m: ArrayLike | None = None,
        wall: Wall | None = None,
        surface_point_m: ArrayLike | None = None,
        surface_normal: ArrayLike | None = None,
        layer_permittivity: ArrayLike | None = None,
        layer_thickness_m: ArrayLike | None = None,
    ) -> None:
        self.frequencies_hz = as_frequencies(frequencies_hz)
        self.samples = as_samples(samples, len(self.frequencies_hz))
        if not self.rows:
            raise InputError("the scan has no rows")
        self.tx_m = as_positions("tx_m", tx_m, self.rows)
        self.rx_m = None if rx_m is None else as_positions("rx_m", rx_m, self.rows)
        self.sweep = as_sweep_numbers(np.arange(self.rows) if sweep is None else sweep, self.rows)
        self.t_s = None if t_s is None else _for_each_row("t_s", t_s, self.rows)
        self.wave_speed_m_s = as_wave_speed(wave_speed_m_s)
        if region is None and region_min_m is not None and region_max_m is not None and region_shape is not None:
            region = Region(region_min_m, region_max_m, region_shape, region_turn, region_origin_m)
        elif any(part is not None for part in (region_min_m, region_max_m, region_shape, region_turn, region_origin_m)):
            raise InputError("give region_min_m, region_max_m and region_shape together, and not beside region")
        self.region = region
        parts = surface_point_m, surface_normal, layer_permittivity, layer_thickness_m
        if (described := Wall.among(dict(zip(WALL_NAMES, parts, strict=True)))) and wall:
            raise InputError("give either wall or layer_permittivity and the rest, and not both")
        self.wall = wall or described
        check_in_air(self.wall, self.wave_speed_m_s)
        self.provenance = provenance or Provenance()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What its losses should make a reader doubt."""
        return self.provenance.losses.warnings

    @property
    def rows(self) -> int:
        return len(self.samples)

    @property
    def receivers_m(self) -> Floats:
        """`rx_m`, which for a monostatic scan is `tx_m`."""
        return self.tx_m if self.rx_m is None else self.rx_m

    @property
    def channel(self) -> Ints:
        """Each row's place within its sweep, which stands for its antenna pair."""
        return place_in_sweep(self.sweep)

    def sweep_rows(self) -> list[Ints]:
        """The rows of each sweep, in order of sweep number."""
        order = np.argsort(self.sweep, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.sweep[order])) + 1)

    def replace(self, **changes: Any) -> "Scan":
        """A scan like this one, with some arguments of the constructor changed."""
        return Scan(**(vars(self) | changes))

    def select(self, rows: Any) -> "Scan":
        """The scan of some rows: a slice, a mask or row numbers."""
        by_row = {name: getattr(self, name) for name in ("samples", "tx_m", "rx_m", "sweep", "t_s")}
        return self.replace(**{name: array[rows] for name, array in by_row.items() if array is not None})


def as_sweep_numbers(values: ArrayLike, rows: int) -> Ints:
    numbers = _for_each_row("sweep", values, rows)
    if (numbers % 1).any() or (np.abs(numbers) > 2**53).any():
        raise InputError("sweep must hold whole numbers below 2^53")
    return numbers.astype(np.int64)


def place_in_sweep(sweep: Ints) -> Ints:
    """For each row, how many earlier rows have its sweep number."""
    order = np.argsort(sweep, kind="stable")
    place = np.empty(len(sweep), np.int64)
    place[order] = np.arange(len(sweep)) - np.searchsorted(sweep[order], sweep[order])
    return place


def _for_each_row(name: str, values: ArrayLike, rows: int) -> Floats:
    array = np.atleast_1d(as_finite(name, values))
    if array.shape != (rows,):
        raise InputError(f"{name} must have one value for each of the {rows} rows, not shape {array.shape}")
    return array
