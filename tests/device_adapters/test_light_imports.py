import subprocess
import sys

IMPORT_EVERYTHING = """
import importlib, pkgutil, sys
import handsar_devices
for module in pkgutil.walk_packages(handsar_devices.__path__, "handsar_devices."):
    importlib.import_module(module.name)
print(*sys.modules)
"""


def test_the_device_package_loads_neither_numba_nor_fastapi_nor_the_service():
    loaded = set(subprocess.check_output([sys.executable, "-c", IMPORT_EVERYTHING], text=True).split())
    assert {"handsar_devices.transport.publisher", "handsar_devices.simulator.echoes"} <= loaded
    assert not loaded & {"numba", "fastapi", "handsar"}
