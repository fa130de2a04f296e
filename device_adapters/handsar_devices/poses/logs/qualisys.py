"""A TSV export from Qualisys Track Manager: a setting on each line, then a row for each frame."""

import re

from handsar_devices.errors import InputError
from handsar_devices.files.tables.numbers import is_number
from handsar_devices.files.tables.rows import Rows
from handsar_devices.poses.bodies import of_one_owner
from handsar_devices.poses.hints import PoseHints
from handsar_devices.poses.table import Table, stated_rate_hz

_HEADER_ROWS = 200
_BODY_PARTS = ["X", "Y", "Z", "Roll", "Pitch", "Yaw", "Residual", *(f"Rot[{n}]" for n in range(9))]


def read_qualisys(text: Rows, hints: PoseHints) -> Table | None:
    """The angles are passed over: QTM lets its user define them, but not the matrix."""
    top = text.rows[:_HEADER_ROWS]
    settings = {row.cell(0).upper(): [cell for cell in row.cells[1:] if cell] for row in top}
    names = settings.get("BODY_NAMES") or settings.get("MARKER_NAMES")
    if not names or "NO_OF_FRAMES" not in settings:
        return None
    markers = [] if "BODY_NAMES" in settings else names
    parts = _BODY_PARTS[:3] if markers else _BODY_PARTS
    first = next((place for place, row in enumerate(top) if is_number(row.cell(0)) and not row.comment), len(top))
    rows = [row for row in text.rows[first:] if not row.comment]
    # An empty column may follow each body.
    filled = sorted({column for row in rows for column, cell in enumerate(row.cells) if cell})
    heads = [cell for cell in top[first - 1].cells if cell]
    if len(heads) == len(filled) and any(re.search(r"\bX$", head, re.IGNORECASE) for head in heads):
        lead = next(place for place, head in enumerate(heads) if re.search(r"\bX$", head, re.IGNORECASE))
        leading = heads[:lead]
    else:
        lead = len(filled) - len(names) * len(parts)
        leading = ["Frame", "Time"][: max(lead, 0)]
    if lead != len(leading) or len(filled) - lead != len(names) * len(parts):
        raise InputError(
            f"this Qualisys export has {len(filled)} columns of values, which do not make {len(parts)} for each of "
            f"{', '.join(names):.200}; name the columns with --pose-columns"
        )
    labels = [""] * (filled[-1] + 1)
    for column, label in zip(filled, leading + parts * len(names), strict=True):
        labels[column] = label
    owners = {column: names[place // len(parts)] for place, column in enumerate(filled[lead:])}
    rate_hz = stated_rate_hz("".join(settings.get("FREQUENCY", [])[:1]))
    table = Table(
        labels,
        rows,
        text.separator,
        "Qualisys",
        length_unit="mm",
        time_unit="s",
        matrix_order="columns",
        rate_hz=rate_hz,
        first_frame=1,
    )
    return of_one_owner(table, owners, markers, hints.body)
