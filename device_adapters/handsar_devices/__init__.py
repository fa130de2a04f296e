"""The scanner's side of handsar. It loads neither numba nor fastapi, so it runs on a small computer."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from handsar_devices.publisher import Publisher
    from handsar_devices.region import Region
    from handsar_devices.wire import Antennas

__all__ = ["Antennas", "Publisher", "Region"]

_MODULES = {"Antennas": "wire", "Publisher": "publisher", "Region": "region"}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that commands which never stream do not wait for ZeroMQ.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
