"""The incremental engine. Live scans, replays and offline reconstruction all run through it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from handsar.imaging.aperture.clearance import Clearance
from handsar.imaging.hhffbpa.accuracy import Accuracy, ladder
from handsar.imaging.hhffbpa.levels import FULL_SUBARRAY_ROWS, Levels
from handsar.imaging.hhffbpa.tree import Source, Tree
from handsar.imaging.metrics import power_db
from handsar.imaging.options import Options
from handsar.imaging.preprocessing.conditioning import Conditioner
from handsar.imaging.self_check import Check, check_volume
from handsar.imaging.vectors.rows import Rows, join_rows, rows_for
from handsar.imaging.vectors.voxels import Voxels, add_scaled
from handsar.imaging.vectors.workers import Workers, thread_count
from handsar.imaging.verdict import Evidence
from handsar.imaging.volume import Volume
from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import (
    LIGHT_SPEED_M_S,
    Floats,
    Ints,
    Samples,
    as_frequencies,
    as_positions,
    as_samples,
    as_wave_speed,
)
from handsar_devices.model.region import Region
from handsar_devices.model.scan import as_sweep_numbers, place_in_sweep
from handsar_devices.model.wall import Wall, check_in_air

Progress = Callable[[float], None]

_CHECK_MARGIN_DB, _WALL_MARGIN_DB = 2.0, 3.0  # for the scatter of an estimate from few voxels

# The tree holds the rows of its subimages. These bound them, at what is worth several passes over the voxels.
_LEAST_HELD_ROWS = 16_384
_VOXELS_PER_HELD_ROW = 256
_MAX_BATCH_SAMPLES = 2**24


class Engine:
    """Turns sweeps into a volume as they arrive, knowing nothing of the path in advance.

    Rows gather in an open subarray. When it is full it becomes a level-1 subimage, which is kept until it can merge
    with its siblings. What reaches the top is checked against the defining sum and added to the volume, and its rows
    are dropped. Use an engine from one thread at a time.

    Parameters
    ----------
    frequencies_hz : (F,).
    region : the voxels to image.
    wall : what the waves pass through, with its face.
    threads : by default, every processor. It may be changed later.
    clip_level : the real or imaginary part at which the radar's samples clip, if that is known.
    options : the fields of `Options`, such as quality="fine" or weighting="none".
    """

    def __init__(
        self,
        frequencies_hz: ArrayLike,
        region: Region,
        *,
        wave_speed_m_s: float = LIGHT_SPEED_M_S,
        wall: Wall | None = None,
        threads: int | None = None,
        clip_level: float | None = None,
        **options: Any,
    ) -> None:
        self.frequencies_hz = as_frequencies(frequencies_hz)
        self.region = region
        self.wave_speed_m_s = as_wave_speed(wave_speed_m_s)
        self.wall = wall
        check_in_air(wall, self.wave_speed_m_s)
        self.options = Options(**options)
        self.threads = thread_count(threads)
        self.rows = 0
        if self.options.algorithm == "epc-rma":
            raise InputError("epc-rma needs the whole aperture at once; use reconstruct, or choose hhffbpa or bpa")
        self._turns_per_m = self.frequencies_hz / self.wave_speed_m_s
        check_work(region, self._turns_per_m)
        self._conditioner = Conditioner(self.options, self._turns_per_m, region.centre_m, wall)
        self._evidence, self._clearance = Evidence(region, self._turns_per_m, clip_level, wall), Clearance(wall)
        self._max_batch_rows = _MAX_BATCH_SAMPLES // len(self.frequencies_hz)
        held_rows = min(max(_LEAST_HELD_ROWS, region.voxels // _VOXELS_PER_HELD_ROW), self._max_batch_rows)
        self._voxels, self._levels = Voxels(region), Levels(region.voxels, held_rows)
        self._arrived: list[tuple[NDArray[Any], ...]] = []  # samples, tx_m, rx_m and channel, not yet conditioned
        self._open: list[Rows] = []
        self._open_rows = 0
        self._values: Samples | None = None  # of all that has reached the top
        self._energy, self._check = 0.0, Check()
        self._final: Volume | None = None

    @property
    def subimages(self) -> tuple[int, ...]:
        """How many wait on each level of the tree, from level 1 upward."""
        return self._levels.counts

    @property
    def some_antennas_m(self) -> Floats:
        """An even sample of the rows that have been imaged: shape (n, 6), transmitter then receiver."""
        return (self._evidence.antennas_m.reshape(-1, 3) @ self.region.directions + self.region.centre_m).reshape(-1, 6)

    def add(
        self,
        samples: ArrayLike,
        tx_m: ArrayLike,
        rx_m: ArrayLike | None = None,
        sweep: ArrayLike | None = None,
        *,
        progress: Progress | None = None,
        flush: bool = False,
    ) -> None:
        """Take the rows of one sweep, or of several whole sweeps with their numbers in `sweep`.

        `samples` is (rows, F) and the places are (rows, 3). Bad input raises InputError and changes nothing.
        If the rows fill the open subarray, `progress` is told what share of it has been imaged.
        With `flush`, all rows so far go to the voxels at once. That is the quickest way for a whole scan; for a few
        rows it forgoes the tree's gain, but leaves a snapshot nothing to do.
        """
        if self._final is not None:
            raise InputError("the engine has finished; use snapshot for an image in mid-scan")
        echoes = as_samples(samples, len(self.frequencies_hz))
        count = len(echoes)
        transmitters_m = as_positions("tx_m", tx_m, count)
        receivers_m = transmitters_m if rx_m is None else as_positions("rx_m", rx_m, count)
        channel = np.arange(count) if sweep is None else place_in_sweep(as_sweep_numbers(sweep, count))
        self._clearance.add(transmitters_m, receivers_m)
        self.rows += count
        self._open_rows += count
        if flush or self._open_rows >= FULL_SUBARRAY_ROWS:
            self._arrived += [(echoes, transmitters_m, receivers_m, channel)] * bool(count)
            self._close_subarray(progress, flush=flush)
        elif count:
            # Copies, because a caller may fill the same buffers again.
            self._arrived.append((echoes.copy(), transmitters_m.copy(), receivers_m.copy(), channel))

    def snapshot(self, *, progress: Progress | None = None, verdict: bool = True) -> Volume:
        """The image of exactly the rows added so far. Later rows do not change it, nor does it change the tree.

        Without `verdict` it is quicker, and warns only of the arithmetic and the region.
        """
        if self._final is not None:
            return replace(self._final, values=self._final.values.copy())
        self._open += self._condition_arrived()
        sources: list[Source] = [*self._levels.subimages, *([join_rows(self._open)] if self._open else [])]
        if sources or self._values is None:
            with Workers(self.threads) as workers:
                values, check = self._image(sources, workers, _reporter(progress, self._open_rows))
                energy = add_scaled(values, self._values, self._conditioner.scale, workers)
        else:
            parts = self._values.view(np.float32) * np.float32(self._conditioner.scale)
            values, check, energy = parts.view(np.complex64), Check(), self._energy
        return self._volume(values, self._check.plus(check), energy, verdict=verdict)

    def finish(self, *, progress: Progress | None = None) -> Volume:
        """The last snapshot, which needs no copy. The engine takes no more rows."""
        if self._final is None:
            self._close_subarray(progress, flush=True)
            values = np.zeros(self.region.shape, np.complex64) if self._values is None else self._values
            if self._conditioner.scale != 1:
                with Workers(self.threads) as workers:
                    add_scaled(values, None, self._conditioner.scale, workers)
            self._final = self._volume(values, self._check, self._energy, verdict=True)
        return self._final

    def _close_subarray(self, progress: Progress | None, *, flush: bool) -> None:
        on_rows, self._open_rows = _reporter(progress, self._open_rows), 0
        with Workers(self.threads) as workers:
            for rows in self._condition_arrived():
                subarray, self._open = join_rows([*self._open, rows]), []
                if flush:
                    top: list[Source] = [*self._levels.take_all(), subarray]
                else:
                    top = self._levels.add(
                        subarray, partial(self._tree, ladder(self.options)[0].for_strips(), workers, on_rows)
                    )
                self._add_to_volume(top, workers, on_rows)
            if flush:
                top, self._open = [*self._levels.take_all(), *([join_rows(self._open)] if self._open else [])], []
                self._add_to_volume(top, workers, on_rows)

    def _condition_arrived(self) -> Iterator[Rows]:
        """In batches of bounded size."""
        if not self._arrived:
            return
        arrived, self._arrived = self._arrived, []
        parts = arrived[0] if len(arrived) == 1 else tuple(map(np.concatenate, zip(*arrived, strict=True)))
        for batch in _batches(parts[3], self._max_batch_rows):
            raw, tx_m, rx_m, channel = (part[batch] for part in parts)
            samples = self._conditioner(raw, tx_m, rx_m, channel)
            rows = rows_for(self.region, samples, tx_m, rx_m, self._turns_per_m, self.wall)
            self._evidence.add(raw, rows)
            yield rows

    def _add_to_volume(self, sources: list[Source], workers: Workers, on_rows: Progress) -> None:
        if sources:
            values, check = self._image(sources, workers, on_rows)
            is_first = self._values is None
            self._energy = check.signal_energy if is_first else add_scaled(values, self._values, 1.0, workers)
            self._values, self._check = values, self._check.plus(check)

    def _image(self, sources: list[Source], workers: Workers, on_rows: Progress) -> tuple[Samples, Check]:
        """These sources on the voxels, imaged ever more finely until the self-check is met."""
        if not sources:
            return np.zeros(self.region.shape, np.complex64), Check()
        # Where earlier batches have cancelled each other, this one's error must be smaller to match.
        surviving_share = min(self._energy / self._check.signal_energy, 1.0) if self._check.signal_energy else 1.0
        margin_db = (_WALL_MARGIN_DB if self.wall else _CHECK_MARGIN_DB) - power_db(surviving_share)
        for accuracy in ladder(self.options):
            tree_of = partial(self._tree, accuracy, workers, on_rows)
            tree = tree_of(self._levels.gathered(sources, tree_of))
            values = self._voxels.volume_of(tree.image, workers)
            check = check_volume(tree.rows, self.region, values, workers)
            if not self._misses_promise(check, margin_db):
                break
            sources = [tree.rows]  # the subimages were made at the first accuracy
        return values, check

    def _tree(self, accuracy: Accuracy, workers: Workers, on_rows: Progress, sources: list[Source]) -> Tree:
        return Tree(sources, self._voxels, accuracy, workers, on_rows)

    def _volume(self, values: Samples, check: Check, energy: float, *, verdict: bool) -> Volume:
        # Errors of batches add up as their images do, unless the images cancel.
        check = Check(check.error_energy, min(check.signal_energy, energy))
        warnings = (
            self._evidence.warnings(values, self._conditioner.scale) if verdict else self._evidence.region_warnings()
        )
        if self._misses_promise(check):
            warnings.insert(
                0,
                f"The self-check found an error of {check.error_db:.1f} dB, more than the promised "
                f"{self.options.promised_error_db:.0f} dB. Echoes from outside the region may far outweigh those "
                "within it: remove the background, or choose a finer quality.",
            )
        return Volume(
            values,
            self.region,
            self.options,
            self.frequencies_hz,
            self.wave_speed_m_s,
            self.rows,
            check.error_db,
            (*warnings, *self._clearance.warnings()),
            wall=self.wall,
        )

    def _misses_promise(self, check: Check, margin_db: float = 0.0) -> bool:
        found_db, promised_db = check.error_db, self.options.promised_error_db
        return found_db is not None and promised_db is not None and not found_db <= promised_db - margin_db


def _reporter(progress: Progress | None, total_rows: int) -> Progress:
    """Turns reports of further rows done into the share of all."""
    done = 0.0

    def on_rows(rows: float) -> None:
        nonlocal done
        done += rows
        if progress:
            progress(min(done / max(total_rows, 1), 1.0))

    return on_rows


def _batches(channel: Ints, most_rows: int) -> list[slice]:
    """Runs of whole sweeps, each of about `most_rows` at most."""
    starts = np.flatnonzero(channel == 0)
    cuts = np.unique(starts[np.searchsorted(starts, np.arange(0, len(channel), most_rows), "right") - 1]).tolist()
    return [slice(*ends) for ends in zip(cuts, [*cuts[1:], None], strict=True)]


def check_work(region: Region, turns_per_m: Floats) -> None:
    """Refuse a region too many wavelengths across for float32 coordinates, or for profiles of bounded length."""
    diagonal_m = float(np.linalg.norm(region.size_m))
    if (wavelengths := diagonal_m * turns_per_m.max()) > limits.MAX_REGION_WAVELENGTHS:
        raise InputError(
            f"the region is {diagonal_m:.4g} m across, which is {wavelengths:,.0f} wavelengths; the limit is "
            f"{limits.MAX_REGION_WAVELENGTHS:,}. Check that it is in metres, or image it in parts"
        )


def warm_up(*, walls: bool = False) -> None:
    """Compile every kernel for air or for walls, or load it from the cache, so that the first sweep does not wait."""
    x_m, y_m = np.meshgrid(*[np.linspace(-0.02, 0.02, 36)] * 2)
    tx_m = np.stack([x_m.ravel(), y_m.ravel(), np.zeros(x_m.size)], axis=1)
    region = Region([-0.1, -0.1, 0.3], [0.1, 0.1, 0.4], [64, 64, 32])
    wall = Wall(2, (), region.centre_m, [0, 0, 1]) if walls else None
    engine = Engine([10e9, 11e9], region, wall=wall, background="surface" if walls else "mean", threads=1)
    engine.add(np.exp(1j * np.arange(2 * len(tx_m))).reshape(-1, 2), tx_m, sweep=np.arange(len(tx_m)))
    engine.snapshot()
    engine.add(np.exp(1j * np.arange(2 * len(tx_m))).reshape(-1, 2), tx_m, flush=True)
