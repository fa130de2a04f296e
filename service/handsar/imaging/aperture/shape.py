"""The shape of an aperture: a line, a sheet, or something that surrounds its scene."""

from typing import NamedTuple

import numpy as np

from handsar_devices.model.arrays import Floats
from handsar_devices.model.region import turn_towards

_MOST_PLACES = 4096
_STRIPS = 12
_SNAP_COSINE = np.cos(np.radians(10))
_LEAST_HOLLOW_SHARE = 0.4  # of the radius, between the centre and the nearest antenna
_LEAST_BOW = 0.1  # of an arc's length
_MOST_ONE_SIDED = 0.88  # the length of the mean direction to the antennas: an arc of 100 degrees


class Frame(NamedTuple):
    """Rows of `axes`: along the aperture, across it, and the way that it looks. `origin_m` is its middle."""

    origin_m: Floats
    axes: Floats

    def to_local(self, points_m: Floats) -> Floats:
        return (points_m - self.origin_m) @ self.axes.T

    def to_world(self, points_m: Floats) -> Floats:
        return points_m @ self.axes + self.origin_m

    @property
    def slant_deg(self) -> float:
        """How far its axes are from the world's, in whatever order."""
        return float(np.degrees(np.arccos(min(np.abs(self.axes).max(axis=1).min(), 1))))

    def turned_round(self) -> "Frame":
        return Frame(self.origin_m, self.axes * [[1], [-1], [-1]])


def some_of(places_m: Floats) -> Floats:
    """A bounded sample, drawn at random so that it does not beat with a raster."""
    return places_m[np.random.default_rng(0).permutation(len(places_m))[:_MOST_PLACES]]


def fit_frame(places_m: Floats, look: Floats | None, least_width_m: float) -> tuple[Frame, bool]:
    """The aperture's frame, and whether it is a sheet at least this wide. Without `look`, it faces a positive axis."""
    offsets_m = some_of(places_m) - places_m.mean(axis=0)
    thinnest, across, along = np.linalg.eigh(offsets_m.T @ offsets_m)[1].T
    is_sheet = _width_m(offsets_m @ along, offsets_m @ across) > least_width_m
    if is_sheet:
        normal = _snapped(thinnest)
        along = np.eye(3)[np.abs(normal).argmin()]
    else:
        along = _snapped(along) if offsets_m.any() else np.eye(3)[0]
        # A line cannot tell one side from another.
        normal = next(way for way in (look, *np.eye(3)[::-1]) if way is not None and abs(way @ along) < 0.8)
        normal = _snapped(_square_to(normal, along))
    along = _square_to(along, normal)
    normal = normal * (-1 if (normal[np.abs(normal).argmax()] if look is None else normal @ look) < 0 else 1)
    is_slanted_sheet = is_sheet and np.count_nonzero(normal) > 1
    axes = turn_towards(normal) if is_slanted_sheet else np.array([along, np.cross(normal, along), normal])
    local_m = places_m @ axes.T
    return Frame((local_m.min(axis=0) + local_m.max(axis=0)) / 2 @ axes, axes), is_sheet


def enclosure_m(antennas_m: Floats) -> Floats | None:
    """Two corners of the space that these antennas stand round, as in a ring, an arc or a bowl; else None."""
    some_m = some_of(antennas_m)
    low_m, high_m, middle_m = antennas_m.min(axis=0), antennas_m.max(axis=0), some_m.mean(axis=0)
    size_m, offsets_m = (high_m - low_m).max(), some_m - middle_m
    variances_m2, columns = np.linalg.eigh(offsets_m.T @ offsets_m)
    if variances_m2[1] <= _LEAST_BOW**2 * variances_m2[2]:
        return None
    directions = columns.T
    # A sphere, or a cylinder about any of the principal axes.
    spans = [directions, *(np.delete(directions, axis, axis=0) for axis in range(3))]
    _, radius_m, centre_m, span = min((_fit_sphere(offsets_m, span) for span in spans), key=lambda fit: fit[0])
    outward_m = (offsets_m - centre_m) @ span.T
    radii_m = np.linalg.norm(outward_m, axis=1)
    if radii_m.min() <= _LEAST_HOLLOW_SHARE * radius_m or not radius_m < size_m or radii_m.std() > radius_m / 5:
        return None
    if np.linalg.norm(np.mean(outward_m / radii_m[:, None], axis=0)) > _MOST_ONE_SIDED:
        return None
    is_bowl = len(span) == 3 and variances_m2[0] > 0.1 * variances_m2[2]
    reach_m = 0.8 * radius_m * np.linalg.norm(span, axis=0)
    half_m = np.where(
        high_m - low_m < 0.02 * size_m, 0, np.where(reach_m > 0.1 * radius_m, reach_m, (high_m - low_m) / 2)
    )
    corners_m = middle_m + centre_m + np.array([-half_m, half_m])
    # Beyond a bowl's rim, the echoes of what it holds show a second time.
    return np.clip(corners_m, low_m - 0.1 * radius_m, high_m + 0.1 * radius_m) if is_bowl else corners_m


def _fit_sphere(offsets_m: Floats, span: Floats) -> tuple[float, float, Floats, Floats]:
    """The misfit, radius and centre of a sphere in the space that the rows of `span` span."""
    flat_m = offsets_m @ span.T
    terms = np.column_stack([2 * flat_m, np.ones(len(flat_m))])
    centre_m = np.linalg.lstsq(terms, np.sum(flat_m**2, axis=1), rcond=1e-6)[0][:-1]
    radii_m = np.linalg.norm(flat_m - centre_m, axis=1)
    return float(radii_m.std()), float(radii_m.mean()), centre_m @ span, span


def _width_m(along_m: Floats, across_m: Floats) -> float:
    """How wide the aperture is at a usual place along it. A stroke that wanders or bends has no width."""
    widths_m = []
    for strip in np.array_split(np.argsort(along_m), min(_STRIPS, len(along_m) // 8 + 1)):
        trend = np.column_stack([along_m[strip] - along_m[strip].mean(), np.ones(len(strip))])
        widths_m.append(np.ptp(across_m[strip] - trend @ np.linalg.lstsq(trend, across_m[strip], rcond=None)[0]))
    width_m = float(np.median(widths_m))
    return width_m if width_m > np.ptp(across_m) / 4 else 0.0


def _snapped(direction: Floats) -> Floats:
    nearest = np.abs(direction).argmax()
    return np.eye(3)[nearest] if abs(direction[nearest]) > _SNAP_COSINE else direction


def _square_to(direction: Floats, other: Floats) -> Floats:
    rest = direction - other * (direction @ other)
    return rest / np.linalg.norm(rest)
