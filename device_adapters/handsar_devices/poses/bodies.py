"""Choosing one body, where a file follows several, or only markers."""

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

from handsar_devices.errors import InputError
from handsar_devices.model.units import UnstatedError
from handsar_devices.poses.names import POSITION_WORDS, plain_name, position_groups, role_of
from handsar_devices.poses.orientation import find_by_numbers
from handsar_devices.poses.table import Table
from handsar_devices.poses.times import time_columns

_BODY_COLUMN = re.compile(".*childframeid|(rigid)?(body|object|tool|subject|tracker|device|sensor)(name|id)?|name|id")


def choose(names: Collection[str], wanted: str | None, kinds: str, option: str) -> str:
    """The only one, or the one that the user named, in any letter case."""
    fitting = [n for n in names if wanted in (None, n)] or [n for n in names if n.lower() == str(wanted).lower()]
    if len(fitting) != 1:
        problem = f"it holds several {kinds}" if wanted is None else f"none of its {kinds} is {wanted!r}"
        raise UnstatedError(f"{problem}; give {option} with one of {', '.join(map(repr, names)):.600}")
    return fitting[0]


def choose_body(bodies: Collection[str], markers: Collection[str], wanted: str | None) -> str:
    """A lone marker has no orientation, so it is followed only on request."""
    if wanted is not None and wanted.lower() in map(str.lower, markers) and wanted not in bodies:
        return choose(markers, wanted, "markers", "--body")
    if bodies:
        return choose(bodies, wanted, "rigid bodies", "--body")
    if not markers:
        raise InputError("it holds neither a rigid body nor a marker")
    raise UnstatedError(
        f"these are markers, with no rigid body: {', '.join(map(repr, markers)):.300}. Make a rigid body of them in "
        "the tracker's program, and export that; or, if the scanner does not turn, follow one marker with --body NAME"
    )


def of_one_owner(table: Table, owners: dict[int, str], markers: Collection[str], wanted: str | None) -> Table:
    """`owners` names the body or marker to which each column belongs."""
    names = dict.fromkeys(owners.values())
    name = choose_body([name for name in names if name not in markers], [n for n in names if n in markers], wanted)
    others = {column: owner for column, owner in owners.items() if owner != name}
    kind = "marker" if name in markers else "rigid body"
    return replace(table, format=f"{table.format}, {kind} {name!r}", set_aside=table.set_aside | others)


def of_one_body(table: Table, wanted: str | None) -> Table:
    """A plain table may have columns for each of several bodies, or a column that says whose each row is."""
    table = _columns_of_one(table, wanted)
    # Without times, rows that take turns may as well be one scanner's antennas.
    return _rows_of_one(table, wanted) if wanted or time_columns(table) else table


def _columns_of_one(table: Table, wanted: str | None) -> Table:
    labels = table.offered
    roles = [role_of(label) for label in labels.values()]
    if len(xs := [label for label in labels.values() if role_of(label) == "x"]) > 1 and len({*xs}) == 1:
        starts = [column for column in labels if [role_of(labels.get(column + n, "")) for n in range(3)] == [*"xyz"]]
        if len(starts) == len(xs) and not find_by_numbers(table, list(labels)):
            owners = {start + n: f"marker {number}" for number, start in enumerate(starts, 1) for n in range(3)}
            return of_one_owner(table, owners, set(owners.values()), wanted)
    groups = position_groups(labels)
    if "x" in roles or len(groups) < 2:
        return table
    names = [re.sub(f"(?<=.)(?:{POSITION_WORDS.removeprefix('t|p|')})$", "", stem) for stem in groups]
    owners = {}
    for column, label in labels.items():
        bare = re.sub("^[xyz](?=.)", "", plain_name(label))
        if fitting := [name for name in names if name in plain_name(label) or name in bare]:
            owners[column] = max(fitting, key=len)
    markers = [name for name in names if list(owners.values()).count(name) < 6]
    return of_one_owner(table, owners, markers, wanted and plain_name(wanted))


def _rows_of_one(table: Table, wanted: str | None) -> Table:
    for column, label in table.offered.items():
        if not _BODY_COLUMN.fullmatch(plain_name(label)):
            continue
        cells = table.cells(column)
        names = dict.fromkeys(cells)
        # Bodies take turns. Names of points, or of one line after another, do not come round again.
        if (wanted in names and len(names) > 1) or sum(a != b for a, b in pairwise(cells)) >= 2 * len(names):
            name = choose(names, wanted, "bodies", "--body")
            rows = [row for row, cell in zip(table.rows, cells, strict=True) if cell == name]
            note = f"{len(cells) - len(rows)} rows are of other bodies than {name!r}, and are passed over."
            return replace(table, rows=rows, format=f"{table.format}, body {name!r}", notes=(*table.notes, note))
    return table
