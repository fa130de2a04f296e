"""Opening a rig file for a command, with every check that needs no device."""

from pathlib import Path

from handsar.imaging.options import Options
from handsar_devices.rig.file import Rig, load_rig, within
from handsar_devices.rig.review import review_rig


def open_rig(path: Path) -> tuple[Rig, list[str]]:
    """The rig, and the warnings about it."""
    rig = load_rig(path)
    with within(f"{path}: [imaging]"):
        Options(**rig.options)
    return rig, review_rig(rig, path)
