"""The result of imaging."""

from dataclasses import asdict, dataclass, field, replace

from handsar.imaging.options import Options
from handsar_devices.model.arrays import Floats, Samples
from handsar_devices.model.provenance import Provenance
from handsar_devices.model.region import Region


@dataclass(frozen=True, eq=False)
class Volume:
    """Complex reflectivity, shape (nx, ny, nz), and how it was made.

    `error_db` is the self-check: the error against direct summation on a sample of voxels, or None while the
    volume is all zero. `warnings` are sentences for the user, a missed promise among them. `provenance` is the scan's.
    `region_notes` say what a proposed region leaves out; those that matter are in `warnings` too.
    """

    values: Samples
    region: Region
    options: Options
    frequencies_hz: Floats
    wave_speed_m_s: float
    rows: int
    error_db: float | None = None
    warnings: tuple[str, ...] = ()
    provenance: Provenance = field(default_factory=Provenance)
    region_notes: tuple[str, ...] = ()

    def with_provenance(self, provenance: Provenance) -> "Volume":
        """This image as that of a certain scan, whose losses then lead its warnings."""
        own = (warning for warning in self.warnings if warning not in self.provenance.losses.warnings)
        provenance = replace(provenance, options=asdict(self.options))
        return replace(self, provenance=provenance, warnings=(*provenance.losses.warnings, *own))

    @property
    def x_m(self) -> Floats:
        return self.region.axes_m[0]

    @property
    def y_m(self) -> Floats:
        return self.region.axes_m[1]

    @property
    def z_m(self) -> Floats:
        return self.region.axes_m[2]
