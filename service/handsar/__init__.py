"""Live 3-D near-range radar imaging.

scan = handsar.load("scan.npz")
volume = handsar.reconstruct(scan)
"""

from importlib import import_module

from handsar_devices import aliases

TYPE_CHECKING = False  # `typing` is slow to load, and until this file is through, Ctrl-C gets a traceback
if TYPE_CHECKING:
    from typing import Any

    from handsar.formats import save_volume
    from handsar.imaging.analysis.proposal import propose_region
    from handsar.imaging.engine import Engine
    from handsar.imaging.options import Options
    from handsar.imaging.reconstruct import reconstruct
    from handsar.imaging.volume import Volume
    from handsar_devices.errors import HandsarError, InputError
    from handsar_devices.files.scan_files import load_scan as load
    from handsar_devices.files.scan_files import save_scan
    from handsar_devices.model.region import Region
    from handsar_devices.model.scan import Scan
    from handsar_devices.model.wall import Wall

__all__ = [
    "Engine",
    "HandsarError",
    "InputError",
    "Options",
    "Region",
    "Scan",
    "Volume",
    "Wall",
    "load",
    "propose_region",
    "reconstruct",
    "save_scan",
    "save_volume",
]

# Each name loads on first use, so that `handsar --help` and device commands do not wait for numba.
_HOMES = {
    "Engine": "handsar.imaging.engine.Engine",
    "HandsarError": "handsar_devices.errors.HandsarError",
    "InputError": "handsar_devices.errors.InputError",
    "Options": "handsar.imaging.options.Options",
    "Region": "handsar_devices.model.region.Region",
    "Scan": "handsar_devices.model.scan.Scan",
    "Volume": "handsar.imaging.volume.Volume",
    "Wall": "handsar_devices.model.wall.Wall",
    "load": "handsar_devices.files.scan_files.load_scan",
    "propose_region": "handsar.imaging.analysis.proposal.propose_region",
    "reconstruct": "handsar.imaging.reconstruct.reconstruct",
    "save_scan": "handsar_devices.files.scan_files.save_scan",
    "save_volume": "handsar.formats.save_volume",
}

aliases.install()


def __getattr__(name: str) -> "Any":
    if name not in _HOMES:
        raise AttributeError(f"module 'handsar' has no attribute {name!r}")
    module, _, attribute = _HOMES[name].rpartition(".")
    return getattr(import_module(module), attribute)


def __dir__() -> list[str]:
    return __all__
