"""The result of imaging."""

from dataclasses import dataclass

from handsar.imaging.options import Options
from handsar_devices.model.arrays import Floats, Samples
from handsar_devices.model.region import Region


@dataclass(frozen=True, eq=False)
class Volume:
    """Complex reflectivity, shape (nx, ny, nz), and how it was made.

    `error_db` is the self-check: the error against direct summation on a sample of voxels, or None while the
    volume is all zero. `warnings` are sentences for the user, a missed promise among them.
    """

    values: Samples
    region: Region
    options: Options
    frequencies_hz: Floats
    wave_speed_m_s: float
    rows: int
    error_db: float | None = None
    warnings: tuple[str, ...] = ()

    @property
    def x_m(self) -> Floats:
        return self.region.axes_m[0]

    @property
    def y_m(self) -> Floats:
        return self.region.axes_m[1]

    @property
    def z_m(self) -> Floats:
        return self.region.axes_m[2]
