"""The incremental engine. Live scans, replays and offline reconstruction all run through it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from handsar.imaging.hhffbpa.accuracy import ladder
from handsar.imaging.hhffbpa.tree import Tree
from handsar.imaging.metrics import power_db
from handsar.imaging.options import Options
from handsar.imaging.preprocessing.conditioning import Conditioner
from handsar.imaging.self_check import Check, check_values
from handsar.imaging.vectors.points import Values, VoxelPoints
from handsar.imaging.vectors.rows import Rows, make_rows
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

Progress = Callable[[float], None]

_CHECK_MARGIN_DB = 2.0  # for the scatter of an estimate from few voxels

# A batch pays for one pass over the voxels, so it closes when its rows are worth several of those.
_LEAST_FULL_BATCH_ROWS = 4096
_VOXELS_PER_BATCH_ROW = 256
_MAX_BATCH_SAMPLES = 2**24


class Engine:
    """Turns sweeps into a volume as they arrive, knowing nothing of the path in advance.

    Rows gather in an open subarray. When it is full, or a snapshot is asked for, it is factorized into level-1
    subimages, merged up its tree, checked against the defining sum and added to the volume; its rows are then
    dropped. Work and memory therefore do not grow with the scan. Use an engine from one thread at a time.

    Parameters
    ----------
    frequencies_hz : (F,).
    region : the voxels to image.
    threads : by default, every processor.
    clip_level : the real or imaginary part at which the radar's samples clip, if that is known.
    options : the fields of `Options`, such as quality="fine" or weighting="none".
    """

    def __init__(
        self,
        frequencies_hz: ArrayLike,
        region: Region,
        *,
        wave_speed_m_s: float = LIGHT_SPEED_M_S,
        threads: int | None = None,
        clip_level: float | None = None,
        **options: Any,
    ) -> None:
        self.frequencies_hz = as_frequencies(frequencies_hz)
        self.region = region
        self.wave_speed_m_s = as_wave_speed(wave_speed_m_s)
        self.options = Options(**options)
        self.rows = 0
        if self.options.algorithm == "epc-rma":
            raise InputError("epc-rma needs the whole aperture at once; use reconstruct, or choose hhffbpa or bpa")
        self._turns_per_m = self.frequencies_hz / self.wave_speed_m_s
        check_work(region, self._turns_per_m)
        self._threads = thread_count(threads)
        self._conditioner = Conditioner(self.options, self._turns_per_m, region.centre_m)
        self._max_batch_rows = _MAX_BATCH_SAMPLES // len(self.frequencies_hz)
        self._full_rows = min(max(_LEAST_FULL_BATCH_ROWS, region.voxels // _VOXELS_PER_BATCH_ROW), self._max_batch_rows)
        self._open: list[tuple[NDArray[Any], ...]] = []  # samples, tx_m, rx_m and channel
        self._open_rows = 0
        self._evidence = Evidence(region, self._turns_per_m, clip_level)
        with Workers(self._threads) as workers:
            self._voxels = VoxelPoints(region, workers)
        self._finished = False
        self._values = np.zeros(region.shape, np.complex64)
        self._energy = 0.0
        self._check = Check()

    def add(
        self,
        samples: ArrayLike,
        tx_m: ArrayLike,
        rx_m: ArrayLike | None = None,
        sweep: ArrayLike | None = None,
        *,
        progress: Progress | None = None,
    ) -> None:
        """Take the rows of one sweep, or of several whole sweeps with their numbers in `sweep`.

        `samples` is (rows, F) and the places are (rows, 3). Bad input raises InputError and changes nothing.
        If the rows fill the open subarray, `progress` is told what share of it has been imaged.
        """
        if self._finished:
            raise InputError("the engine has finished; use snapshot for an image in mid-scan")
        echoes = as_samples(samples, len(self.frequencies_hz))
        count = len(echoes)
        transmitters_m = as_positions("tx_m", tx_m, count)
        receivers_m = transmitters_m if rx_m is None else as_positions("rx_m", rx_m, count)
        channel = np.arange(count) if sweep is None else place_in_sweep(as_sweep_numbers(sweep, count))
        self.rows += count
        self._open_rows += count
        if self._open_rows >= self._full_rows:
            self._open.append((echoes, transmitters_m, receivers_m, channel))
            self._close_subarray(progress)
        elif count:
            # Copies, because a caller may fill the same buffers again.
            self._open.append((echoes.copy(), transmitters_m.copy(), receivers_m.copy(), channel))

    def snapshot(self, *, progress: Progress | None = None, verdict: bool = True) -> Volume:
        """The image of exactly the rows added so far. Later rows do not change it.

        Without `verdict` it is quicker, and warns only of the arithmetic and the region.
        """
        self._close_subarray(progress)
        return self._volume(self._scaled(np.empty_like(self._values)), verdict)

    def finish(self, *, progress: Progress | None = None) -> Volume:
        """The last snapshot, which needs no copy. The engine takes no more rows."""
        self._close_subarray(progress)
        if self._scale != 1:
            self._scaled(self._values)
        self._finished = True
        return self._volume(self._values, True)

    @property
    def _scale(self) -> np.float32:
        return np.float32(1 if self._finished else self._conditioner.scale)

    def _scaled(self, out: Samples) -> Samples:
        source, target = (volume.reshape(-1).view(np.float32) for volume in (self._values, out))
        scale = self._scale
        with Workers(self._threads) as workers:
            workers.over_points(
                lambda start, stop: np.multiply(source[start:stop], scale, target[start:stop]), source.size
            )
        return out

    def _volume(self, values: Samples, verdict: bool) -> Volume:
        check = self._total_check()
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
            tuple(warnings),
        )

    def _total_check(self) -> Check:
        """Errors of batches add up as their images do, unless the images cancel."""
        return Check(self._check.error_energy, min(self._check.signal_energy, self._energy))

    def _close_subarray(self, progress: Progress | None) -> None:
        if not self._open:
            return
        parts = self._open[0] if len(self._open) == 1 else tuple(map(np.concatenate, zip(*self._open, strict=True)))
        count, self._open, self._open_rows = self._open_rows, [], 0
        rows_done = 0.0

        def on_rows(rows: float) -> None:
            nonlocal rows_done
            rows_done += rows
            if progress:
                progress(min(rows_done / count, 1.0))

        with Workers(self._threads) as workers:
            for batch in _batches(parts[3], self._max_batch_rows):
                raw, tx_m, rx_m, channel = (part[batch] for part in parts)
                samples = self._conditioner(raw, tx_m, rx_m, channel)
                rows = make_rows(samples, tx_m, rx_m, self._turns_per_m, self.region.centre_m)
                values, check = self._image_to_promise(rows, workers, on_rows)
                self._energy = self._voxels.add_to_volume(values, self._values, workers)
                self._check = Check(*np.add(self._check, check).tolist())
                self._evidence.add(raw, rows)

    def _image_to_promise(self, rows: Rows, workers: Workers, on_rows: Progress) -> tuple[Values, Check]:
        # Where earlier batches have cancelled each other, this one's error must be smaller to match.
        surviving_share = min(self._energy / self._check.signal_energy, 1.0) if self._check.signal_energy else 1.0
        for accuracy in ladder(self.options):
            values = Tree(rows, self.region.size_m / 2, accuracy, workers, on_rows).image(self._voxels.points)
            check = check_values(rows, self._voxels.points, values, workers)
            if not self._misses_promise(check, _CHECK_MARGIN_DB - power_db(surviving_share)):
                break
        return values, check

    def _misses_promise(self, check: Check, margin_db: float = 0.0) -> bool:
        found_db, promised_db = check.error_db, self.options.promised_error_db
        return found_db is not None and promised_db is not None and not found_db <= promised_db - margin_db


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


def warm_up() -> None:
    """Compile every kernel, or load it from the cache, so that the first sweep does not wait."""
    x_m, y_m = np.meshgrid(*[np.linspace(-0.02, 0.02, 32)] * 2)
    tx_m = np.stack([x_m.ravel(), y_m.ravel(), np.zeros(x_m.size)], axis=1)
    engine = Engine(
        [10e9, 11e9], Region([-0.1, -0.1, 0.3], [0.1, 0.1, 0.4], [32, 32, 16]), background="mean", threads=1
    )
    engine.add(np.exp(1j * np.arange(2 * len(tx_m))).reshape(-1, 2), tx_m, sweep=np.arange(len(tx_m)))
    engine.snapshot()
