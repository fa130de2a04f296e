"""The last good volume of a scan, which stands in when imaging fails."""

from dataclasses import dataclass
from typing import Self

from handsar.imaging.options import Options
from handsar.imaging.volume import Volume
from handsar.live.store.scan_json import Result
from handsar_devices.model.materials import describe_layers
from handsar_devices.model.region import Region
from handsar_devices.model.wall import Wall


@dataclass(frozen=True)
class KeptVolume:
    """Its settings are read from the volume itself, so they cannot be those of another run."""

    region: Region
    options: Options
    result: Result
    final: bool  # made of the whole recording
    unsaved: Volume | None  # None if it is the one in the scan's folder
    focused: bool = False  # the folder also holds its focused version
    wall: Wall | None = None

    @classmethod
    def in_memory(cls, volume: Volume, sweeps: int, *, final: bool) -> Self:
        return cls(volume.region, volume.options, Result.of(volume, sweeps), final, volume, wall=volume.wall)

    @classmethod
    def in_folder(cls, volume: Volume, sweeps: int, *, focused: bool) -> Self:
        return cls(volume.region, volume.options, Result.of(volume, sweeps), True, None, focused, volume.wall)

    @property
    def warning(self) -> str:
        region, options = self.region, self.options
        axes = zip("xyz", region.min_m, region.max_m, strict=True)
        spans = ", ".join(f"{axis} {1e3 * low_m:.6g} to {1e3 * high_m:.6g}" for axis, low_m, high_m in axes)
        part = "" if self.final else f", of only the first {self.result.sweeps:,} sweeps"
        wall = f", permittivity {describe_layers(self.wall)}" if self.wall else ""
        return (
            f"Imaging failed, so this is the last good volume{part}. Its settings are: {spans} mm, in "
            f"{' x '.join(map(str, region.shape))} voxels; algorithm {options.algorithm}, quality {options.quality}, "
            f"weighting {options.weighting}, window {options.window}, background {options.background}, "
            f"leakage range {1e3 * options.leakage_range_m:g} mm{wall}. Change the settings to try again."
        )
