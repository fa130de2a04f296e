"""What kind of file this is, and what it holds."""

import codecs
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from handsar.cli.descriptions import (
    Facts,
    describe_band,
    describe_calibration,
    describe_extent,
    describe_medium,
    describe_provenance,
    describe_region,
    describe_scan,
    describe_times,
    describe_volume,
)
from handsar.cli.rig_files import open_rig
from handsar.formats import load_volume
from handsar.imaging.analysis.plausibility import doubts
from handsar_devices.errors import InputError
from handsar_devices.files import recording
from handsar_devices.files.array_files import ARRAY_SUFFIXES, RECORDING, container_of, open_arrays
from handsar_devices.files.dzt import read_dzt
from handsar_devices.files.ordering import describe_order, doubt_order, read_names
from handsar_devices.files.scan_files import PROVENANCE_NAME, REQUIRED_NAMES, find_variables, load_scan
from handsar_devices.files.tables.workbooks import is_workbook
from handsar_devices.files.touchstone import is_touchstone, read_network
from handsar_devices.host.text import read_text
from handsar_devices.model.calibration import FORMAT as CALIBRATION_FORMAT
from handsar_devices.model.calibration import Calibration
from handsar_devices.model.provenance import Provenance
from handsar_devices.model.units import UnstatedError
from handsar_devices.poses.files import read_pose_file
from handsar_devices.poses.hints import PoseHints
from handsar_devices.poses.logs.bags import is_bag
from handsar_devices.poses.track import PoseTrack
from handsar_devices.radars.ti.config_files import is_config, read_config
from handsar_devices.radars.ti.studio import read_recorder_settings
from handsar_devices.trackers.camera.lens import FORMAT as LENS_FORMAT
from handsar_devices.trackers.camera.lens import Lens

_LISTED_VARIABLES = 50


class Summary(NamedTuple):
    kind: str
    facts: Facts
    warnings: Sequence[str] = ()


def summarise(path: Path, hints: PoseHints | None = None) -> Summary:
    """By a file's content where that is marked, and otherwise by its suffix."""
    if is_bag(path) or (path.is_file() and is_workbook(path)):
        return _poses(path, hints)
    if path.is_dir():
        return _folder(path)
    container, suffix = container_of(path), path.suffix.lower()
    if container == RECORDING:
        return _recording(path)
    if container or suffix in (*ARRAY_SUFFIXES, ".npy", ".mcap"):
        return _arrays(path)
    if is_touchstone(path):
        return _network(path)
    if suffix == ".dzt":
        return _radar_line(path)
    by_suffix = {".nrrd": _nrrd, ".png": _picture, ".bin": _raw_capture, ".toml": _rig, ".cfg": _radar_settings}
    return by_suffix[suffix](path) if suffix in by_suffix else _text(path, hints)


def _arrays(path: Path) -> Summary:
    with open_arrays(path) as file:
        is_scan = set(REQUIRED_NAMES) <= find_variables(file).keys()
    listed = list(file.variables.items())[:_LISTED_VARIABLES]
    listing = {name[:60]: f"{variable.type} {variable.shape}" for name, variable in listed}
    if is_scan:
        scan = load_scan(path)
        return Summary(f"a scan ({file.container})", describe_scan(scan), [*scan.warnings, *doubts(scan, focus=False)])
    if {"volume", "algorithm"} <= file.variables.keys():
        volume = load_volume(path)
        return Summary(f"a volume ({file.container})", describe_volume(volume), volume.warnings)
    hint = "`handsar import arrays` makes a scan of arrays with other names and shapes"
    return Summary(f"{len(file.variables)} variables ({file.container}); {hint}", listing)


def _recording(path: Path) -> Summary:
    reading = recording.Reading(path).finish()
    known = reading.provenance
    facts = {
        "name": known.name or "none",
        "stream": reading.start.stream,
        "state": "ended" if reading.count.end else "the scanner did not send its end",
        "rejected": f"{known.losses.rejected} sweeps",
    }
    if not known.losses.kept:
        facts |= {"rows": "none", "frequencies": describe_band(reading.start.frequencies_hz)}
        return Summary("a recording", facts | describe_provenance(known), known.losses.warnings)
    scan = load_scan(path)
    return Summary("a recording", facts | describe_scan(scan), [*scan.warnings, *doubts(scan, focus=False)])


def _radar_line(path: Path) -> Summary:
    line = read_dzt(path)
    facts = {
        "traces": f"{len(line.traces):,}, to {1e9 * line.time_s[-1]:.3g} ns",
        "trace spacing": f"{1e3 / line.traces_per_m:.3g} mm" if line.traces_per_m else "none; recorded by time",
        "channels": str(line.channels),
        "antenna": line.antenna or "unnamed",
        "permittivity": f"{line.permittivity:.4g}" if line.permittivity else "none",
    }
    return Summary("a GSSI radar line; `handsar import gpr` makes a scan of it", facts)


def _nrrd(path: Path) -> Summary:
    import nrrd

    try:
        with path.open("rb") as file:
            header = nrrd.read_header(file)
        first_mm, sizes = header["space origin"], header["sizes"]
        corners = np.indices((2, 2, 2)).reshape(3, -1).T * (sizes - 1)  # all eight, since it may be turned
        extent = describe_extent(1e-3 * (first_mm + corners @ header["space directions"]))
    except (nrrd.NRRDError, ValueError, KeyError, IndexError, StopIteration) as error:
        raise InputError(f"{path.name} is not an NRRD volume with its geometry ({error!r:.100})") from None
    settings = {name: value for name, value in header.items() if isinstance(value, str) and value}
    warnings = codecs.decode(settings.pop("warnings", ""), "unicode_escape", "replace").splitlines()
    if stored := settings.pop(PROVENANCE_NAME, None):
        settings = {name: value for name, value in settings.items() if name not in ("calibrated", "focused")}
        settings |= describe_provenance(replace(Provenance.from_json(stored), options={}))
    region = {"region": f"{' x '.join(map(str, sizes))} voxels, {extent}"}
    return Summary("a volume's magnitude (NRRD)", region | settings, warnings)


def _picture(path: Path) -> Summary:
    from PIL import PngImagePlugin

    try:
        with PngImagePlugin.PngImageFile(path) as picture:
            return Summary("a picture (PNG)", {"size": f"{picture.width} x {picture.height} pixels"})
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path.name} is not a PNG picture ({error})") from None


def _folder(path: Path) -> Summary:
    if not (names := read_names(filter(is_touchstone, path.iterdir()))):
        raise InputError(f"{path} is a folder without Touchstone files; name a file in it")
    first, doubt = _network(names[0].path), doubt_order(names)
    return Summary(
        f"{len(names)} Touchstone files, the first with",
        first.facts | {"order": describe_order([name.path for name in names])},
        [*first.warnings, *[f"The order of the files is in doubt: {doubt}."] * bool(doubt)],
    )


def _network(path: Path) -> Summary:
    network = read_network(path)
    facts = {"ports": str(network.s.shape[1]), "frequencies": describe_band(network.frequencies_hz)}
    return Summary("a Touchstone file", facts, network.notes)


def _raw_capture(path: Path) -> Summary:
    return Summary(
        "perhaps a TI raw capture, which says nothing of itself; `handsar import ti` reads it with its .cfg or log",
        {"size": f"{path.stat().st_size:,} bytes"},
    )


def _radar_settings(path: Path) -> Summary:
    config = read_config(path)
    facts = {
        "frequencies": describe_band(config.profile.frequencies_hz),
        "transmitters": ", ".join(f"TX{number + 1}" for number in config.transmitters),
        "receivers": ", ".join(f"RX{number + 1}" for number in config.receivers),
        "frame": config.describe_frame(),
        "frames": f"{config.frames or 'endless'}, one every {1e3 * config.frame_period_s:g} ms",
    }
    if config.corrections.factors:
        facts["channels"] = config.corrections.describe_factors()
    if config.corrections.delay_s:
        facts["delay"] = config.corrections.describe_delay()
    return Summary("a TI radar's configuration", facts, config.notes)


def _rig(path: Path) -> Summary:
    rig, warnings = open_rig(path)
    facts = {
        "name": rig.name,
        "antennas": f"{len(rig.antennas.tx_m)} transmitting, {len(rig.antennas.rx_m)} receiving",
        "region": describe_region(rig.region, rig.wall),
        **describe_medium(rig.wall, rig.wave_speed_m_s),
    }
    return Summary("a rig; `handsar device --check` tries it", facts | _calibration_facts(rig.correction), warnings)


def _calibration_facts(calibration: Calibration) -> Facts:
    return describe_calibration(calibration) | {
        "delay": f"{1e9 * calibration.delay_s:.4g} ns",
        "channel phases": ", ".join(f"{phase:.0f} deg" for phase in calibration.channel_phase_deg) or "none",
        "undetermined": ", ".join(calibration.undetermined) or "nothing",
    }


def _text(path: Path, hints: PoseHints | None) -> Summary:
    text = read_text(path)
    if "public-key" in text:
        return Summary(f"a {'secret' if 'secret-key' in text else 'public'} ZeroMQ CURVE key", {})
    if not text.lstrip().startswith("{"):
        return _radar_settings(path) if is_config(text) else _poses(path, hints)
    if CALIBRATION_FORMAT in text:
        return Summary("a calibration", _calibration_facts(Calibration.load(path)))
    if LENS_FORMAT in text:
        return _lens(path)
    if "DCA1000Config" in text:
        return Summary("the settings of TI's recorder", {"layout": read_recorder_settings(path)[0]})
    if "mmWaveDevices" in text:
        return _radar_settings(path)
    raise InputError(f"{path.name} is JSON, but not a calibration, a lens, or a TI radar's or recorder's settings")


def _lens(path: Path) -> Summary:
    lens = Lens.load(path)
    facts = {
        "picture": f"{lens.size_px[0]:.0f} x {lens.size_px[1]:.0f} pixels",
        "focal length": f"{lens.focal_px.mean():.1f} pixels",
        "misfit": f"{lens.error_px:.2f} pixels rms" if lens.error_px else "not given",
        "readout": "not measured" if lens.readout_s is None else f"{1e3 * lens.readout_s:z.0f} ms",
    }
    return Summary("a camera's lens", facts)


def _poses(path: Path, hints: PoseHints | None) -> Summary:
    try:
        read = read_pose_file(path, hints)
    except UnstatedError as error:
        return Summary("not to be read as poses without an option", {}, [str(error)])
    poses = read.poses
    facts = {
        "poses": str(np.isfinite(poses.position_m[:, 0]).sum()),
        "untracked rows": str(read.untracked),
        "positions": describe_extent(poses.position_m),
        "orientation": "changes" if np.nanmax(np.nanstd(poses.quaternion_xyzw, axis=0)) > 1e-9 else "constant",
        "time": "none: a pose for each chirp, frame or file",
    }
    if isinstance(poses, PoseTrack):
        steps_s = np.diff(poses.t_s)
        pace = f"{1 / np.median(steps_s):.4g} poses a second, longest gap {1e3 * steps_s.max():.4g} ms"
        facts["time"] = f"{describe_times(poses.t_s)}, {pace}"
    return Summary(f"poses ({read.format})", facts | read.sources, read.notes)
