"""What a column's label says of it."""

import re
from functools import lru_cache

from handsar_devices.model.units import ANGLE, LENGTH, split_unit

TUM_LABELS = ("timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw")
COUNTERS = ("chirp", "frame", "index")
POSITION_WORDS = "t|p|pos|position|trans|translation|loc|location"

# Matched against a plain name. `rs` and `rsr` are EuRoC's frames.
_ROLES = {
    "time": "t|ts|time|times|timestamp|stamp|elapsed|elapsedtime",
    "frame": "(frame|sample)(s|no|nr|num|number|id|idx|index|count)?|seq|index",
    "file": "file|filename|path",
    **{axis: f"(t|p|pos|position|translation|prsr)?{axis}|{axis}(pos|position)" for axis in "xyz"},
    **{f"q{part}": f"(q|quat|quaternion|orientation|qrs){part}" for part in "xyzw"},
}
_SPREAD = re.compile("err|std|sigma|cov|var|bias|size|offset")
_NO_PLACE = re.compile(
    "vel|speed|acc|gyr|mag|grav|force|torque|twist|lin|ang|rot|eul|ori|att|quat|scale|normal|forward|^[vawqrdefgmn]$"
)

Group = dict[str, int]  # the column of each part, such as "x"


@lru_cache(4096)
def plain_name(label: str) -> str:
    """Without unit, case and punctuation. An index in brackets is no unit."""
    name = split_unit(re.sub(r"[(\[]([0-9, ]+)[)\]]", r"_\1", label))[0]
    return re.sub("real|scalar", "w", name)


@lru_cache(4096)
def role_of(label: str) -> str | None:
    if split_unit(label)[1] in ANGLE.units:
        return None
    name = plain_name(label)
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, name)), None)


def groups_of(labels: dict[int, str]) -> dict[str, Group]:
    """Labels that differ in one letter or digit, by what they share: `ori_x` and `ori_y` are parts of `ori`."""
    groups: dict[tuple[str, str], Group] = {}
    for column, label in labels.items():
        name = plain_name(label)
        for part in re.finditer("[xyzwijkrs0-9]", name):
            groups.setdefault((name[: part.start()], name[part.end() :]), {}).setdefault(part[0], column)
    return {"".join(around): group for around, group in groups.items() if len(group) >= 3}


def position_groups(labels: dict[int, str]) -> dict[str, list[int]]:
    """The x, y and z of whatever may be a place, as in `camera_x` or `t1`."""
    found = {}
    for stem, group in groups_of(labels).items():
        if {*"xyz"} <= group.keys() and not {*"w0"} & group.keys() and _may_be_place(stem, labels[group["x"]]):
            found[stem] = [group[axis] for axis in "xyz"]
        elif re.fullmatch(POSITION_WORDS, stem) and "".join(sorted(group)) in ("012", "123"):
            found[stem] = [group[part] for part in sorted(group)]
    return found


def matrix_groups(labels: dict[int, str]) -> dict[str, list[int]]:
    """Labels with a row and a column, as in `r11` or `M[0][3]`. Each matrix's columns are listed by its rows."""
    cells: dict[str, dict[str, int]] = {}
    for column, label in labels.items():
        if found := re.fullmatch(r"(\D*)([0-4]{2})|(.+)([xyz]{2})", plain_name(label)):
            cells.setdefault(found[1] or found[3] or "", {}).setdefault(found[2] or found[4], column)
    return {
        stem: [matrix[index] for index in sorted(matrix)]
        for stem, matrix in cells.items()
        if len(matrix) in (9, 12, 16) and len(matrix) == len({n[0] for n in matrix}) * len({n[1] for n in matrix})
    }


def names_a_position(labels: list[str]) -> bool:
    numbered = dict(enumerate(labels))
    return {"x", "y"} <= set(map(role_of, labels)) or bool(position_groups(numbered) or matrix_groups(numbered))


def _may_be_place(stem: str, label: str) -> bool:
    if re.search("(pos|position|translation|location)$", stem):
        return True
    return not _SPREAD.search(stem) and (split_unit(label)[1] in LENGTH.units or not _NO_PLACE.search(stem))
