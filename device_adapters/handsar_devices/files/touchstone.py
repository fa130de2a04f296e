"""One Touchstone file. scikit-rf converts the numbers, once the rows are known to be whole."""

import io
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from handsar_devices.errors import InputError
from handsar_devices.host.text import read_text
from handsar_devices.model.arrays import Floats, Samples, as_frequencies, as_samples

_MAX_PORTS = 99
_NOISE_COLUMNS = 5
_PORTS_HAVE = {1: "one port has", 2: "two ports have"}


class Network(NamedTuple):
    """The rows in the file's order. `notes` are sentences on what is odd in them, or left out."""

    frequencies_hz: Floats
    s: Samples  # (F, receiving port, transmitting port)
    notes: tuple[str, ...] = ()


class _Line(NamedTuple):
    number: int
    words: list[str]


def is_touchstone(path: Path) -> bool:
    return re.fullmatch(r"\.(s[1-9]\d?p|ts)", path.suffix.lower()) is not None and not path.name.startswith(".")


def read_network(path: Path) -> Network:
    text = read_text(path)
    try:
        return _parse(text, path.suffix.lower())
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _parse(text: str, suffix: str) -> Network:
    header, lines, noise = _sections(text)
    ports = _count_ports(header, suffix)
    if ports == 2 and not noise:
        lines, noise = _split_off_noise(lines)
    rows = _whole_rows(lines, ports, header)
    frequencies_hz, s = _convert(header, rows, suffix)
    measured = frequencies_hz != 0
    notes = []
    if noise:
        notes.append(f"The {len(noise)} row(s) of noise figures are not used.")
    if not measured.all():
        notes.append("The row at 0 Hz is left out, as it holds no range.")
    frequencies_hz, s = as_frequencies(frequencies_hz[measured]), s[measured]
    if 2 * (distinct := len(np.unique(frequencies_hz))) <= len(s):
        notes.append(f"The {len(s)} rows repeat {distinct} frequencies; all are taken as measured at one place.")
    return Network(frequencies_hz, as_samples(s.reshape(len(s), -1).T, len(s)).T.reshape(s.shape), tuple(notes))


def _sections(text: str) -> tuple[str, list[_Line], list[_Line]]:
    """The header without its comments, which hold nothing that we use; the network's lines; and the noise's."""
    lines = [line.partition("!")[0].strip().lower() for line in text.split("\n")]
    options = list(dict.fromkeys(" ".join(["#", *line[1:].split()]) for line in lines if line.startswith("#")))
    if not options:
        raise InputError("it has no option line to state its units, like '# Hz S RI R 50'")
    if len(options) > 1:
        raise InputError(f"it has two option lines that differ, {options[0]!r:.40} and {options[1]!r:.40}")
    has_points = any("." in line for line in lines if not line.startswith(("#", "[")))
    header: list[str] = []
    data: dict[str, list[_Line]] = {"[network data]": [], "[noise data]": []}
    section = None if "[network data]" in lines else "[network data]"
    for number, line in enumerate(lines, 1):
        if line in data:
            section = line
        elif line and (line.startswith(("#", "[")) or section is None):
            header.append(line)
        elif section and (words := re.findall(r"[^\s;,]+", line if has_points else re.sub(r",(?=\d)", ".", line))):
            data[section].append(_Line(number, words))
    return "".join(f"{line}\n" for line in header), data["[network data]"], data["[noise data]"]


def _keyword(header: str, name: str) -> str | None:
    return found[1] if (found := re.search(rf"\[{name}\]\s*(\S+)", header)) else None


def _count_ports(header: str, suffix: str) -> int:
    ports = _keyword(header, "number of ports") or suffix[2:-1]
    if not (ports.isdecimal() and 1 <= float(ports) <= _MAX_PORTS):
        raise InputError(f"its [Number of Ports] must be 1 to {_MAX_PORTS}, not {ports[:20]!r}")
    return int(ports)


def _split_off_noise(lines: list[_Line]) -> tuple[list[_Line], list[_Line]]:
    """A fall in frequency begins a two-port's noise figures only if all the rows from there have their five numbers."""
    first = len(lines)
    while first and len(lines[first - 1].words) == _NOISE_COLUMNS:
        first -= 1
    if 0 < first < len(lines) and _frequency(lines[first]) <= _frequency(lines[first - 1]):
        return lines[:first], lines[first:]
    return lines, []


def _whole_rows(lines: list[_Line], ports: int, header: str) -> list[_Line]:
    """Each frequency's numbers, which may run over several lines."""
    triangular = _keyword(header, "matrix format") in ("lower", "upper")
    needed = 1 + (ports * (ports + 1) if triangular else 2 * ports**2)
    breaks_anywhere = _keyword(header, "version") is not None  # version 1 breaks lines only between pairs
    rows: list[_Line] = []
    for line in lines:
        _frequency(line)
        fits = rows and len(rows[-1].words) + len(line.words) <= needed
        if fits and (breaks_anywhere or len(line.words) % 2 == 0):
            rows[-1].words.extend(line.words)
        else:
            rows.append(_Line(line.number, list(line.words)))
    if not rows:
        raise InputError("it has no rows of numbers")
    if wrong := [row for row in rows if len(row.words) != needed]:
        count, have = len(wrong[0].words), _PORTS_HAVE.get(ports, f"{ports} ports have")
        if len(wrong) < len(rows):
            raise InputError(f"the row on line {wrong[0].number} has {count} numbers, where {have} {needed}")
        if len({len(line.words) for line in lines}) == 1:
            count = len(lines[0].words)
        fitting = round(((count - 1) / 2) ** 0.5)
        rename = f"; they would fit a .s{fitting}p file" if fitting and count == 1 + 2 * fitting**2 else ""
        raise InputError(f"it has {count} numbers a row, where {have} {needed}{rename}")
    if (declared := _keyword(header, "number of frequencies")) and declared.lstrip("0") != str(len(rows)):
        raise InputError(f"it declares {declared[:20]} frequencies, but has {len(rows)}")
    return rows


def _frequency(line: _Line) -> float:
    try:
        return float(line.words[0])
    except ValueError:
        raise InputError(
            f"line {line.number} has {line.words[0]!r:.30} where a number belongs; a comment begins with !"
        ) from None


def _convert(header: str, rows: list[_Line], suffix: str) -> tuple[Floats, Samples]:
    try:
        # Not skrf.Network, which first tries to unpickle whatever it is given.
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise InputError("Touchstone files need scikit-rf: pip install 'handsar[touchstone]'") from None
    # It is given rising frequencies, because it takes whatever follows a fall for noise figures.
    rising = np.argsort([_frequency(row) for row in rows], kind="stable")
    text = io.StringIO(header + "".join(" ".join(rows[row].words) + "\n" for row in rising))
    text.name = f"network{suffix}"  # the suffix gives the count of ports
    try:
        with warnings.catch_warnings(action="ignore"):
            frequencies_hz, s = Touchstone(text).get_sparameter_arrays()
    except Exception as error:  # the parser has no error of its own
        raise InputError(f"it is not a whole Touchstone file ({str(error).strip()[:200]})") from None
    as_written = np.argsort(rising)
    return frequencies_hz[as_written], s[as_written]
