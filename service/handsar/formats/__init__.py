"""Volumes as files."""

from pathlib import Path

from handsar.formats.volumes import VOLUME_SUFFIXES, load_volume, save_volume
from handsar.imaging.volume import Volume
from handsar_devices.host.atomic import atomic_write

__all__ = ["VOLUME_SUFFIXES", "load_volume", "save_projections_png", "save_volume"]


def save_projections_png(
    volume: Volume, path: str | Path, dynamic_range_db: float | None = None, *, region_proposed: bool = False
) -> None:
    """Draw the brightest voxel along z, x and y, in decibels, with millimetre axes, a colour bar and the warnings.

    Without a `dynamic_range_db` it is chosen from the image. `region_proposed` makes the caption say so.
    """
    from handsar.formats.projections import draw_projections  # Pillow is slow to import

    with atomic_write(path) as file:
        draw_projections([volume], dynamic_range_db, region_proposed=region_proposed).save(file, "PNG")
