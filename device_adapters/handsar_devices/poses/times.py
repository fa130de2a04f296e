"""When each pose of a table held: from numbers, dates, times of day, or frame numbers and a rate."""

import re
from collections.abc import Callable
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from handsar_devices.errors import InputError
from handsar_devices.files.tables.numbers import is_missing
from handsar_devices.model.arrays import Floats
from handsar_devices.model.units import TIME, UnstatedError
from handsar_devices.poses.hints import PoseHints
from handsar_devices.poses.names import plain_name, role_of
from handsar_devices.poses.table import Table

_DAY_S = 86_400
_DATED = re.compile(r"(\d{4})[-/.](\d\d)[-/.](\d\d)[T_/ -]+(\d\d?:\d\d.*)|\d{8}T\d{6}.*", re.ASCII | re.IGNORECASE)
# A date that may have its day or its month first is passed over: the time of day orders a scan well enough.
_OF_DAY = re.compile(
    r"(?:\d\d?[-/.]\d\d?[-/.]\d{2,4},? +)?(?:(\d\d?):)?(\d\d?):(\d\d(?:[.,]\d{1,12})?) ?([ap]m)?", re.ASCII | re.I
)
_TIME_WORDS = re.compile("time|stamp|date|utc|epoch|unix|elapsed|clock|^(secs?|seconds|millis|micros)$")
_RATE = re.compile(r"\b(?:(?:frame|sampl\w+)[ _]?rate|fps)\W{1,4}(?:hz\W{1,4})?(\d+\.?\d*)|\b(\d+\.?\d*) ?fps\b")


class Clock(NamedTuple):
    description: str
    columns: list[int]
    numeric: list[int]  # those of the columns whose values `read` takes
    read: Callable[[dict[int, Floats]], Floats]
    declared: bool = True  # or else only made out, from an unusual name or a remark


def time_columns(table: Table) -> list[int]:
    """The columns that hold times, whether or not those are used."""
    labels = table.offered
    if pair := _seconds_and_nanoseconds(table):
        return pair
    if named := [column for column, label in labels.items() if role_of(label) == "time"]:
        return named
    rising = [n for n, label in labels.items() if _TIME_WORDS.search(plain_name(label)) and _advances(table, n)]
    return rising[:1]


def find_clock(table: Table, hints: PoseHints) -> Clock | None:
    if hints.ignore_times:
        return None
    if hints.rate_hz:
        return _by_rate(table, hints.rate_hz, counted=False)
    if pair := _seconds_and_nanoseconds(table):
        return Clock(f"{table.names(pair)}, in s and ns", pair, pair, lambda of: of[pair[0]] + of[pair[1]] / 1e9)
    columns = time_columns(table)
    if len(columns) > 1:
        raise InputError(
            f"both {table.name(columns[0])!r} and {table.name(columns[1])!r} could be the time column; remove one, "
            "or name the columns with --pose-columns"
        )
    if columns:
        return _of_column(table, columns[0], hints)
    if table.rate_hz:
        return _by_rate(table, table.rate_hz, counted=False)
    if (remarked := _RATE.search(table.remarks.lower())) and (rate_hz := float(remarked[1] or remarked[2])):
        return _by_rate(table, rate_hz, counted=True)
    return None


def is_clock_time(cell: str) -> bool:
    return bool(_DATED.fullmatch(cell) or _OF_DAY.fullmatch(cell))


def clock_time_s(text: str) -> float:
    return _calendar_s(text) if _DATED.fullmatch(text) else _of_day_s(text)


def _calendar_s(text: str) -> float:
    """An ISO 8601 date and time as seconds since 1970. Without a zone it is taken for UTC. ValueError if it is none."""
    if (found := _DATED.fullmatch(text)) and found[1]:
        rest = re.sub(r" ?(UTC|GMT)$| (?=[+-])", "", found[4].upper())
        text = f"{found[1]}-{found[2]}-{found[3]}T{'0' * (rest[1] == ':')}{rest}"
    moment = datetime.fromisoformat(text.upper())
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _seconds_and_nanoseconds(table: Table) -> list[int]:
    spelt = {re.sub(r"[\W_]", "", label.lower()): column for column, label in table.offered.items()}
    for name, fraction in spelt.items():
        if found := re.fullmatch("(.*?)n(?:ano)?(sec(?:ond)?s?)", name):
            whole = spelt.get(found[1] + found[2])
            if whole is not None and (seconds := table.sample([whole, fraction])).any() and not (seconds % 1).any():
                return [whole, fraction]
    return []


def _of_column(table: Table, column: int, hints: PoseHints) -> Clock | None:
    label, name = table.labels[column], table.name(column)
    declared = role_of(label) == "time" or table.format != "table"
    first = next((cell for cell in table.sampled_cells(column) if not is_missing(cell)), "")
    if not is_clock_time(first):
        try:
            factor = TIME.factor(label, hints.time_unit, "--pose-time-unit", table.time_unit)
        except UnstatedError:
            if declared:
                raise
            return None
        return Clock(f"{name}, in {TIME.unit_of(factor)}", [column], [column], lambda of: of[column] * factor, declared)
    if _DATED.fullmatch(first):
        description = f"{name}: dates and times, as seconds since 1970 (UTC, unless they name a zone)"
        return Clock(description, [column], [], lambda _: _read_cells(table, column, _calendar_s), declared)
    if re.fullmatch(r"\d+:\d+", first) and hints.time_unit != "s":
        raise UnstatedError(
            f"{first!r}, under {name!r}, may be hours and minutes, which are too coarse; if it is minutes and seconds, "
            "give --pose-time-unit s"
        )
    turn_s = _DAY_S if first.count(":") == 2 else 3600

    def read(_: object) -> Floats:
        t_s = _read_cells(table, column, _of_day_s)
        t_s[~np.isnan(t_s)] = np.unwrap(t_s[~np.isnan(t_s)], period=turn_s)
        return t_s

    zero = "midnight" if turn_s == _DAY_S else "the hour"
    return Clock(f"{name}: as seconds since {zero}", [column], [], read, declared)


def _by_rate(table: Table, rate_hz: float, *, counted: bool) -> Clock | None:
    """With `counted`, only if the table numbers its frames."""
    frames = [n for n, label in table.offered.items() if role_of(label) == "frame" and table.sample([n]).size][:1]
    if not frames:
        description = f"row after row at {rate_hz:g} a second, from 0 s"
        return None if counted else Clock(description, [], [], lambda _: np.arange(len(table.rows)) / rate_hz)

    def read(values: dict[int, Floats]) -> Floats:
        numbers = values[frames[0]]
        return (numbers - (np.nanmin(numbers) if table.first_frame is None else table.first_frame)) / rate_hz

    zero = "the first" if table.first_frame is None else f"frame {table.first_frame}"
    return Clock(f"{table.names(frames)} at {rate_hz:g} a second, {zero} at 0 s", frames, frames, read, not counted)


def _advances(table: Table, column: int) -> bool:
    cells, numbers = table.sampled_cells(column), table.sample([column])[:, 0]
    if cells and is_clock_time(cells[0]):
        return len({*cells}) > len(cells) / 2
    return len(numbers) > 1 and bool(np.mean(np.diff(numbers) > 0) > 0.9)


def _of_day_s(cell: str) -> float:
    if not (found := _OF_DAY.fullmatch(cell)):
        raise ValueError(cell)
    hours = int(found[1] or 0)
    if found[4]:
        hours = hours % 12 + 12 * (found[4].lower() == "pm")
    return 3600 * hours + 60 * int(found[2]) + float(found[3].replace(",", "."))


def _read_cells(table: Table, column: int, seconds_of: Callable[[str], float]) -> Floats:
    t_s = np.full(len(table.rows), np.nan)
    for place, (row, cell) in enumerate(zip(table.rows, table.cells(column), strict=True)):
        try:
            t_s[place] = np.nan if is_missing(cell) else seconds_of(cell)
        except (ValueError, OverflowError):
            raise InputError(f"line {row.line}: {cell[:40]!r}, under {table.name(column)!r}, is not a time") from None
    return t_s
