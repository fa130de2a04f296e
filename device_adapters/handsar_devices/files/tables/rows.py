"""Splitting a table's text into cells, whatever separates them."""

import csv
import re
from typing import NamedTuple

from handsar_devices.errors import InputError
from handsar_devices.files.tables.numbers import is_number

_SEPARATORS = (";", "\t", "|", ",", " ")  # a tie goes to the earlier one
_COMMENT_MARK = re.compile(r"\s*(?!#N/A|#[A-Z/0]+[!?])([#%!]+|//)")  # not a spreadsheet's #DIV/0!
_SAMPLED_LINES = 50
# Between spaces, a cell is quoted text, or a word with any bracketed unit that follows it.
_SPACED_CELL = re.compile(r'"([^"]*)"|([^ \t]+(?: [(\[][^()\[\]]{0,20}[)\]])?)')


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool

    @property
    def numbers(self) -> int:
        return sum(map(is_number, self.cells))

    @property
    def width(self) -> int:
        """Without the empty cells at its end."""
        return max((column + 1 for column, cell in enumerate(self.cells) if cell), default=0)

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Rows(NamedTuple):
    """Every line that is not blank, comments included, as a header is often one."""

    rows: list[Row]
    separator: str


def split_rows(text: str) -> Rows:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    separator = _find_separator([line for _, line in lines if not _COMMENT_MARK.match(line)])
    rows = []
    for number, line in lines:
        try:
            cells = _split(line, separator)
        except csv.Error as error:
            raise InputError(f"line {number} is not a row of a table ({error})") from None
        if any((row := as_row(number, cells, separator)).cells):
            rows.append(row)
    return Rows(rows, separator)


def as_row(line: int, cells: list[str], separator: str) -> Row:
    comment = any(map(_COMMENT_MARK.match, cells[:1]))
    return Row(line, _comment_cells(cells, separator) if comment else cells, comment)


def text_of(rows: list[Row]) -> str:
    return "\n".join(" ".join(filter(None, row.cells)) for row in rows)


def _find_separator(lines: list[str]) -> str:
    """The one that turns the largest share of cells into numbers, so that `1,5;2,5` is two cells and not three."""
    sample = [line[:2000] for line in lines[:: max(len(lines) // _SAMPLED_LINES, 1)]]

    def numeric_share(line: str, separator: str) -> float:
        cells = [cell for cell in _split(line, separator) if cell]
        return sum(map(is_number, cells)) / len(cells) if len(cells) > 1 else 0

    scores = {separator: sum(numeric_share(line, separator) for line in sample) for separator in _SEPARATORS}
    scores[" "] *= 0.8  # it also splits at tabs, but loses empty cells and breaks names, so it must win clearly
    return max(scores, key=scores.__getitem__)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [quoted.strip() or word for quoted, word in _SPACED_CELL.findall(line)]
    cells = (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else line.split(separator)
    )
    return [cell.strip() for cell in cells]


def _comment_cells(cells: list[str], separator: str) -> list[str]:
    """Without the mark. A commented header may be spaced even where the rows are not."""
    first = _COMMENT_MARK.sub("", cells[0], count=1).strip()
    if not any(cells[1:]):
        return _split(first, " ")
    return cells[1:] if separator == " " and not first else [first, *cells[1:]]
