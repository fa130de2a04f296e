"""Finding the header of a pose table, and knowing a program's log by it."""

from dataclasses import replace

from handsar_devices.errors import InputError
from handsar_devices.files.tables.rows import Row, Rows, text_of
from handsar_devices.model.units import ANGLE, LENGTH, TIME, canonical_unit, split_unit
from handsar_devices.poses.hints import PoseHints
from handsar_devices.poses.logs.motive import read_motive
from handsar_devices.poses.logs.qualisys import read_qualisys
from handsar_devices.poses.logs.ros_tables import as_ros_table, read_ros2_echo
from handsar_devices.poses.logs.unnamed import name_columns, read_blocks
from handsar_devices.poses.logs.vicon import read_vicon
from handsar_devices.poses.names import TUM_LABELS, names_a_position, plain_name, role_of
from handsar_devices.poses.table import Table
from handsar_devices.poses.times import is_clock_time

_MAX_PREAMBLE_ROWS = 200
_STRAY_LABELS = ("timestamp", "frame", "x", "y", "z", "qx", "qy", "qz", "qw")


def read_header(text: Rows, hints: PoseHints) -> Table:
    """The labels of the columns, and the rows of values."""
    if not hints.columns:
        for read in (read_motive, read_vicon, read_qualisys, read_ros2_echo, read_blocks):
            if table := read(text, hints):
                return table
    top = text.rows[:_MAX_PREAMBLE_ROWS]
    first = next((place for place, row in enumerate(top) if _holds_values(row)), len(top))
    # Of several lines that look like a header, the nearest to the values is it; and a comment yields to a real one.
    headers = [place for place, row in enumerate(top) if not row.numbers and names_a_position(row.cells)]
    above = sorted((place for place in headers if place < first), key=lambda place: (not top[place].comment, place))
    labels, place = None, first
    if hints.columns:
        labels = [label.strip() for label in hints.columns.split(",")]
    elif above or headers:
        place = above[-1] if above else headers[0]
        if not above:
            _check_only_titles(top[first:place], top[place])
        widest = max((len(row.cells) for row in top[first:] if not row.comment), default=None)
        labels, first = _with_units_row(text.rows, place)
        if top[place].comment:
            labels = labels[:widest]  # a comment may go on after the names
            if text.separator.isspace() and _spells_tum(labels):
                labels = list(TUM_LABELS)
    elif first == len(top):
        raise InputError("it is no file that handsar knows, and no table of poses: there is no row of numbers")
    elif first and _is_unknown_header(top[first - 1], top[first]):
        labels = top[first - 1].cells
    repeated = [row.cells for row in text.rows[max(first - 2, 0) : first]]  # joined files repeat their header
    rows = [row for row in text.rows[first:] if not row.comment and row.cells not in repeated]
    if text.separator == " " and rows and len(rows[0].cells) != len(labels or ()):
        rows = list(map(_with_whole_date, rows))
    blanks = [""] * (rows[0].width if rows else 0)
    table = Table(labels or blanks, rows, text.separator, remarks=text_of(top[:place]))
    return _with_implied_units(table) if labels else name_columns(table)


def _with_implied_units(table: Table) -> Table:
    """Only a format's own header implies units."""
    labels = tuple(label.lower() for label in table.labels if label)
    for name, known in (("TUM", TUM_LABELS), ("Stray Scanner", _STRAY_LABELS)):
        if labels[: len(known)] == known:
            return replace(table, format=name, length_unit="m", time_unit="s")
    if "prsrx" in map(plain_name, labels):
        return replace(table, format="EuRoC", length_unit="m", time_unit="ns")
    return as_ros_table(table) or table


def _holds_values(row: Row) -> bool:
    values = row.numbers + sum(map(is_clock_time, row.cells))
    return not row.comment and values >= max(2, sum(map(bool, row.cells)) * 0.6)


def _is_unknown_header(row: Row, values: Row) -> bool:
    fits = not row.numbers and sum(map(bool, row.cells)) == values.width
    return fits and (not row.comment or any(cell.lower() in ("w", "qw") for cell in row.cells))


def _with_whole_date(row: Row) -> Row:
    """Between spaces, a date and its time of day fall into two cells."""
    for place in range(min(len(row.cells) - 1, 2)):
        if ":" in row.cells[place + 1] and is_clock_time(whole := " ".join(row.cells[place : place + 2])):
            return row._replace(cells=[*row.cells[:place], whole, *row.cells[place + 2 :]])
    return row


def _spells_tum(labels: list[str]) -> bool:
    """Programs that write TUM files word the comment freely, as in `# t x y z qx qy qz qw`."""
    plain = not any(split_unit(label)[1] for label in labels)
    return plain and list(map(role_of, labels)) == list(map(role_of, TUM_LABELS))


def _check_only_titles(rows: list[Row], header: Row) -> None:
    if values := [row for row in rows if not row.comment and row.numbers == sum(map(bool, row.cells))]:
        raise InputError(f"line {values[0].line} holds numbers, but the header comes only on line {header.line}")


def _with_units_row(rows: list[Row], place: int) -> tuple[list[str], int]:
    """The labels, joined with the units if those have a row of their own, and where the values begin."""
    labels = list(rows[place].cells)
    cells = [cell for row in rows[place + 1 : place + 2] if not row.numbers for cell in row.cells[: len(labels)]]
    units = {column: canonical_unit(cell.strip("()[]")) for column, cell in enumerate(cells)}
    units = {column: unit for column, unit in units.items() if unit in LENGTH.units | TIME.units | ANGLE.units}
    if len(units) < 2:
        return labels, place + 1
    for column, unit in units.items():
        if (named := split_unit(labels[column])[1]) is None:
            labels[column] += f" [{unit}]"
        elif named != unit:
            raise InputError(f"line {rows[place + 1].line} says {unit} under {labels[column]!r}")
    return labels, place + 2
