"""A CSV export from Vicon's Tracker or Nexus: sections, each with a title, a rate, names, quantities and units."""

from itertools import takewhile

from handsar_devices.files.tables.numbers import is_number
from handsar_devices.files.tables.rows import Rows
from handsar_devices.poses.bodies import of_one_owner
from handsar_devices.poses.hints import PoseHints
from handsar_devices.poses.table import Table, stated_rate_hz

_BODY_PARTS = ("RX", "RY", "RZ", "RW", "TX", "TY", "TZ")
_MARKER_PARTS = ("X", "Y", "Z")


def read_vicon(text: Rows, hints: PoseHints) -> Table | None:
    rows = text.rows
    starts = [place for place, row in enumerate(rows[:-1]) if place >= 2 and row.cell(1).lower() == "sub frame"]
    # Force plates and joints come in sections of their own, and before the bodies.
    sections = [place for part in ("TX", "X") for place in starts if part in map(str.upper, rows[place].cells)]
    if not sections:
        return None
    wanted = (hints.body or "").lower()
    place = next((n for n in sections if wanted and wanted in map(str.lower, rows[n - 1].cells)), sections[0])
    names, parts, units = rows[place - 1 : place + 2]
    rate = next((row.cell(0) for row in rows[:place][::-1][:5] if is_number(row.cell(0)) and not row.cell(1)), "")
    has_units = not is_number(units.cell(0))
    labels, owners, derived, name = list(parts.cells), {}, {}, ""
    for column, part in enumerate(parts.cells[2:], 2):
        name = names.cell(column).removeprefix("Global Angle ").removeprefix("(Quaternion) ") or name
        if has_units and units.cell(column):
            labels[column] += f" [{units.cell(column)}]"
        if part.upper() in _BODY_PARTS + _MARKER_PARTS:
            owners[column] = name
        elif part:
            derived[column] = f"{name} {part}"
    markers = {name for column, name in owners.items() if parts.cell(column).upper() in _MARKER_PARTS}
    below = (row for row in rows[place + 1 + has_units :] if not row.comment)
    values = list(takewhile(lambda row: is_number(row.cell(0)) or row.cell(1), below))  # up to the next title
    rate_hz = stated_rate_hz(rate)
    others = [f"Its section at line {rows[other].line} is not used." for other in starts if other != place]
    table = Table(
        labels,
        values,
        text.separator,
        "Vicon",
        set_aside=derived,
        rate_hz=rate_hz,
        first_frame=1,
        notes=tuple(others),
    )
    # Tracker calls an object `probe:probe`.
    whole = [name for name in dict.fromkeys(owners.values()) if name.lower().endswith(f":{wanted}")]
    return of_one_owner(table, owners, markers, whole[0] if wanted and len(whole) == 1 else hints.body)
