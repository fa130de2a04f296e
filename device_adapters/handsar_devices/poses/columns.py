"""Which column of a pose table holds what, in which unit."""

import re
from dataclasses import dataclass

from handsar_devices.errors import InputError
from handsar_devices.model.units import LENGTH, TIME, UnstatedError, split_unit

TUM_LABELS = ("timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw")
COUNTERS = ("chirp", "frame", "index")

# Matched against a label without its unit, case and punctuation. `rs`, `rsr` and `rsw` are EuRoC's frames.
_ROLES = {
    "time": "t|ts|time|times|timestamp|stamp|elapsed|elapsedtime",
    "file": "file|filename|path",
    **{axis: f"(t|p|pos|position|translation|prsr)?{axis}|{axis}(pos|position)" for axis in "xyz"},
    **{f"q{part}": f"(q|quat|quaternion|orientation|qrs){part}" for part in "xyzw01234"},
}
_ANGLES = re.compile("roll|pitch|yaw|heading|(r|rot|rotation|euler|angle)[xyzw]")


@dataclass(frozen=True)
class PoseHints:
    """What the user says of a pose file that the file does not say itself."""

    length_unit: str | None = None
    time_unit: str | None = None
    quaternion_order: str | None = None
    body: str | None = None
    columns: str | None = None  # names for the columns, joined by commas, instead of any header
    ignore_times: bool = False


@dataclass(frozen=True)
class PoseColumns:
    """Column numbers, and the factors that take their values to metres and seconds."""

    format: str
    labels: list[str]
    position: list[tuple[int, float]]  # x, y and, unless the table is planar, z
    quaternion_xyzw: list[int]
    time: tuple[int, float] | None
    file: int | None = None


def role_of(label: str) -> str | None:
    name = split_unit(label)[0]
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, name)), None)


def names_a_position(labels: list[str]) -> bool:
    return {"x", "y"} <= set(map(role_of, labels))


def find_columns(labels: list[str], hints: PoseHints) -> PoseColumns:
    """Understand a header. Only TUM's and EuRoC's own headers imply units."""
    roles = _roles(labels)
    if tuple(label.lower() for label in labels if label)[: len(TUM_LABELS)] == TUM_LABELS:
        name, length_unit, time_unit = "TUM", "m", "s"
    elif split_unit(labels[roles["x"]])[0] == "prsrx":
        name, length_unit, time_unit = "EuRoC", "m", "ns"
    else:
        name, length_unit, time_unit = "table", None, None
    axes = [roles[axis] for axis in "xyz" if axis in roles]
    position = [(axis, LENGTH.factor(labels[axis], hints.length_unit, "--pose-unit", length_unit)) for axis in axes]
    time = None
    if "time" in roles and not hints.ignore_times:
        time = roles["time"], TIME.factor(labels[roles["time"]], hints.time_unit, "--pose-time-unit", time_unit)
    return PoseColumns(name, labels, position, _quaternion(labels, roles, hints), time, roles.get("file"))


def _roles(labels: list[str]) -> dict[str, int]:
    roles: dict[str, int] = {}
    unknown = []
    for column, label in enumerate(labels):
        if (role := role_of(label)) is None:
            unknown += [label] if label and label.lower() not in COUNTERS else []
        elif roles.setdefault(role, column) != column:
            raise InputError(
                f"both {labels[roles[role]]!r} and {label!r} could be the {role} column; "
                "remove one, or name the columns with --pose-columns"
            )
    # A table without z is planar, unless some other column may be z under a name that we do not know.
    if missing := [axis for axis in ("xyz" if unknown else "xy") if axis not in roles]:
        raise InputError(
            f"there is no {missing[0]} column among {str(labels)[1:-1]:.200}; "
            f"name one like {missing[0]}_mm, or name the columns with --pose-columns"
        )
    return roles


def _quaternion(labels: list[str], roles: dict[str, int], hints: PoseHints) -> list[int]:
    parts = "".join(sorted(role[1] for role in roles if role.startswith("q")))
    columns = [roles[f"q{part}"] for part in parts]
    if not parts:
        if angles := [label for label in labels if _ANGLES.fullmatch(re.sub("(deg|rad)$", "", split_unit(label)[0]))]:
            raise InputError(
                f"{angles[0]!r} gives the orientation as angles, whose convention a table does not state; "
                "give a quaternion as qx, qy, qz, qw, or remove the angles if the scanner does not turn"
            )
        return []
    if parts == "wxyz":
        order = "wxyz"
        in_file = "".join(part for _, part in sorted(zip(columns, parts, strict=True)))
        if hints.quaternion_order not in (None, in_file):
            raise InputError(
                f"the quaternion's columns are in the order {in_file}, but --quaternion-order says "
                f"{hints.quaternion_order}; leave the option out, or rename them with --pose-columns"
            )
    elif parts not in ("0123", "1234"):
        raise InputError(f"a quaternion needs the columns qx, qy, qz and qw, not {[labels[n] for n in columns]}")
    elif hints.quaternion_order in ("xyzw", "wxyz"):
        order = hints.quaternion_order
    else:
        raise UnstatedError(
            f"the quaternion's order is not stated: w may be {labels[columns[0]]!r} or {labels[columns[3]]!r}; "
            "name the columns qx, qy, qz and qw, or give --quaternion-order (xyzw, wxyz)"
        )
    return [columns[order.index(part)] for part in "xyzw"]
