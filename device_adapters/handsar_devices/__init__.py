"""The scanner's side of handsar. It loads neither numba nor fastapi, so it runs on a small computer.

At the top are only what every folder may use: errors, limits, what all drivers share, and the aliases of old paths.
"""

from importlib import import_module

from handsar_devices import aliases

TYPE_CHECKING = False  # `typing` is slow to load, and until this file is through, Ctrl-C gets a traceback
if TYPE_CHECKING:
    from typing import Any

    from handsar_devices.messages.wire import Antennas
    from handsar_devices.model.region import Region
    from handsar_devices.model.wall import Wall
    from handsar_devices.transport.publisher import Publisher

__all__ = ["Antennas", "Publisher", "Region", "Wall"]

_MODULES = {
    "Antennas": "messages.wire",
    "Publisher": "transport.publisher",
    "Region": "model.region",
    "Wall": "model.wall",
}

aliases.install()


def __getattr__(name: str) -> "Any":
    # Loaded on first use, so that commands which never stream do not wait for ZeroMQ.
    if f"{__name__}.{name}" in aliases.MOVED_MODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
