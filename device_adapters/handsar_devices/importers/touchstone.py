"""A scan from a network analyser's Touchstone files, one for each position."""

import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from handsar_devices.errors import InputError
from handsar_devices.files.ordering import in_numeric_order
from handsar_devices.host.text import read_text
from handsar_devices.importers.job import ImportJob
from handsar_devices.model.arrays import Floats, Samples, as_frequencies, as_samples
from handsar_devices.model.scan import Scan
from handsar_devices.poses.files import PoseList

_MAX_PORTS = 99


class Network(NamedTuple):
    frequencies_hz: Floats
    s: Samples  # (F, receiving port, transmitting port)


def is_touchstone(path: Path) -> bool:
    return re.fullmatch(r"\.(s[1-9]\d?p|ts)", path.suffix.lower()) is not None and not path.name.startswith(".")


def read_network(path: Path) -> Network:
    try:
        # Not skrf.Network, which first tries to unpickle whatever it is given.
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise InputError("Touchstone files need scikit-rf: pip install 'handsar[touchstone]'") from None
    text = io.StringIO(_tidy(read_text(path), path.name))
    text.name = f"network{path.suffix.lower()}"  # the suffix gives the count of ports
    try:
        with warnings.catch_warnings(action="ignore"):
            frequencies_hz, s = Touchstone(text).get_sparameter_arrays()
    except Exception as error:  # the parser has no error of its own
        raise InputError(f"{path.name} is not a whole Touchstone file ({str(error)[:200]})") from None
    try:
        measured = frequencies_hz != 0  # simulators add a point at DC, which holds no range
        frequencies_hz, s = as_frequencies(frequencies_hz[measured]), s[measured]
        return Network(frequencies_hz, as_samples(s.reshape(len(s), -1).T, len(s)).T.reshape(s.shape))
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def import_touchstone(
    job: ImportJob, sources: Sequence[Path], parameters: Sequence[str] = (), antennas_m: ArrayLike | None = None
) -> Scan:
    """Each file is a sweep, and each of `parameters` (like S21) one of its rows.

    `sources` are files or folders. `antennas_m` is (ports, 3), each port's antenna in the scanner's frame; by default
    all are at its origin.
    """
    poses = job.read_poses(timed=False)
    assert isinstance(poses, PoseList)
    paths = _in_pose_order(_find_files(sources), poses.files, job)
    first = read_network(paths[0])
    receiving, transmitting = np.transpose([_ports(name, first) for name in parameters or [_default(first, job)]])
    ports = first.s.shape[1]
    places_m = np.zeros((ports, 3)) if antennas_m is None else np.asarray(antennas_m)
    if len(places_m) <= (highest := max(*receiving, *transmitting)):
        raise InputError(f"port {highest + 1} is used, but --antenna-mm places only {len(places_m)}; give one a port")

    sweep, channel = np.divmod(np.arange(len(paths) * len(receiving)), len(receiving))
    placed = job.place(
        places_m[transmitting[channel]], places_m[receiving[channel]], groups={"files": sweep}, poses=poses
    )
    samples = np.concatenate([_read_like(path, first, paths[0]).s[:, receiving, transmitting].T for path in paths])
    return Scan(
        job.correct(samples, first.frequencies_hz, channel),
        first.frequencies_hz,
        placed.tx_m,
        None if np.array_equal(placed.tx_m, placed.rx_m) else placed.rx_m,
        sweep=sweep,
        wave_speed_m_s=job.wave_speed_m_s,
    ).select(placed.kept)


def _tidy(text: str, name: str) -> str:
    """Without comments, which hold nothing that we use, and with decimal points where a locale put commas."""
    lines = (line.partition("!")[0].strip() for line in text.split("\n"))
    text = "".join(f"{line}\n" for line in lines if line)
    if not re.search("^#", text, re.MULTILINE):
        raise InputError(f"{name} has no option line to state its units, like '# Hz S RI R 50'")
    ports = re.search(r"\[number of ports\]\s*(\S+)", text, re.IGNORECASE)
    if ports and not (ports[1].isdecimal() and float(ports[1]) <= _MAX_PORTS):
        raise InputError(f"{name} declares {ports[1][:20]!r} ports; the limit is {_MAX_PORTS}")
    return text if "." in re.sub(r"(?m)^[#\[].*", "", text) else re.sub(r"(?<=\d),(?=\d)", ".", text)


def _find_files(sources: Sequence[Path]) -> list[Path]:
    paths = []
    for source in sources:
        found = [path for path in source.iterdir() if is_touchstone(path)] if source.is_dir() else [source]
        if not source.exists():
            raise InputError(f"there is no file or folder {source}")
        if not found or not is_touchstone(found[0]):
            raise InputError(f"found no Touchstone file (.s1p, .s2p, ... or .ts) at {source}")
        paths += found
    return in_numeric_order(set(paths))


def _in_pose_order(paths: list[Path], names: list[str] | None, job: ImportJob) -> list[Path]:
    """A table's `file` column chooses the files and their order."""
    if names is None:
        return paths
    by_name: dict[str, set[Path]] = {}
    for path in paths:
        for spelling in (path.name, path.stem):
            by_name.setdefault(spelling.lower(), set()).add(path)
    ordered: dict[Path, None] = {}
    for name in names:
        fitting = by_name.get(PureWindowsPath(name).name.lower(), set())  # splits at either kind of slash
        if len(fitting) != 1:
            raise InputError(
                f"the poses name the file {name[:80]!r}, which fits {len(fitting)} of the {len(paths)} files"
            )
        if (path := min(fitting)) in ordered:
            raise InputError(f"the poses name the file {name[:80]!r} twice")
        ordered[path] = None
    if unused := [path.name for path in paths if path not in ordered]:
        job.warnings.append(f"{len(unused)} of {len(paths)} files have no pose and are left out, first {unused[0]!r}.")
    return list(ordered)


def _default(network: Network, job: ImportJob) -> str:
    ports = network.s.shape[1]
    if ports > 2:
        raise InputError(f"the files have {ports} ports; say what to image with --parameter, as in --parameter S21")
    if ports == 1 or not network.s[:, 1, 0].any():
        return "S11"
    job.warnings.append("The files have two ports, and S21 is used; --parameter chooses another.")
    return "S21"


def _ports(parameter: str, network: Network) -> tuple[int, int]:
    """The receiving and transmitting ports, from 0."""
    ports = network.s.shape[1]
    named = re.fullmatch(r"s(\d)(\d)", parameter.lower()) or re.fullmatch(r"s(\d\d?),(\d\d?)", parameter.lower())
    if not named or not all(1 <= int(port) <= ports for port in named.groups()):
        raise InputError(f"there is no parameter {parameter!r} in files of {ports} port(s); name one like S11")
    return int(named[1]) - 1, int(named[2]) - 1


def _read_like(path: Path, first: Network, first_path: Path) -> Network:
    network = read_network(path)
    alike = network.s.shape == first.s.shape and np.allclose(network.frequencies_hz, first.frequencies_hz, 1e-7, 0)
    if not alike:
        raise InputError(f"{path.name} has {_summary(network)}, but {first_path.name} has {_summary(first)}")
    return network


def _summary(network: Network) -> str:
    first_ghz, last_ghz = network.frequencies_hz[[0, -1]] / 1e9
    return f"{network.s.shape[1]} port(s) at {len(network.s)} frequencies from {first_ghz:.9g} to {last_ghz:.9g} GHz"
