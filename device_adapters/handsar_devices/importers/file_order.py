"""Which file belongs to which pose, where there is a file for each."""

import math
import re
from pathlib import Path, PureWindowsPath

import numpy as np

from handsar_devices.errors import InputError
from handsar_devices.files.ordering import Name, describe_order, doubt_order, read_names
from handsar_devices.importers.job import ImportJob
from handsar_devices.model.arrays import Floats, Ints
from handsar_devices.model.units import LENGTH
from handsar_devices.poses.files import PoseList
from handsar_devices.trackers.camera import STILL_SUFFIXES

_AXIS_LABEL = re.compile(r"(?:^|[^a-z]|pos|[cm]m)([xyz])(?:_?(?:pos|[cm]m))?[^a-z]*$")
_SAME_PLACE_M = 1e-6


def in_pose_order(job: ImportJob, paths: set[Path], poses: PoseList) -> list[Path]:
    """By a table's `file` column; else by the x, y and z in the names; else by the names' numbers, rising."""
    names = read_names(paths)
    ordered, how, doubt = [name.path for name in names], "by the numbers in the names", doubt_order(names)
    if poses.files is not None:
        ordered, how, doubt = _by_column(job, ordered, poses.files), "as the poses name them", None
    elif not doubt and len(names) == len(poses.position_m):
        numbers = np.array([name.numbers for name in names], float)
        axes = _named_axes(names[0], numbers)
        if axes and (order := _by_coordinates(numbers, axes, poses.position_m)) is not None:
            ordered = [ordered[file] for file in order]
            how = f"by the {' and '.join('xyz'[axis] for axis in axes.values())} in the names, to fit the poses"
        else:
            doubt = _doubt_fit(numbers, axes, poses)
    job.facts["order"] = f"{describe_order(ordered)} ({how})"
    if doubt:
        job.warnings.append(
            f"The order of the files is in doubt: {doubt}. They are taken as {describe_order(ordered)}; "
            "a table of poses with a `file` column sets another order."
        )
    return ordered


def _by_column(job: ImportJob, paths: list[Path], names: list[str]) -> list[Path]:
    by_name: dict[str, set[Path]] = {}
    for path in paths:
        for spelling in (path.name, path.stem, f"{path.parent.name}/{path.name}"):
            by_name.setdefault(spelling.lower(), set()).add(path)
    ordered: dict[Path, None] = {}
    for name in names:
        named = PureWindowsPath(name.lower())  # splits at either kind of slash
        fitting = by_name.get(f"{named.parent.name}/{named.name}") or by_name.get(named.name, set())
        if not fitting and named.suffix in STILL_SUFFIXES:  # a camera's table names a picture for each file
            fitting = by_name.get(named.stem, set())
        if len(fitting) != 1:
            raise InputError(
                f"the poses name the file {name[:80]!r}, which fits {len(fitting)} of the {len(paths)} files"
            )
        if (path := min(fitting)) in ordered:
            raise InputError(f"the poses name the file {name[:80]!r} twice")
        ordered[path] = None
    if unused := [path.name for path in paths if path not in ordered]:
        job.warnings.append(f"{len(unused)} of {len(paths)} files have no pose and are left out, first {unused[0]!r}.")
    return list(ordered)


def _named_axes(name: Name, numbers: Floats) -> dict[int, int]:
    """For each number that changes from name to name and follows an x, y or z: its place, and that axis."""
    labels = {int(place): _AXIS_LABEL.search(name.texts[place]) for place in np.flatnonzero(np.ptp(numbers, axis=0))}
    return {place: "xyz".index(label[1]) for place, label in labels.items() if label}


def _by_coordinates(numbers: Floats, axes: dict[int, int], places_m: Floats) -> list[int] | None:
    """The file for each pose, if the names' coordinates and the poses' make the same grid."""
    steps = [_steps(numbers[:, place], places_m[:, axis]) for place, axis in axes.items()]
    if None in steps:
        return None
    of_files, of_poses = (list(zip(*side, strict=True)) for side in zip(*filter(None, steps), strict=True))
    file_at = {cell: file for file, cell in enumerate(of_files)}
    if len(file_at) < len(of_files) or file_at.keys() != set(of_poses):
        return None
    return [file_at[cell] for cell in of_poses]


def _steps(named: Floats, along_m: Floats) -> tuple[Ints, Ints] | None:
    """Each file's and each pose's step along an axis.

    If the poses do not rise, it matters whether the names hold coordinates or count the steps. None if that is unclear.
    """
    values, of_files = np.unique(named, return_inverse=True)
    cells, first_visit, of_poses = np.unique(np.round(along_m / _SAME_PLACE_M), return_index=True, return_inverse=True)
    if len(cells) != len(values):
        return None
    units_m = np.array(list(LENGTH.units.values()))[:, None]
    are_coordinates = (np.abs(units_m * values - cells * _SAME_PLACE_M).max(axis=1) < _SAME_PLACE_M).any()
    are_counts = values[0] in (0, 1) and (np.diff(values) == 1).all()
    if (np.diff(first_visit) > 0).all() or (are_coordinates and not are_counts):
        return of_files, of_poses
    return (of_files, np.argsort(np.argsort(first_visit))[of_poses]) if are_counts and not are_coordinates else None


def _doubt_fit(numbers: Floats, axes: dict[int, int], poses: PoseList) -> str | None:
    counts = [count for column in numbers.T if (count := len(np.unique(column))) > 1]
    if axes and (len(counts) == 1 or counts[0] < len(numbers)):
        return f"the {' and '.join('xyz'[axis] for axis in axes.values())} in the names cannot be matched to the poses'"
    if len(counts) < 2:
        return None
    if poses.grid_shape and math.prod(counts) == len(numbers) and poses.grid_shape not in ((len(numbers),), (*counts,)):
        names, raster = (" x ".join(map(str, shape)) for shape in (counts, poses.grid_shape))
        return f"their numbers make a grid of {names}, the last running fastest, and the raster one of {raster}"
    return None
