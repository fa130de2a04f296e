"""The version under which a scan or a volume is stored."""

from handsar_devices.model.region import Region
from handsar_devices.model.wall import Wall

PLAIN_VERSION = 1
# A reader of version 1 skips the names that it does not know. It would take a wall for air, and misplace a region.
WALLS_VERSION = 1.1


def version_for(region: Region | None, wall: Wall | None) -> float:
    """The oldest that can hold these."""
    return WALLS_VERSION if wall is not None or (region is not None and region.is_turned) else PLAIN_VERSION
