"""What a well-formed rig file can still get wrong: the files that it names, and its units."""

from pathlib import Path

import numpy as np

from handsar_devices.errors import InputError
from handsar_devices.host.text import in_code_page, read_text
from handsar_devices.radars.ti.demo_commands import demo_doubts
from handsar_devices.radars.ti.settings import TiSettings
from handsar_devices.radars.vna.settings import VnaSettings
from handsar_devices.rig.file import Rig, within
from handsar_devices.trackers.camera.lens import Lens
from handsar_devices.trackers.camera.settings import CameraSettings

_LARGE_REGION_M = 10.0
_COARSE_VOXEL_M = 0.25
_HOPELESS_WAVELENGTHS = 5.0  # between voxels
_LARGE_SCANNER_M = 3.0


def review_rig(rig: Rig, path: Path) -> list[str]:
    """Raise what would stop a scan, and return the warnings. No device is touched."""
    warnings = _doubts_of_encoding(path)
    with within(f"{path}:"):
        with within("[radar]"):
            top_hz = _highest_hz(rig, warnings)
        with within("[region]"):
            warnings += _doubts_of_region(rig, top_hz)
    if isinstance(rig.tracker, CameraSettings):
        warnings += _doubts_of_lens(rig.tracker.lens)
    antennas_m = np.array([*rig.antennas.tx_m, *rig.antennas.rx_m])
    for name, place_m in (("[mount] position_m", rig.mount.position_m), ("[antennas]", antennas_m)):
        if (reach_m := float(np.abs(place_m).max())) >= _LARGE_SCANNER_M:
            warnings.append(f"{name} reaches {reach_m:g} m; if that is meant as millimetres (mm), divide it by 1000.")
    return warnings


def _doubts_of_encoding(path: Path) -> list[str]:
    """A file does not say which code page it is in, so its letters beyond ASCII may be misread."""
    lines = (line.partition(" #")[0].strip() for line in read_text(path).split("\n"))
    doubtful = [line for line in lines if not line.isascii() and not line.startswith("#")]
    if not doubtful or not in_code_page(path.read_bytes()):
        return []
    return [
        f"{path.name} is not UTF-8 but in a code page, so this line may be misread: {doubtful[0]:.80}. "
        "Save the file with the encoding UTF-8."
    ]


def _doubts_of_lens(path: Path) -> list[str]:
    """Only a warning if it is missing, since an emulated camera has to run before its lens can be calibrated."""
    if not path.exists():
        return [f"No scan can start until `handsar camera calibrate` has written {path}."]
    Lens.load(path)
    return []


def _highest_hz(rig: Rig, warnings: list[str]) -> float:
    radar = rig.radar
    if isinstance(radar, VnaSettings):
        return radar.stop_hz
    assert isinstance(radar, TiSettings)
    if not radar.config.is_file():
        missing = f"config: there is no file {radar.config}; a path is relative to the rig file."
        raise InputError(" ".join([missing, *warnings]))
    config = radar.read_config()[0]
    if radar.serial_port and (doubts := "; ".join(demo_doubts(config))):
        warnings.append(f"TI's demo firmware will not run {radar.config.name}: {doubts}.")
    rig.antennas.of_rows(np.array([max(config.transmitters)]), np.array([max(config.receivers)]))
    return float(config.profile.frequencies_hz.max())


def _doubts_of_region(rig: Rig, top_hz: float) -> list[str]:
    if rig.region is None:
        return []
    size_m, step_m = float(rig.region.size_m.max()), float(rig.region.step_m.max())
    if size_m < _LARGE_REGION_M or step_m < _COARSE_VOXEL_M:
        return []
    doubt = (
        f"is {size_m:g} m across, with voxels {step_m:.3g} m apart; min_m and max_m are in metres, so if these are "
        "millimetres (mm), divide them by 1000"
    )
    if step_m > _HOPELESS_WAVELENGTHS * rig.wave_speed_m_s / top_hz:
        raise InputError(doubt)
    return [f"The region {doubt}."]
