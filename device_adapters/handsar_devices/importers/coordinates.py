"""Each row's place, from the coordinates that a file keeps beside its samples: single values, vectors or grids."""

import itertools
import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats

# Plain names place both antennas, and the others one of them.
COORDINATES = tuple(f"{end}{axis}" for end in ("", "tx_", "rx_") for axis in "xyz")

Shape = tuple[int, ...]
Order = Literal["C", "F"]


def row_places(
    coordinates: dict[str, Floats], shape: Shape, axes: Sequence[str], flat_order: Order
) -> tuple[Floats, Floats, dict[str, str]]:
    """The transmitters and the receivers, (rows, 3), and how each coordinate was laid over the rows.

    Parameters
    ----------
    coordinates : in metres, under names of `COORDINATES`. One that is missing is 0.
    shape : the samples', without frequency and without axes of length 1.
    axes : the coordinates that the user says run along them.
    flat_order : how the file's program flattens a grid.
    """
    arrays = {name: np.squeeze(values) for name, values in coordinates.items()}
    rows = math.prod(shape)
    vectors = {name: values for name, values in arrays.items() if values.ndim == 1 and len(values) != rows}
    shape, along = _vector_axes({name: len(values) for name, values in vectors.items()}, shape, axes)
    laid, how = {}, {}
    for name, values in arrays.items():
        if name in along:
            laid[name] = values.reshape([-1 if axis == along[name] else 1 for axis in range(len(shape))])
            how[name] = f"along the {_ordinal(along[name], len(shape))} axis"
        else:
            laid[name], how[name] = _as_grid(name, values, shape, flat_order)
    covered = np.broadcast_shapes((1,) * len(shape), *(values.shape for values in laid.values()))
    if bare := [length for length, given in zip(shape, covered, strict=True) if length != given]:
        raise InputError(
            f"apart from frequency the samples have shape {shape}, and no coordinate runs along the axis of "
            f"{bare[0]}; name it with --var {next((axis for axis in 'xyz' if axis not in laid), 'rx_x')}=NAME, or give "
            "--poses"
        )
    tx_m, rx_m = (
        np.stack([np.broadcast_to(laid.get(end + axis, laid.get(axis, 0.0)), shape).ravel() for axis in "xyz"], axis=1)
        for end in ("tx_", "rx_")
    )
    return tx_m, rx_m, how


def _vector_axes(lengths: dict[str, int], shape: Shape, axes: Sequence[str]) -> tuple[Shape, dict[str, int]]:
    """The rows' shape, unfolded if they are a flattened grid, and the axis along which each vector runs."""
    if not lengths:
        return shape, {}
    listed = ", ".join(f"{name} has {length} values" for name, length in lengths.items())
    misfit = f"apart from frequency the samples have shape {shape}, but {listed}"
    # A receiver's coordinate moves with the transmitter's, unless it has an axis to itself.
    leaders = list(lengths) if len(lengths) <= len(shape) else list({name[-1]: name for name in lengths}.values())
    if axes:
        if unknown := [name for name in axes if name not in lengths]:
            raise InputError(f"--axes names {unknown[0]!r:.40}, but the coordinate vectors are {', '.join(lengths)}")
        leaders = list(axes)
    fitting = [
        order
        for order in ([tuple(leaders)] if axes else itertools.permutations(leaders))
        if _fits([lengths[name] for name in order], shape)
    ]
    if len(fitting) > 1:
        choices = " or ".join(f"--axes {','.join(order)}" for order in fitting[:6])
        raise InputError(
            f"the samples' shape does not tell which coordinate runs along which axis ({listed}); name them from the "
            f"first axis, or the slowest, to the last: {choices}"
        )
    if fitting:
        shape, along = tuple(lengths[name] for name in fitting[0]), {name: n for n, name in enumerate(fitting[0])}
    elif axes:
        raise InputError(f"{misfit}, which does not fit --axes {','.join(axes)}")
    else:
        along = {}
    for name in lengths.keys() - along.keys():
        candidates = [axis for axis, length in enumerate(shape) if length == lengths[name]]
        twins = [axis for other, axis in along.items() if other[-1] == name[-1] and axis in candidates]
        if not candidates or (fitting and len(twins or candidates) > 1):
            raise InputError(misfit)
        along[name] = (twins or candidates)[0]
    return shape, along


def _fits(lengths: list[int], shape: Shape) -> bool:
    return tuple(lengths) == shape or (math.prod(lengths),) == shape


def _as_grid(name: str, values: Floats, shape: Shape, flat_order: Order) -> tuple[Floats, str]:
    if values.ndim == 0:
        return values, "for all rows"
    if values.shape == shape:
        return values, "for each row"
    if values.shape == shape[::-1]:
        return values.T, "transposed to fit the samples"
    if values.size == math.prod(shape) and 1 in (values.ndim, len(shape)):
        fastest = "first" if flat_order == "F" else "last"
        return values.reshape(shape, order=flat_order), f"reshaped with the {fastest} axis running fastest"
    raise InputError(f"apart from frequency the samples have shape {shape}, but {name} has {values.shape}")


def _ordinal(axis: int, count: int) -> str:
    return "last" if axis == count - 1 else "first" if axis == 0 else "middle"
