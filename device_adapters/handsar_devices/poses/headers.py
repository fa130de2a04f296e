"""Finding the header of a pose table, or doing without one."""

from handsar_devices.errors import InputError
from handsar_devices.files.tables.rows import Row, Rows
from handsar_devices.model.units import LENGTH, TIME, canonical_unit, split_unit
from handsar_devices.poses.columns import TUM_LABELS, PoseColumns, PoseHints, find_columns, names_a_position, role_of

_MAX_PREAMBLE_ROWS = 200
_UNNAMED = {3: ["x", "y", "z"], 8: ["time", "x", "y", "z", "q1", "q2", "q3", "q4"]}


def read_header(table: Rows, hints: PoseHints) -> tuple[PoseColumns, list[Row]]:
    """The meaning of the columns, and the rows of values."""
    top = table.rows[:_MAX_PREAMBLE_ROWS]
    first = next((place for place, row in enumerate(top) if _holds_values(row)), len(top))
    # Of several lines that look like a header, the nearest to the values is it; and a comment yields to a real one.
    headers = [place for place, row in enumerate(top) if names_a_position(row.cells) and not row.numbers]
    above = sorted((place for place in headers if place < first), key=lambda place: (not top[place].comment, place))
    if hints.columns:
        labels = [label.strip() for label in hints.columns.split(",")]
    elif above or headers:
        place = above[-1] if above else headers[0]
        if not above:
            _check_only_titles(top[first:place], top[place])
        widest = max((len(row.cells) for row in top[first:] if not row.comment), default=None)
        labels, first = _with_units_row(table.rows, place)
        if top[place].comment:
            labels = labels[:widest]  # a comment may go on after the names
            if table.separator.isspace() and _spells_tum(labels):
                labels = list(TUM_LABELS)
    elif first < len(top):
        labels = _labels_without_header(top[: first + 1], table.separator)
    else:
        raise InputError("it holds no table of poses: there is no row of numbers")
    repeated = [row.cells for row in table.rows[max(first - 2, 0) : first]]  # joined files repeat their header
    rows = [row for row in table.rows[first:] if not row.comment and row.cells not in repeated]
    return find_columns(labels, hints), rows


def _holds_values(row: Row) -> bool:
    return not row.comment and row.numbers >= max(2, sum(map(bool, row.cells)) * 0.6)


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
    units = {column: unit for column, unit in units.items() if unit in LENGTH.units | TIME.units}
    if len(units) < 2:
        return labels, place + 1
    for column, unit in units.items():
        if (named := split_unit(labels[column])[1]) is None:
            labels[column] += f" [{unit}]"
        elif named != unit:
            raise InputError(f"line {rows[place + 1].line} says {unit} under {labels[column]!r}")
    return labels, place + 2


def _labels_without_header(rows: list[Row], separator: str) -> list[str]:
    """`rows` end with the first row of values."""
    width = max(place for place, cell in enumerate(rows[-1].cells) if cell) + 1
    named = [row for row in rows[-2:-1] if not row.numbers and sum(map(bool, row.cells)) == width]
    if named and (not named[0].comment or any(cell.lower() in ("w", "qw") for cell in named[0].cells)):
        return named[0].cells  # a header that we do not understand, which is then reported
    if width == len(TUM_LABELS) and separator.isspace():
        return list(TUM_LABELS)
    if width in _UNNAMED:
        return _UNNAMED[width]
    raise InputError(
        f"no header names its {width} columns; add one like t_s,x_mm,y_mm,z_mm,qx,qy,qz,qw, "
        "or name them with --pose-columns"
    )
