"""The header of a CSV export from OptiTrack's Motive: settings, then rows of types, names and quantities."""

from itertools import pairwise, zip_longest

from handsar_devices.errors import InputError
from handsar_devices.files.tables.rows import Row
from handsar_devices.model.units import LENGTH, UnstatedError, split_unit
from handsar_devices.poses.columns import PoseColumns, PoseHints

_HEADER_ROWS = 20

Body = dict[tuple[str, str], int]  # the column of each ("position", "x") and so on


def is_motive(rows: list[Row]) -> bool:
    words = {_plain(cell) for row in rows[:_HEADER_ROWS] for cell in row.cells}
    return {"rigidbody", "frame", "position"} <= words or {"formatversion", "lengthunits"} <= words


def read_motive_header(rows: list[Row], hints: PoseHints) -> tuple[PoseColumns, list[Row]]:
    """The columns of one rigid body, and the rows of values."""
    last = next((n for n, row in enumerate(rows[:_HEADER_ROWS]) if "frame" in map(_plain, row.cells[:2])), 0)
    header = rows[: last + 1]
    settings = {_plain(key): value for row in header for key, value in pairwise(row.cells)}
    name, body = _choose(_bodies(header), hints.body)
    axes = [body.get(("position", axis), -1) for axis in "xyz"]
    quaternion = [body.get(("rotation", part), -1) for part in "xyzw"]
    if -1 in axes + quaternion:
        raise InputError(f"{name!r} lacks a position or a quaternion; export with Rotation Type set to Quaternion")
    labels = list(header[-1].cells)
    for (quantity, part), column in body.items():
        labels[column] = f"{quantity} {part}"
    unit = settings.get("lengthunits")
    factor = LENGTH.factor(f"position [{unit}]" if unit else "position", hints.length_unit, "--pose-unit")
    times = [] if hints.ignore_times else [n for n, label in enumerate(labels) if _plain(label) == "time"]
    time = (times[0], 1.0) if times else None
    columns = PoseColumns(f"Motive, rigid body {name!r}", labels, [(axis, factor) for axis in axes], quaternion, time)
    repeated = [row.cells for row in header]
    return columns, [row for row in rows[last + 1 :] if not row.comment and row.cells not in repeated]


def _bodies(header: list[Row]) -> dict[str, Body]:
    def row_with(*words: str) -> list[str]:
        return next((row.cells for row in header[::-1] if set(words) & set(map(_plain, row.cells))), [])

    names = next((row.cells for row in header if "name" in map(_plain, row.cells[:3])), [])
    stacked = zip_longest(row_with("rigidbody"), names, row_with("position", "rotation"), fillvalue="")
    bodies: dict[str, Body] = {}
    for column, ((kind, name, quantity), part) in enumerate(zip(stacked, header[-1].cells, strict=False)):
        key = _plain(quantity), _plain(part)
        if _plain(kind) != "rigidbody" or key[0] not in ("position", "rotation"):
            continue
        if bodies.setdefault(name, {}).setdefault(key, column) != column:
            raise InputError(f"two rigid bodies are named {name!r}; rename one in Motive")
    return bodies


def _choose(bodies: dict[str, Body], wanted: str | None) -> tuple[str, Body]:
    if not bodies:
        raise InputError("this Motive export holds no rigid body; export with Rigid Bodies and the header turned on")
    fitting = [wanted] if wanted in bodies else [n for n in bodies if wanted is None or n.lower() == wanted.lower()]
    if len(fitting) != 1:
        problem = "it holds several rigid bodies" if wanted is None else f"it holds no rigid body {wanted!r}"
        raise UnstatedError(f"{problem}; give --body with one of {', '.join(map(repr, bodies)):.300}")
    return fitting[0], bodies[fitting[0]]


def _plain(cell: str) -> str:
    return split_unit(cell)[0]
