"""Which column of a pose table holds what, in which unit and convention."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from handsar_devices.errors import InputError
from handsar_devices.model.units import LENGTH, UnstatedError, split_unit
from handsar_devices.poses.hints import PoseHints
from handsar_devices.poses.names import COUNTERS, position_groups, role_of
from handsar_devices.poses.orientation import Orientation, find_angles, find_orientation
from handsar_devices.poses.rotations import Convention, convention_of
from handsar_devices.poses.table import Table
from handsar_devices.poses.times import Clock, find_clock, time_columns

Answer = TypeVar("Answer")

_LISTED_COLUMNS = 60
_LEFT_HANDED = re.compile(r"\b(unity(3d)?|unreal|left.?handed)\b")


@dataclass(frozen=True)
class PoseColumns:
    """Column numbers, and what takes their values to metres, seconds and quaternions."""

    position: dict[int, float]  # x, y and, unless the table is planar, z
    orientation: Orientation | None
    convention: Convention | None
    clock: Clock | None
    file: int | None
    left_handed: bool
    possible_angles: list[int]  # where no orientation was found


def find_columns(table: Table, hints: PoseHints) -> PoseColumns:
    """All that the table leaves open is asked for at once."""
    axes = _named_position(table)
    taken = {*axes, *time_columns(table)}
    free = {
        column: label
        for column, label in table.offered.items()
        if column not in taken and role_of(label) not in ("frame", "file") and label.lower() not in COUNTERS
    }
    found = find_orientation(table, free, hints)
    axes = axes or list(found.position if found else ())
    # A table without z is planar, unless some other column may be z under a name that we do not know.
    if not axes or (len(axes) < 3 and any(free[n] for n in free if not found or n not in found.columns)):
        missing = next(axis for axis in "xyz" if axis not in map(role_of, table.labels) or axis == "z")
        raise InputError(
            f"there is no {missing} column among {str(table.labels)[1:-1]:.200}; "
            f"name one like {missing}_mm, or name the columns with --pose-columns"
        )
    questions: list[str] = []

    def asking(answer: Callable[[], Answer]) -> Answer | None:
        try:
            return answer()
        except UnstatedError as error:
            questions.append(str(error))
            return None

    left_handed = asking(lambda: _is_left_handed(table, axes, found, hints))
    position = asking(lambda: {axis: _length_factor(table, axis, found, hints) for axis in axes})
    clock = asking(lambda: find_clock(table, hints))
    convention = asking(lambda: convention_of(found, table, hints)) if found else None
    if questions or position is None:
        raise UnstatedError(". Also, ".join(questions))
    file = next((column for column, label in table.offered.items() if role_of(label) == "file"), None)
    spare = None if found or hints.euler_order else find_angles(table, free, "xyz")
    return PoseColumns(position, found, convention, clock, file, bool(left_handed), spare.columns if spare else [])


def describe_columns(table: Table, columns: PoseColumns, also_used: list[int]) -> dict[str, str]:
    used = {*columns.position, *also_used, *(columns.clock.columns if columns.clock else ())}
    if found := columns.orientation:
        used |= {*found.columns, *found.padding}
    unused = [n for n in range(len(table.labels)) if n not in used and (table.labels[n] or table.sampled_cells(n))]
    names = list(dict.fromkeys(map(table.name, unused)))
    more = f" and {len(names) - _LISTED_COLUMNS} more" if len(names) > _LISTED_COLUMNS else ""
    units = ", ".join(dict.fromkeys(map(LENGTH.unit_of, columns.position.values())))
    untimed = f"none; in the order of {table.names(also_used) or 'the rows'}"
    return {
        "position from": f"{table.names(columns.position)}, in {units}{'; z is 0' * (len(columns.position) < 3)}",
        "orientation from": columns.convention.description if columns.convention else "none: it is taken not to turn",
        "time from": columns.clock.description if columns.clock else untimed,
        "not used": ", ".join(name[:60] for name in names[:_LISTED_COLUMNS]) + more or "none",
    }


def _named_position(table: Table) -> list[int]:
    axes: dict[str, int] = {}
    for column, label in table.offered.items():
        if (role := role_of(label)) in ("x", "y", "z") and axes.setdefault(role, column) != column:
            raise InputError(
                f"both {table.name(axes[role])!r} and {table.name(column)!r} could be the {role} column; "
                "remove one, or name the columns with --pose-columns"
            )
    if {"x", "y"} <= axes.keys():
        return [axes[axis] for axis in sorted(axes)]
    return next(iter(position_groups(table.offered).values()), [])


def _length_factor(table: Table, column: int, found: Orientation | None, hints: PoseHints) -> float:
    label = table.labels[column]
    if not label or (found and column in found.position and split_unit(label)[1] not in LENGTH.units):
        label = "the matrix's shift"
    return LENGTH.factor(label, hints.length_unit, "--pose-unit", table.length_unit)


def _is_left_handed(table: Table, axes: list[int], found: Orientation | None, hints: PoseHints) -> bool:
    """Numbers cannot show it, so it is asked for where the names are those that Unity's scripts write."""
    if hints.handedness:
        return hints.handedness == "left"
    position, turn = table.labels[axes[0]], table.labels[found.columns[0]] if found else ""
    unitless = split_unit(position)[1] is None
    like_unity = re.search(r"pos(ition)?[ ._]?x$" if unitless else r"(?-i:[Pp]os(ition)?X)", position, re.IGNORECASE)
    named = like_unity and re.search(r"(rot(ation)?|euler(angles)?)[ ._]?[xw]", turn, re.IGNORECASE)
    if (named and table.format.startswith("table")) or _LEFT_HANDED.search(table.remarks.lower()):
        raise UnstatedError(
            "this looks like a log of Unity or a like engine, whose frame is left-handed and would mirror the image; "
            "give --handedness left, or --handedness right if its frame is right-handed"
        )
    return False
