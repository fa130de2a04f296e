"""Quaternions, matrices and angles as unit quaternions, under the convention that the file or its user states."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats, Ints
from handsar_devices.model.units import ANGLE, UnstatedError
from handsar_devices.poses.hints import PoseHints
from handsar_devices.poses.orientation import Orientation
from handsar_devices.poses.table import Table

_TOLERANCE = 0.05
_RARE = 0.02  # up to this share of spoilt rows are a tracker's slips; more mean that the columns are something else
_ORDERS = (
    "--euler-order: capitals turn about the body's moving axes (ZYX is yaw, pitch, roll, and a KUKA's A, B, C), small "
    "letters about the world's fixed axes (xyz is a FANUC's W, P, R), rotvec is a rotation vector (Universal Robots, "
    "Vicon's helical), and none leaves the columns out"
)


class Convention(NamedTuple):
    description: str
    read: Callable[[Floats, Ints], Floats]  # from the columns' values and their lines; NaN where there is no pose


def convention_of(found: Orientation, table: Table, hints: PoseHints) -> Convention:
    return {"quaternion": _quaternion, "matrix": _matrix, "angles": _angles}[found.kind](found, table, hints)


def unit_quaternions(quaternions: Floats, lines: Ints, place: str = "line") -> Floats:
    """All zeros, which some trackers write while they see nothing, become NaN."""
    with np.errstate(over="ignore"):
        lengths = np.linalg.norm(quaternions, axis=1)
    lengths[lengths == 0] = np.nan
    if (wrong := np.flatnonzero(np.abs(lengths - 1) > _TOLERANCE)).size > _RARE * len(lines):
        raise InputError(f"{place} {lines[wrong[0]]}: the quaternion's length is {lengths[wrong[0]]:.4g}, not 1")
    lengths[wrong] = np.nan
    return quaternions / lengths[:, None]


def _quaternion(found: Orientation, table: Table, hints: PoseHints) -> Convention:
    if found.order and hints.quaternion_order not in (None, found.order):
        raise InputError(
            f"the quaternion's columns are in the order {found.order}, but --quaternion-order says "
            f"{hints.quaternion_order}; leave the option out, or rename them with --pose-columns"
        )
    order = found.order or hints.quaternion_order
    if order is None:
        first, *_, last = map(table.name, found.columns)
        raise UnstatedError(
            f"{table.names(found.columns)} are a quaternion whose order is not stated: w may be {first!r} or {last!r}; "
            "give --quaternion-order (xyzw, wxyz)"
        )
    places = [order.index(part) for part in "xyzw"]
    return Convention(
        f"{table.names(found.columns)}: a quaternion, {order}",
        lambda values, lines: unit_quaternions(values[:, places], lines),
    )


def _matrix(found: Orientation, table: Table, hints: PoseHints) -> Convention:
    whole = bool(found.order and found.position)  # where its shift lies shows a transform's order
    if whole and hints.matrix_order not in (None, found.order):
        raise InputError(f"the matrix's numbers fit only by {found.order}; leave --matrix-order out")
    order = hints.matrix_order or found.order or table.matrix_order or _remarked_order(table.remarks)
    if order is None:
        raise UnstatedError(
            f"{table.names(found.columns)} are a rotation matrix, which may be written row after row or column after "
            "column; give --matrix-order (rows, columns)"
        )

    def read(values: Floats, lines: Ints) -> Floats:
        matrices = values.reshape(-1, 3, 3)
        return _from_matrices(matrices if whole or order == "rows" else matrices.transpose(0, 2, 1), lines)

    size = "4 x 4" if found.padding else "3 x 4" if whole else "3 x 3"
    return Convention(f"{table.names(sorted(found.columns))}: a {size} matrix, by {order}", read)


def _remarked_order(remarks: str) -> str | None:
    said = set(map("".join, re.findall(r"\bby (row|col)|\b(row|col)(?:umn)?.?(?:major|wise)", remarks.lower())))
    return {"row": "rows", "col": "columns"}[said.pop()] if len(said) == 1 else None


def _from_matrices(matrices: Floats, lines: Ints) -> Floats:
    given = ~np.isnan(matrices).any(axis=(1, 2)) & matrices.any(axis=(1, 2))
    matrices = np.clip(np.nan_to_num(matrices), -2, 2)
    rigid = np.abs(matrices @ matrices.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2)) < _TOLERANCE
    good = given & rigid & (np.linalg.det(matrices) > 0)
    if (wrong := np.flatnonzero(given & ~good)).size > _RARE * len(lines):
        fault = "mirrors" if rigid[wrong[0]] else "scales or shears"
        raise InputError(f"line {lines[wrong[0]]}: the matrix is no rotation: it {fault}")
    quaternions = np.full((len(lines), 4), np.nan)
    quaternions[good] = Rotation.from_matrix(matrices[good]).as_quat()
    return quaternions


def _angles(found: Orientation, table: Table, hints: PoseHints) -> Convention:
    names, order = table.names(found.columns), hints.euler_order
    try:
        factors = [
            ANGLE.factor(table.labels[column], hints.angle_unit, "--angle-unit", table.angle_unit)
            for column in found.columns
        ]
    except UnstatedError:
        if order:
            raise
        raise UnstatedError(
            f"{names} give the orientation as angles, whose unit and order are not stated; give --angle-unit (deg, "
            f"rad), and {_ORDERS}"
        ) from None
    if order is None:
        raise UnstatedError(f"{names} give the orientation as angles, whose order is not stated; give {_ORDERS}")
    axes, columns = _in_turn(found, order, names)

    def read(values: Floats, _lines: Ints) -> Floats:
        angles = (values * factors)[:, [found.columns.index(column) for column in columns]]
        good = (np.abs(angles) < 1e6).all(axis=1)
        quaternions = np.full((len(angles), 4), np.nan)
        turns = Rotation.from_rotvec(angles[good]) if axes == "rotvec" else Rotation.from_euler(axes, angles[good])
        quaternions[good] = turns.as_quat()
        return quaternions

    unit = "rad" if factors[0] == 1 else "deg"
    if axes == "rotvec":
        return Convention(f"{table.names(columns)}: a rotation vector, in {unit}", read)
    turns = ", then ".join(f"{table.name(n)} about {axis.lower()}" for n, axis in zip(columns, axes, strict=True))
    return Convention(f"{turns}: the {'moving' if axes.isupper() else 'fixed'} axes, in {unit}", read)


def _in_turn(found: Orientation, order: str, names: str) -> tuple[str, list[int]]:
    """The axes and their columns, in the order of turning. Columns that name their axes may stand in any order."""
    count = len(found.columns)
    if order == "rotvec" and count == 3:
        return order, [found.columns[(found.order or "xyz").index(axis)] for axis in "xyz"]
    if not re.fullmatch("[xyz]{1,3}|[XYZ]{1,3}", order) or re.search(r"(.)\1", order):
        raise InputError(f"{order!r:.20} is no order for {names}; give {_ORDERS}")
    if found.order is None or count == len(order) == 1:
        axes, columns = order, found.columns
    else:
        axes = "".join(axis for axis in order if axis.lower() in found.order)
        columns = [found.columns[found.order.index(axis.lower())] for axis in axes]
    if not len(axes) == len({*columns}) == count:
        raise InputError(f"--euler-order {order} does not give one axis to each of {names}")
    return axes, columns
