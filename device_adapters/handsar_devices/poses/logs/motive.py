"""A CSV export from OptiTrack's Motive: settings, then rows of types, names and quantities."""

from itertools import pairwise

from handsar_devices.errors import InputError
from handsar_devices.files.tables.rows import Row, Rows
from handsar_devices.poses.bodies import of_one_owner
from handsar_devices.poses.hints import PoseHints
from handsar_devices.poses.names import plain_name
from handsar_devices.poses.table import Table, stated_rate_hz

_HEADER_ROWS = 20
_KINDS = ("rigidbody", "marker", "rigidbodymarker")


def read_motive(text: Rows, hints: PoseHints) -> Table | None:
    top = text.rows[:_HEADER_ROWS]
    words = {plain_name(cell) for row in top if row.numbers < len(row.cells) / 2 for cell in row.cells}
    if not ({"rigidbody", "frame", "position"} <= words or {"formatversion", "lengthunits"} <= words):
        return None
    last = next((n for n, row in enumerate(top) if "frame" in map(plain_name, row.cells[:2])), 0)
    header = top[: last + 1]
    settings = {plain_name(key): value for row in header for key, value in pairwise(row.cells)}
    labels, owners, markers = _columns(header, settings.get("lengthunits"))
    if not owners:
        raise InputError("this Motive export holds no rigid body; export with Rigid Bodies and the header turned on")
    repeated = [row.cells for row in header]
    rows = [row for row in text.rows[last + 1 :] if not row.comment and row.cells not in repeated]
    rate_hz = stated_rate_hz(settings.get("exportframerate", ""))
    table = Table(labels, rows, text.separator, "Motive", time_unit="s", angle_unit="deg", rate_hz=rate_hz)
    table = of_one_owner(table, owners, markers, hints.body)
    names = [plain_name(label) for label in table.offered.values()]
    if names.count("positionx") > 1:
        raise InputError("two rigid bodies or markers have one name; rename one in Motive")
    if "rotationx" in names and "rotationw" not in names and settings.get("rotationtype", "q").lower().startswith("q"):
        raise InputError("its rotation lacks a W; export with Rotation Type set to Quaternion")
    return table


def _columns(header: list[Row], unit: str | None) -> tuple[list[str], dict[int, str], set[str]]:
    """The labels, whose each column is, and which of those are markers."""

    def place_of(*words: str) -> int | None:
        return next((n for n in range(len(header))[::-1] if {*words} & {*map(plain_name, header[n].cells)}), None)

    labels = list(header[-1].cells)
    kinds, quantities = place_of(*_KINDS), place_of("position", "rotation")
    if kinds is None or quantities is None:
        return labels, {}, set()
    below_kinds = header[min(kinds + 1, quantities)]  # older exports do not label the row of names
    names = next((row for row in header if "name" in map(plain_name, row.cells[:3])), below_kinds)
    owners, markers = {}, set()
    for column, part in enumerate(labels):
        kind, quantity = plain_name(header[kinds].cell(column)), header[quantities].cell(column)
        if not quantity or plain_name(part) in ("frame", "time"):
            continue
        labels[column] = f"{quantity} {part}".strip()
        if unit and quantity.lower() == "position":
            labels[column] += f" [{unit}]"
        name = names.cell(column)
        owners[column] = name if kind in ("rigidbody", "marker") else f"{name} ({header[kinds].cell(column)})"
        if kind != "rigidbody":
            markers.add(owners[column])
    return labels, owners, markers
