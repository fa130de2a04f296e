"""A scan from a network analyser's Touchstone files, one for each position."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from handsar_devices.errors import InputError
from handsar_devices.files.touchstone import Network, is_touchstone, read_network
from handsar_devices.importers.file_order import in_pose_order
from handsar_devices.importers.job import ImportJob
from handsar_devices.model.scan import Scan
from handsar_devices.poses.files import PoseList


def import_touchstone(
    job: ImportJob, sources: Sequence[Path], parameters: Sequence[str] = (), antennas_m: ArrayLike | None = None
) -> Scan:
    """Each file is a sweep, and each of `parameters` (like S21) one of its rows.

    `sources` are files or folders. `antennas_m` is (ports, 3), each port's antenna in the scanner's frame; by default
    all are at its origin.
    """
    poses = job.read_poses(timed=False)
    assert isinstance(poses, PoseList)
    paths = in_pose_order(job, _find_files(job, sources), poses)
    first = read_network(paths[0])
    parameters = parameters or [_default(first, job)]
    job.facts["parameters"] = ", ".join(parameters).upper()
    receiving, transmitting = np.transpose([_ports(name, first) for name in parameters])
    ports = first.s.shape[1]
    places_m = np.zeros((ports, 3)) if antennas_m is None else np.asarray(antennas_m)
    if len(places_m) <= (highest := max(*receiving, *transmitting)):
        raise InputError(f"port {highest + 1} is used, but --antenna-mm places only {len(places_m)}; give one a port")

    sweep, channel = np.divmod(np.arange(len(paths) * len(receiving)), len(receiving))
    placed = job.place(
        places_m[transmitting[channel]], places_m[receiving[channel]], groups={"files": sweep}, poses=poses
    )
    rows = []
    for path in paths:
        network = _read_like(path, first, paths[0])
        rows.append(network.s[:, receiving, transmitting].T)
        job.warnings += [note for note in network.notes if note not in job.warnings]
    return Scan(
        job.correct(np.concatenate(rows), first.frequencies_hz, channel),
        first.frequencies_hz,
        placed.tx_m,
        None if np.array_equal(placed.tx_m, placed.rx_m) else placed.rx_m,
        sweep=sweep,
        wave_speed_m_s=job.wave_speed_m_s,
    ).select(placed.kept)


def _find_files(job: ImportJob, sources: Sequence[Path]) -> set[Path]:
    paths, others = set(), []
    for source in sources:
        if not source.exists():
            raise InputError(f"there is no file or folder {source}")
        held = sorted(source.iterdir()) if source.is_dir() else [source]
        if not (found := set(filter(is_touchstone, held))):
            raise InputError(f"found no Touchstone file (.s1p, .s2p, ... or .ts) at {source}")
        paths |= found
        others += [path for path in held if path not in found]
    if others:
        job.facts["not read"] = f"{len(others)} other file(s) or folder(s), first {others[0].name}"
    return paths


def _default(network: Network, job: ImportJob) -> str:
    ports = network.s.shape[1]
    if ports > 2:
        raise InputError(f"the files have {ports} ports; say what to image with --parameter, as in --parameter S21")
    if ports == 1:
        return "S11"
    if not network.s[:, 1, 0].any():
        job.facts["ports"] = "two, but S21 is all zero"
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
        theirs, ours = _summary(network), _summary(first)
        unlike = "those in other steps, or in another order" if theirs == ours else ours
        raise InputError(f"{path.name} has {theirs}, but {first_path.name} has {unlike}")
    return network


def _summary(network: Network) -> str:
    first_ghz, last_ghz = np.sort(network.frequencies_hz)[[0, -1]] / 1e9
    return f"{network.s.shape[1]} port(s) at {len(network.s)} frequencies from {first_ghz:.9g} to {last_ghz:.9g} GHz"
