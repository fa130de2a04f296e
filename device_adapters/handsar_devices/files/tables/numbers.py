"""Numbers with a decimal point or a decimal comma, with or without thousands marks."""

import re
from collections.abc import Mapping

import numpy as np

from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"}
_TIDY = str.maketrans({"\u2212": "-", "\u2013": "-"} | dict.fromkeys("'\u2019\u00a0\u2009\u202f"))
_SPACED_THOUSANDS = re.compile(r"[+-]?\d{1,3}( \d{3})+([.,]\d*)?")
_MAX_CELL_LETTERS = 100


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands}]\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?", re.ASCII)


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_PLAIN: dict[str, Mapping[int, str | None]] = {
    ".": str.maketrans({",": None}),
    ",": str.maketrans({".": None, ",": "."}),
}


def is_number(cell: str) -> bool:
    return bool(_possible_marks(_tidy(cell)))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def rough_number(cell: str) -> float:
    """Enough to tell what a column holds. A doubtful comma is a decimal mark, and what is no number is NaN."""
    cell = _tidy(cell)
    if "," in cell or cell.count(".") > 1:
        cell = cell.translate(_PLAIN[_possible_marks(cell)[-1:] or "."])
    try:
        return float(cell)
    except ValueError:
        return np.nan


def parse_columns(columns: dict[str, list[str]], lines: list[int], separator: str) -> dict[str, Floats]:
    """Each column's values, NaN where one is missing. `lines` are the cells' line numbers, for messages."""
    tidy = {label: ["" if is_missing(cell) else _tidy(cell) for cell in cells] for label, cells in columns.items()}
    marks = {label: _column_marks(label, cells, lines) for label, cells in tidy.items()}
    shown = {mark for possible in marks.values() if len(possible) == 1 for mark in possible}
    values = {}
    for label, cells in tidy.items():
        mark = marks[label] if len(marks[label]) == 1 else _settle_mark(label, cells, lines, shown, separator)
        values[label] = np.array([float(cell.translate(_PLAIN[mark]) or "nan") for cell in cells])
    return values


def _tidy(cell: str) -> str:
    if cell.startswith('="'):  # a spreadsheet's way to keep a long number whole
        cell = cell[2:].removesuffix('"')
    if " " in cell and _SPACED_THOUSANDS.fullmatch(cell):
        cell = cell.replace(" ", "")
    return cell.translate(_TIDY)


def _possible_marks(cell: str) -> str:
    """The decimal marks under which this is a number: `.` for 0.5, `,` for 0,5, and both for 12 or 1,234."""
    if len(cell) > _MAX_CELL_LETTERS:
        return ""
    return "".join(mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(cell))


def _column_marks(label: str, cells: list[str], lines: list[int]) -> str:
    marks = "".join(_SPELLINGS)
    for cell, line in zip(cells, lines, strict=True):
        if not cell or (len(marks) == 1 and _SPELLINGS[marks].fullmatch(cell)):
            continue
        if not (possible := _possible_marks(cell)):
            raise InputError(f"line {line}: {cell[:40]!r}, under {label!r}, is not a number")
        if not (marks := "".join(mark for mark in marks if mark in possible)):
            raise InputError(f"line {line}: {cell!r}, under {label!r}, has another decimal mark than the lines above")
    return marks


def _settle_mark(label: str, cells: list[str], lines: list[int], shown: set[str], separator: str) -> str:
    """For a column whose cells all read both ways, like 1,234. `shown` are the marks of the other columns."""
    used = {mark for cell in cells for mark in _SPELLINGS if mark in cell}
    if used <= {"."} and (not used or shown != {","}):
        return "."
    if used == {","} and (shown == {","} or (not shown and separator == ";")):
        return ","
    line, cell = next((line, cell) for line, cell in zip(lines, cells, strict=True) if set(cell) & used)
    raise InputError(
        f"line {line}: {cell!r}, under {label!r}, may have a decimal mark or a thousands mark; "
        "save the table with decimal points and without thousands marks"
    )
