"""Which columns of a table hold the orientation: by their names, or else by their numbers."""

import re
from typing import Literal, NamedTuple

import numpy as np

from handsar_devices.errors import InputError
from handsar_devices.files.tables.numbers import rough_number
from handsar_devices.model.arrays import Floats
from handsar_devices.model.units import ANGLE, split_unit
from handsar_devices.poses.hints import PoseHints
from handsar_devices.poses.names import Group, groups_of, matrix_groups, plain_name, role_of
from handsar_devices.poses.table import Table

FITS = 0.02  # two decimals fit this well
_QUATERNION_STEM = re.compile("q|quat|quaternion|orientation|qrs")
_TURN_STEM = re.compile(".*(q|quat|quaternion|ori|orient|orientation|rot|rotation|att|attitude)")
_MATRIX_STEM = re.compile("r|rot|rotation|dcm|matrix|transform")
_ANGLE_STEM = re.compile("r|.*(rot|eul|ang|ori|att|rpy|theta|phi).*")
_NO_ANGLE = re.compile("vel|rate|speed|acc|angular|err|std|sigma|cov")
_NAMED_AXES = {"roll": "x", "pitch": "y", "yaw": "z", "heading": "z"}
_ANGLE_TRIPLES = (
    "a b c|w p r|r p y|o a t|u v w|alpha beta gamma|phi theta psi|omega phi kappa|azimuth elevation roll|pan tilt roll"
)
# Where a transform's rotation lies among its numbers, row after row; where its shift; and where 0, 0, 0, 1.
_TRANSFORMS: tuple[tuple[int, str, list[int], list[int], list[int]], ...] = (
    (16, "rows", [0, 1, 2, 4, 5, 6, 8, 9, 10], [3, 7, 11], [12, 13, 14, 15]),
    (16, "columns", [0, 4, 8, 1, 5, 9, 2, 6, 10], [12, 13, 14], [3, 7, 11, 15]),
    (12, "rows", [0, 1, 2, 4, 5, 6, 8, 9, 10], [3, 7, 11], []),
)


class Orientation(NamedTuple):
    """`order` is what the file shows of it: a quaternion's parts, a matrix's `rows` or `columns`, or angles' axes."""

    kind: Literal["quaternion", "matrix", "angles"]
    columns: list[int]
    order: str | None
    position: tuple[int, ...] = ()  # the shift that comes with a matrix
    padding: tuple[int, ...] = ()


def find_orientation(table: Table, free: dict[int, str], hints: PoseHints) -> Orientation | None:
    """Among the `free` columns. What needs no convention comes first."""
    found = _named_quaternion(table, free) or _named_matrix(table, free) or find_by_numbers(table, list(free))
    if found is None and {*"xyz"} <= (parts := groups_of(free).get("q", {})).keys():
        raise InputError(f"a quaternion needs the columns qx, qy, qz and qw, not only {table.names(parts.values())}")
    if found or hints.euler_order == "none":
        return found
    if hints.euler_order and not _angles(table, free, hints.euler_order):
        raise InputError("no columns are known to hold angles; name them rx, ry and rz with --pose-columns")
    return find_angles(table, free, hints.euler_order)


def find_by_numbers(table: Table, free: list[int]) -> Orientation | None:
    """Neighbouring columns that are orthonormal, or of unit length."""

    def runs(width: int, span: int) -> list[list[int]]:
        return [free[n : n + width] for n in range(len(free) - width + 1) if free[n + width - 1] - free[n] == span - 1]

    for width in (16, 12):
        if found := next(filter(None, (_transform(table, run) for run in runs(width, width))), None):
            return found
    for run in runs(9, 11):  # each of its rows ends with a coordinate that has a name
        if matrix_error(table.sample(run)) < FITS:
            return Orientation("matrix", run, "rows")
    for run in runs(9, 9):
        if matrix_error(table.sample(run)) < FITS:
            beside = [side for side in (range(run[0] - 3, run[0]), range(run[8] + 1, run[8] + 4)) if {*side} <= {*free}]
            return Orientation("matrix", run, None, tuple(beside[0]) if len(beside) == 1 else ())
    # Flags, of which one is set, have unit length too.
    errors = [(unit_error(sample), run) for run in runs(4, 4) if ((sample := table.sample(run)) % 1).any()]
    fitting = sorted((error, run) for error, run in errors if error < FITS)
    if len(fitting) > 1 and fitting[1][0] <= 10 * fitting[0][0] + 1e-7:
        raise _either(table, fitting[0][1], fitting[1][1])
    return Orientation("quaternion", fitting[0][1], None) if fitting else None


def unit_error(sample: Floats) -> float:
    return _usual(np.abs(np.linalg.norm(sample[sample.any(axis=1)], axis=1) - 1))


def matrix_error(sample: Floats) -> float:
    matrices = sample[sample.any(axis=1)].reshape(-1, 3, 3)
    return _usual(np.abs(matrices @ matrices.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2), initial=0))


def _usual(errors: Floats) -> float:
    return float(np.quantile(errors, 0.9)) if errors.size else np.inf


def _either(table: Table, one: list[int], other: list[int]) -> InputError:
    return InputError(
        f"both {table.names(one)} and {table.names(other)} could be the quaternion; remove one, or name the columns "
        "with --pose-columns"
    )


def _named_quaternion(table: Table, free: dict[int, str]) -> Orientation | None:
    roles = {role_of(label) or plain_name(label): column for column, label in free.items()}
    plain = {part: roles[name] for part in "xyzw" for name in (part, f"q{part}") if name in roles}
    if (found := _quaternion_of(plain)) and all(f"q{part}" in roles for part in "xyz"):
        if rival := [n for n, label in free.items() if role_of(label) == "qx" and n not in found.columns]:
            raise _either(table, rival, [plain["x"]])
        return found
    usual, other = [], []
    for stem, group in groups_of(free).items():
        if (found := _quaternion_of(group)) is None:
            continue
        if _QUATERNION_STEM.fullmatch(stem):
            usual.append(found)
        elif found.order and (_TURN_STEM.fullmatch(stem) or unit_error(table.sample(found.columns)) < FITS):
            other.append(found)
    if len(candidates := usual or other) > 1:
        raise _either(table, candidates[0].columns, candidates[1].columns)
    return candidates[0] if candidates else None


def _quaternion_of(group: Group) -> Orientation | None:
    if "".join(sorted(group)) in ("0123", "1234"):
        return Orientation("quaternion", [group[part] for part in sorted(group)], None)
    for vector, scalars in (("xyz", "w0rs"), ("ijk", "wr0s"), ("123", "w")):
        if {*vector} <= group.keys() and (scalar := next((part for part in scalars if part in group), None)):
            parts = sorted(zip((group[part] for part in vector + scalar), "xyzw", strict=True))
            return Orientation("quaternion", [column for column, _ in parts], "".join(part for _, part in parts))
    return None


def _named_matrix(table: Table, free: dict[int, str]) -> Orientation | None:
    for stem, columns in matrix_groups(free).items():
        if len(columns) == 9 and (_MATRIX_STEM.fullmatch(stem) or matrix_error(table.sample(columns)) < FITS):
            return Orientation("matrix", columns, "rows")
        if found := _transform(table, columns):
            return found
        if len(columns) == 12 and matrix_error(table.sample(columns[:9])) < FITS:
            return Orientation("matrix", columns[:9], None, tuple(columns[9:]))
        if _MATRIX_STEM.fullmatch(stem):
            raise InputError(f"{table.names(columns)} are no rigid transform: they scale or shear")
    return None


def _transform(table: Table, columns: list[int]) -> Orientation | None:
    for width, order, *places in _TRANSFORMS:
        if width == len(columns):
            turn, shift, padding = ([columns[place] for place in part] for part in places)
            padded = not padding or _usual(np.abs(table.sample(padding)[:, :3]).max(axis=1, initial=0)) < 1e-6
            if padded and matrix_error(table.sample(turn)) < FITS:
                return Orientation("matrix", turn, order, tuple(shift), tuple(padding))
    return None


def find_angles(table: Table, free: dict[int, str], order: str | None) -> Orientation | None:
    """With an `order`, the only numbers that are left will do under any names. Zeros turn nothing, in any order."""
    found = _angles(table, free, order)
    turning = found and any(rough_number(cell) != 0 for n in found.columns for cell in table.cells(n) if cell)
    return found if turning else None


def _angles(table: Table, free: dict[int, str], order: str | None) -> Orientation | None:
    free = {
        column: label
        for column, label in free.items()
        if not _NO_ANGLE.search(plain_name(label)) and not _holds_words(table, column)
    }
    names = {plain_name(label): column for column, label in free.items()}
    for stem, group in groups_of(free).items():
        if _ANGLE_STEM.fullmatch(stem) and "".join(sorted(group)) in ("xyz", "012", "123"):
            return Orientation("angles", [group[part] for part in sorted(group)], "xyz" if "x" in group else None)
    axes = {column: axis for name, column in names.items() if (axis := _axis_of(name))}
    if len(axes) != 3:
        for triple in map(str.split, _ANGLE_TRIPLES.split("|")):
            if {*triple} <= names.keys():
                return Orientation("angles", sorted(names[name] for name in triple), None)
        with_unit = [column for column, label in free.items() if split_unit(label)[1] in ANGLE.units]
        if len(with_unit) == 3:
            return Orientation("angles", with_unit, None)
    if len({*axes.values()}) < len(axes):
        raise InputError(f"{table.names(axes)} repeat an angle; remove some, or name the columns with --pose-columns")
    if axes:
        return Orientation("angles", list(axes), "".join(axes.values()))
    numeric = [column for column in free if table.sample([column]).size]
    return Orientation("angles", numeric, None) if order and len(numeric) == min(len(order), 3) else None


def _holds_words(table: Table, column: int) -> bool:
    cells = table.sampled_cells(column)
    return bool(cells) and not re.search("[0-9]", "".join(cells))


def _axis_of(name: str) -> str | None:
    if found := re.fullmatch("(?:r|rot|rotation|euler|angle)([xyz])", name):
        return found[1]
    found = re.fullmatch(".*?(roll|pitch|yaw|heading)(angle)?", name)
    return _NAMED_AXES[found[1]] if found else None
