"""The result of imaging."""

from dataclasses import asdict, dataclass, field, replace

from handsar.imaging.options import Options
from handsar_devices.model.arrays import Floats, Samples
from handsar_devices.model.provenance import Provenance
from handsar_devices.model.region import Region
from handsar_devices.model.wall import Wall


@dataclass(frozen=True, eq=False)
class Volume:
    """Complex reflectivity, shape (nx, ny, nz), and how it was made.

    `error_db` is the self-check: the error against direct summation on a sample of voxels, or None while the
    volume is all zero. `warnings` are sentences for the user, a missed promise among them. `provenance` is the scan's.
    `region_notes` say what a proposed region leaves out; those that matter are in `warnings` too. `x_m`, `y_m`
    and `z_m` are along the region's own axes. `wall` is the one that was imaged through, with its face.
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
    wall: Wall | None = None

    def with_provenance(self, provenance: Provenance) -> "Volume":
        """This image as that of a certain scan, whose losses then lead its warnings."""
        own = (warning for warning in self.warnings if warning not in self.provenance.losses.warnings)
        provenance = replace(provenance, options=asdict(self.options))
        return replace(self, provenance=provenance, warnings=(*provenance.losses.warnings, *own))

    @property
    def axis_names(self) -> tuple[str, str, str]:
        return "x", "y", "depth" if self.wall and self.wall.is_face_of(self.region) else "z"

    @property
    def x_m(self) -> Floats:
        return self.region.axes_m[0]

    @property
    def y_m(self) -> Floats:
        return self.region.axes_m[1]

    @property
    def z_m(self) -> Floats:
        return self.region.axes_m[2]
