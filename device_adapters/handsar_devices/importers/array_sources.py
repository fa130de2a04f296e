"""Which of a file's variables a scan is made from, and their values in SI units."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.files.array_files import VERSION_NAME, ArrayFile, open_arrays
from handsar_devices.files.scan_files import PROVENANCE_NAME, SCAN_NAMES, find_variables, read_variables
from handsar_devices.importers.coordinates import COORDINATES
from handsar_devices.importers.job import ImportJob
from handsar_devices.importers.pulses import PulseSettings
from handsar_devices.model.arrays import as_finite
from handsar_devices.model.spans import parse_span
from handsar_devices.model.units import FREQUENCY, LENGTH, TIME, split_unit

POSITIONS = ("tx_m", "rx_m", *COORDINATES)
_OTHER_LENGTHS = ("region_min_m", "region_max_m", "region_origin_m", "surface_point_m", "layer_thickness_m")
_BY_STEM = {split_unit(name)[0]: name for name in (*SCAN_NAMES, *COORDINATES, "time_s")} | {"traces": "samples"}
_USUAL_STEMS = {
    "frequencies_hz": "f|freq|freqs|frequency",
    "time_s": "t|times|twtt?|fasttime",
    **{axis: f"(pos)?{axis}(pos|s|vec|grid|axis)?" for axis in "xyz"},
}


@dataclass(frozen=True)
class ArrayLayout:
    """How a file differs from our own scan files."""

    names: dict[str, str] = field(default_factory=dict)  # the file's name for each of ours
    length_unit: str | None = None
    frequency_unit: str | None = None
    time_unit: str | None = None
    frequencies_ghz: str | None = None  # FIRST:LAST:COUNT, instead of a variable
    frequency_axis: int | None = None
    axes: tuple[str, ...] = ()  # the coordinates along the samples' other axes
    tx_offset_m: tuple[float, ...] = (0.0, 0.0, 0.0)  # from each row's place, in the scanner's frame
    rx_offset_m: tuple[float, ...] = (0.0, 0.0, 0.0)
    pulses: PulseSettings = field(default_factory=PulseSettings)  # for traces, which come with time_s


def read_in_si_units(job: ImportJob, file: ArrayFile, layout: ArrayLayout) -> dict[str, NDArray[Any]]:
    """The arrays under our names. The job is told which were used, and which not."""
    sources = _sources(job, file, layout)
    beside = {name: Path(source) for name, source in sources.items() if _is_own_file(source, file)}
    arrays = read_variables(file, {name: source for name, source in sources.items() if name not in beside})
    for name, path in beside.items():
        with open_arrays(path) as other:
            arrays[name] = other.read(next(iter(other.variables), "samples"))
    labels = {name: beside[name].stem if name in beside else _leaf(sources[name]) for name in arrays}
    for name, factor in _factors(labels, layout).items():
        arrays[name] = factor * as_finite(sources[name], arrays[name])
    job.facts |= {name: sources[name][:60] for name in arrays if sources[name] != name or name in COORDINATES}
    used = {*sources.values(), VERSION_NAME, PROVENANCE_NAME}
    if unused := [name[:60] for name in file.variables if name not in used]:
        job.facts["not used"] = ", ".join(unused[:20] + ["..."] * (len(unused) > 20))
    if layout.frequencies_ghz:
        first_ghz, last_ghz, count = parse_span(layout.frequencies_ghz)
        if count > limits.MAX_FREQUENCIES:
            raise InputError(f"{count:,} frequencies are past the limit of {limits.MAX_FREQUENCIES:,}")
        arrays["frequencies_hz"] = 1e9 * np.linspace(first_ghz, last_ghz, count)
    return arrays


def _sources(job: ImportJob, file: ArrayFile, layout: ArrayLayout) -> dict[str, str]:
    """The file's name for each of ours: the user's word, or else our name, or else a usual one."""
    chosen = _chosen(file, layout)
    sources = find_variables(file) | chosen
    complexes = [name for name, variable in file.variables.items() if variable.type.startswith("complex")]
    if "samples" not in sources and len(only := list(file.variables) if file.container == "npy" else complexes) == 1:
        sources["samples"] = only[0]
    sources = _by_usual_names(file, sources.get("samples", ""), set(sources.values())) | sources
    sources = {name: source for name, source in sources.items() if source}
    sources = _as_traces_or_not(file, sources, chosen, has_frequencies=bool(layout.frequencies_ghz))

    if job.pose_source is not None:
        unwanted = set(POSITIONS)
    elif any(map(chosen.get, COORDINATES)) and not chosen.get("tx_m"):
        unwanted = {"tx_m", "rx_m"}
    else:
        unwanted = set(COORDINATES) if "tx_m" in sources else set()
    unwanted |= {"frequencies_hz"} if layout.frequencies_ghz else set()
    if twice := sorted(filter(chosen.get, unwanted)):
        other = "--frequencies-ghz" if twice[0] == "frequencies_hz" else "--poses" if job.pose_source else "--var tx_m"
        raise InputError(f"--var {twice[0]} and {other} say the same thing; give only one")
    if job.pose_source and "rx_m" in sources and layout.tx_offset_m == layout.rx_offset_m:
        job.warnings.append(
            f"The file's {sources['rx_m'][:60]!r} is not used, so the scan is monostatic; --tx-mm and --rx-mm place "
            "the antennas on the scanner."
        )
    sources = {name: source for name, source in sources.items() if name not in unwanted}

    missing = [
        ("samples" not in sources, "samples; give --var samples=NAME"),
        (
            not sources.keys() & {"frequencies_hz", "time_s"} and not layout.frequencies_ghz,
            "frequencies_hz; give --frequencies-ghz FIRST:LAST:COUNT, or name them with --var frequencies_hz=NAME"
            + ", or the times of real traces with --var time_s=NAME" * (not complexes),
        ),
        (
            job.pose_source is None and not sources.keys() & {"tx_m", *COORDINATES},
            "tx_m; give --poses, or name the positions with --var tx_m=NAME or with --var x=NAME --var y=NAME",
        ),
    ]
    if lacks := [advice for is_missing, advice in missing if is_missing]:
        raise InputError(f"it has no {'. It has no '.join(lacks)}. It holds {file.contents()}")
    return sources


def _as_traces_or_not(
    file: ArrayFile, sources: dict[str, str], chosen: dict[str, str], *, has_frequencies: bool
) -> dict[str, str]:
    """A `time` is that of a trace's samples only if they are real and have no frequencies, or the user says so."""
    samples = file.variables.get(sources.get("samples", ""))
    is_real = samples is not None and not samples.type.startswith("complex")
    if chosen.get("time_s") or (
        "time_s" in sources and is_real and not has_frequencies and "frequencies_hz" not in sources
    ):
        if has_frequencies or chosen.get("frequencies_hz"):
            raise InputError("samples are either at times or at frequencies; give only one of the two")
        others = {
            name: source for name, source in sources.items() if name != "frequencies_hz" and source != sources["time_s"]
        }
        return others | {"time_s": sources["time_s"]}
    return {name: source for name, source in sources.items() if name != "time_s"}


def _chosen(file: ArrayFile, layout: ArrayLayout) -> dict[str, str]:
    """What --var names, if anything. A struct's field may go without the struct's name where that is plain."""
    chosen = {}
    for ours, theirs in layout.names.items():
        if (name := _BY_STEM.get(split_unit(ours)[0])) is None:
            raise InputError(f"--var cannot set {ours!r}; it sets {', '.join(dict.fromkeys(_BY_STEM.values()))}")
        if theirs not in file.variables and not _is_own_file(theirs, file):
            theirs = theirs.strip("/").replace(".", "/")
            fields = [variable for variable in file.variables if _leaf(variable) == theirs]
            theirs = fields[0] if len(fields) == 1 else theirs
        chosen[name] = theirs
    return chosen


def _by_usual_names(file: ArrayFile, samples: str, taken: set[str]) -> dict[str, str]:
    """Ours with another unit, and names like `freq` and `X`: beside the samples or at the top, if only one fits."""
    found = {}
    for folder in ("", samples.rpartition("/")[0]):
        stems = {
            variable: split_unit(_leaf(variable))[0]
            for variable in file.variables
            if variable.rpartition("/")[0] == folder and variable not in taken
        }
        for stem, name in _BY_STEM.items():
            for pattern in (stem, _USUAL_STEMS.get(name, stem)):
                if len(fitting := [variable for variable in stems if re.fullmatch(pattern, stems[variable])]) == 1:
                    found[name] = fitting[0]
                    break
    # A `t` is as often the time within a sweep, and a `z` the depths to be imaged.
    shape = file.variables[samples].shape if samples in file.variables else ()
    sizes = {name: math.prod(file.variables[variable].shape) for name, variable in found.items()}
    row_counts = {math.prod(shape) // max(length, 1) for length in (1, *shape)}
    fitting_sizes = {"t_s": row_counts, "z": {1, *shape, *row_counts}}
    return {name: found[name] for name, size in sizes.items() if size in fitting_sizes.get(name, {size})}


def _factors(labels: dict[str, str], layout: ArrayLayout) -> dict[str, float]:
    factors = {}
    for quantity, names, stated, option in (
        (LENGTH, (*POSITIONS, *_OTHER_LENGTHS), layout.length_unit, "--length-unit"),
        (FREQUENCY, ("frequencies_hz",), layout.frequency_unit, "--frequency-unit"),
        (TIME, ("t_s", "time_s"), layout.time_unit, "--time-unit"),
    ):
        # The option is for the names without a unit. Only where there are none must it agree with the others.
        present = [name for name in names if name in labels]
        bare = [name for name in present if split_unit(labels[name])[1] is None]
        for name in present:
            factors[name] = quantity.factor(labels[name], stated if name in bare or not bare else None, option)
    return factors


def _is_own_file(source: str, file: ArrayFile) -> bool:
    return source.lower().endswith(".npy") and source not in file.variables


def _leaf(variable: str) -> str:
    return variable.rpartition("/")[2]
