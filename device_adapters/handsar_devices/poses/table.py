"""A table of poses whose header has been found: its labels, its rows, and what its format implies."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from handsar_devices.errors import InputError
from handsar_devices.files.tables.numbers import parse_columns, rough_number
from handsar_devices.files.tables.rows import Row
from handsar_devices.model.arrays import Floats

_SAMPLED_ROWS = 200


def stated_rate_hz(cell: str) -> float | None:
    return rate_hz if 0 < (rate_hz := rough_number(cell)) < np.inf else None


@dataclass(frozen=True)
class Table:
    labels: list[str]
    rows: list[Row]
    separator: str
    format: str = "table"
    remarks: str = ""  # the text above the header
    set_aside: dict[int, str] = field(default_factory=dict)  # the columns of other bodies, and whose they are
    length_unit: str | None = None
    time_unit: str | None = None
    angle_unit: str | None = None
    matrix_order: str | None = None
    rate_hz: float | None = None
    first_frame: int | None = None  # the frame number at time 0
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.rows:
            raise InputError("it has a header, but no poses")

    @cached_property
    def offered(self) -> dict[int, str]:
        """The labels of the columns that may hold the pose."""
        return {column: label for column, label in enumerate(self.labels) if column not in self.set_aside}

    def name(self, column: int) -> str:
        label = self.labels[column]
        if column in self.set_aside:
            return self.set_aside[column]
        if not label:
            return f"column {column + 1}"
        return f"{label} (column {column + 1})" if list(self.offered.values()).count(label) > 1 else label

    def names(self, columns: Iterable[int]) -> str:
        numbers = list(columns)
        if len(numbers) > 1 and not any(self.labels[column] for column in numbers):
            return f"columns {', '.join(str(column + 1) for column in numbers)}"
        return ", ".join(map(self.name, numbers))

    def cells(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    def values(self, columns: list[int]) -> dict[int, Floats]:
        """Read together, since one column can show another's decimal mark."""
        cells = {self.name(column): self.cells(column) for column in columns}
        values = parse_columns(cells, [row.line for row in self.rows], self.separator)
        return {column: values[self.name(column)] for column in columns}

    def sampled_cells(self, column: int) -> list[str]:
        return [cell for row in self._sampled_rows if (cell := row.cell(column))]

    def sample(self, columns: Iterable[int]) -> Floats:
        """Rows from all through the table, to tell what some columns hold. Rows that lack a number are left out."""
        numbers = self._sampled_numbers[:, list(columns)]
        return numbers[(np.abs(numbers) < 1e30).all(axis=1)]

    @cached_property
    def _sampled_rows(self) -> list[Row]:
        return self.rows[:: max(len(self.rows) // _SAMPLED_ROWS, 1)]

    @cached_property
    def _sampled_numbers(self) -> Floats:
        columns = range(len(self.labels))
        numbers = [[rough_number(row.cell(column)) for column in columns] for row in self._sampled_rows]
        return np.reshape(numbers, (len(numbers), len(columns)))
