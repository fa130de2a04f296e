"""Volumes as files."""

from pathlib import Path

from handsar.formats.volumes import VOLUME_SUFFIXES, load_volume, save_volume
from handsar.imaging.volume import Volume
from handsar_devices.host.atomic import atomic_write

__all__ = ["VOLUME_SUFFIXES", "load_volume", "save_projections_png", "save_volume"]


def save_projections_png(volume: Volume, path: str | Path, dynamic_range_db: float = 30.0) -> None:
    """Draw the brightest voxel along z, x and y, in decibels, with millimetre axes and a colour bar."""
    from handsar.formats.projections import draw_projections  # Pillow is slow to import

    with atomic_write(path) as file:
        draw_projections(volume, dynamic_range_db).save(file, "PNG")
