"""The sheets of an .xlsx workbook, as rows of text."""

import datetime
import warnings
import zipfile
from pathlib import Path
from typing import Any

from handsar_devices import limits
from handsar_devices.errors import HandsarError, InputError
from handsar_devices.files.tables.rows import Rows, as_row, split_rows

_OTHER_SUFFIXES = (".xls", ".xlsb", ".ods", ".numbers")


def is_workbook(path: Path) -> bool:
    """By its content. One that cannot be read is known by its suffix, so that it can be refused by name."""
    with path.open("rb") as file:
        head = file.read(4)
    if head not in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return False
    if path.suffix.lower() in (".xlsx", ".xlsm", *_OTHER_SUFFIXES):
        return True
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False


def read_sheets(path: Path) -> dict[str, Rows]:
    """Those that are not empty. A formula gives the value that was last saved with it."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if (size := sum(entry.file_size for entry in archive.infolist())) > limits.MAX_TEXT_BYTES:
                raise InputError(f"it unpacks to {size:,} bytes; the limit is {limits.MAX_TEXT_BYTES:,}")
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # of styles, which do not matter
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            sheets = {sheet.title: _rows(sheet) for sheet in book.worksheets}
    except (HandsarError, MemoryError):
        raise
    except Exception as error:  # zipfile, XML and openpyxl raise many kinds between them
        if path.suffix.lower() in _OTHER_SUFFIXES:
            raise InputError(f"handsar does not read {path.suffix} workbooks; save it as .xlsx or CSV") from None
        raise InputError(f"this workbook is damaged, or locked with a password ({error!s:.100})") from None
    if not (filled := {name: sheet for name, sheet in sheets.items() if sheet.rows}):
        raise InputError("this workbook is empty")
    return filled


def _rows(sheet: Any) -> Rows:
    sheet.reset_dimensions()  # some programs save wrong ones
    lines, count = {}, 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if (count := count + len(values) + 1) > limits.MAX_TEXT_BYTES // 8:
            raise InputError(f"the sheet {sheet.title!r} has over {limits.MAX_TEXT_BYTES // 8:,} cells")
        if any(cells := list(map(_text, values))):
            lines[line] = cells
    if not any(any(cells[1:]) for cells in lines.values()):  # text that was opened with the wrong separator
        return split_rows("\n".join(lines.get(line, [""])[0] for line in range(1, max(lines, default=0) + 1)))
    margin = min(next(column for column, cell in enumerate(cells) if cell) for cells in lines.values())
    rows = [as_row(line, cells[margin:], ";") for line, cells in lines.items()]
    return Rows([row for row in rows if any(row.cells)], ";")


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, datetime.timedelta):
        return _text((datetime.datetime.min + abs(value)).time())
    if isinstance(value, float):
        return f"{value:.17e}"  # which no one can take for a number with a thousands mark
    return "" if value is None else str(value).strip()
