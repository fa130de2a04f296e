"""Evenly spaced values described in words, as in `x_mm=0:200:101`: the first, the last and the count."""

import math
import re

from handsar_devices.errors import InputError
from handsar_devices.model.region import Region
from handsar_devices.model.units import LENGTH, split_unit

Span = tuple[float, float, int]

REGION_EXAMPLE = "x_mm=50:250:161 y_mm=0:170:137 z_mm=322"


def parse_span(text: str) -> Span:
    """`FIRST:LAST:COUNT`, or one value."""
    try:
        first, last, count = text.split(":") if ":" in text else (text, text, "1")
        span = float(first), float(last), int(count)
    except ValueError:
        span = math.nan, math.nan, 0
    if not math.isfinite(span[0] - span[1]) or not 1 <= span[2] < 2**53 or (span[2] == 1 and span[0] != span[1]):
        raise InputError(f"{text[:40]!r} must be one number, or FIRST:LAST:COUNT with a whole COUNT above 1")
    return span


def parse_axes(text: str, example: str) -> dict[str, Span]:
    """Spans in metres for some of x, y and z, in the order given."""
    spans: dict[str, Span] = {}
    for word in re.findall(r"[^\s,]+", text):
        label, _, values = word.partition("=")
        axis, unit = split_unit(label)
        if axis not in ("x", "y", "z") or axis in spans or unit not in LENGTH.units:
            raise InputError(f"cannot use {word[:40]!r}; name each axis once, with its unit, as in {example!r}")
        first, last, count = parse_span(values)
        spans[axis] = first * LENGTH.units[unit], last * LENGTH.units[unit], count
    return spans


def parse_region(text: str) -> Region:
    spans = parse_axes(text, REGION_EXAMPLE)
    if len(spans) != 3:
        raise InputError(f"a region needs x, y and z, as in {REGION_EXAMPLE!r}")
    return Region(*zip(spans["x"], spans["y"], spans["z"], strict=True))
