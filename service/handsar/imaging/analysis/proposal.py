"""A region for a scan that has none, closed in on what coarse images show."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from handsar.imaging.analysis.behind_wall import sight_behind, upright
from handsar.imaging.analysis.echo_ranges import RangeProfile, moving_part, range_profile
from handsar.imaging.analysis.face import with_face
from handsar.imaging.analysis.sighting import Sighting, sight_ahead, sight_inside
from handsar.imaging.analysis.survey import sampled_region
from handsar.imaging.aperture.sampling import nearest_ranges_m, unambiguous_range_m
from handsar.imaging.aperture.shape import Frame, enclosure_m, fit_frame, some_of
from handsar_devices.model.arrays import Floats, as_positions
from handsar_devices.model.band_parts import joined
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan
from handsar_devices.model.wall import Wall

_SURVEYED_ROWS = 8192
_MAX_VOXELS = 2**22
_LEAST_AXIS_VOXELS = 32
_VOXELS_PER_CELL = 2.0  # twice Nyquist, which a magnitude needs, so that a peak between voxels still shows
_LEAST_SHEET_WAVELENGTHS = 2.0
_EARLY_SLANT_DEG = 25.0
_ALIKE_DB = 1.0
_LISTED_DB, _RIVAL_DB = -20.0, -6.0  # of echoes outside the region, against the loudest within
_MOST_LISTED = 4
_HOW_TO_GIVE_ONE = "with --region, as in 'x_mm=50:250:161 y_mm=0:170:137 z_mm=322', or in the scan's settings"


class Proposal(NamedTuple):
    """`bright_m` are the strongest echoes' places, shape (n, 3).

    `notes` are sentences for the user, and `warnings` are those of them that put the image in doubt.
    """

    region: Region
    bright_m: Floats
    is_guess: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def propose_region(scan: Scan, facing: ArrayLike | None = None) -> Region:
    """A box that holds the strong echoes which the aperture can resolve, with voxels fine enough for them.

    `facing` is the direction in which the scanner looks. Without it, the side of the aperture that focuses better
    is taken, and for a flat aperture, whose two sides are alike, the side of the positive world axis.
    Behind a wall the region is turned so that its z is the depth below the face, and before a slanted aperture so that
    its z is the distance from that.
    """
    return propose(scan, facing).region


def propose(scan: Scan, facing: ArrayLike | None = None, *, still_growing: bool = False) -> Proposal:
    """For an aperture that is `still_growing`, the region has room and voxels for what it is likely to become."""
    look = None if facing is None else as_positions("facing", facing, 1)[0]
    look = look / np.linalg.norm(look) if look is not None and look.any() else None
    if (scan := with_face(scan, look)).wall is not None:
        return _propose_behind(scan, scan.wall, still_growing)
    rows = np.random.default_rng(0).permutation(scan.rows)[:_SURVEYED_ROWS]
    moving = scan.replace(samples=moving_part(scan))
    changing = moving.select(rows)
    # Only a whole band tells ranges apart.
    profile = range_profile(joined(moving if changing.samples.any() else scan))
    places_m = (scan.tx_m + scan.receivers_m) / 2
    wavelength_m = scan.wave_speed_m_s / scan.frequencies_hz.mean()

    frame, is_sheet = fit_frame(places_m, look, _LEAST_SHEET_WAVELENGTHS * wavelength_m)
    corners_m = enclosure_m(np.concatenate([scan.tx_m, scan.receivers_m]))
    sightings = [] if corners_m is None else [sight_inside(changing, corners_m)]
    # A flat ring may as well look along its axis, and two passes at different heights make a flat tube.
    if corners_m is None or sightings[0].doubt or (size_m := np.ptp(corners_m, axis=0)).min() < size_m.max() / 3:
        sightings.append(sight_ahead(changing, frame, is_sheet, profile, either_side=look is None))
    sighting = sightings[-1 if sightings[-1].peak > sightings[0].peak * 10 ** (_ALIKE_DB / 20) else 0]
    is_inside = corners_m is not None and sighting is sightings[0]

    antennas_m = some_of(np.hstack([scan.tx_m, scan.receivers_m]))
    if still_growing and not is_inside:
        sighting, antennas_m = _with_room(sighting, places_m, antennas_m, is_sheet)
    # The first few strokes of a hand lean this way and that.
    is_turned = sighting.frame.slant_deg > (_EARLY_SLANT_DEG if still_growing else 0)
    region = _region(scan, sighting, antennas_m, sighting.frame if is_turned else Frame(np.zeros(3), np.eye(3)))
    guess, (others, rival_db) = _guess_note(sighting), _other_ranges(None if is_inside else profile, region, antennas_m)
    warnings = guess + others if rival_db > _RIVAL_DB else guess
    return Proposal(region, sighting.frame.to_world(sighting.bright_m), bool(guess), guess + others, warnings)


def _propose_behind(scan: Scan, wall: Wall, still_growing: bool) -> Proposal:
    (sighting, is_sheet), antennas_m = sight_behind(scan, wall), some_of(np.hstack([scan.tx_m, scan.receivers_m]))
    if still_growing:
        sighting, antennas_m = _with_room(sighting, (scan.tx_m + scan.receivers_m) / 2, antennas_m, is_sheet)
    at_m = np.append(sighting.box_m.mean(axis=0)[:2], max(sighting.bright_m[:, 2].min(), 0.1 * sighting.box_m[1, 2]))
    region, guess = (
        _sampled(scan, sighting.frame, antennas_m, sighting.box_m, at_m, upright(wall)),
        _guess_note(sighting),
    )
    return Proposal(region, sighting.frame.to_world(sighting.bright_m), bool(guess), guess, guess)


def _with_room(sighting: Sighting, places_m: Floats, antennas_m: Floats, is_sheet: bool) -> tuple[Sighting, Floats]:
    shift_m = _coming_shift_m(sighting.frame.to_local(places_m), is_sheet)
    box_m = sighting.box_m + np.sort([0 * shift_m, shift_m], axis=0)
    coming_m = antennas_m + np.tile(shift_m @ sighting.frame.axes, 2)
    return sighting._replace(box_m=box_m), np.concatenate([antennas_m, coming_m])


def _coming_shift_m(places_m: Floats, is_sheet: bool) -> Floats:
    """How much further the scanner is likely to go: until a sheet is square, and at least as far again."""
    early_m, late_m = (half_m[:, :2].mean(axis=0) for half_m in np.array_split(np.repeat(places_m, 2, axis=0), 2))
    size_m, shift_m = np.ptp(places_m[:, :2], axis=0), np.zeros(3)
    axis = np.argmax(np.abs(late_m - early_m) / (size_m + 1e-12)) if is_sheet else 0
    shift_m[axis] = np.sign(late_m - early_m)[axis] * max(size_m.max() - size_m[axis], size_m[axis])
    return shift_m


def _region(scan: Scan, sighting: Sighting, antennas_m: Floats, frame: Frame) -> Region:
    """The box in this frame, which gets one slice along any axis in which it is all but flat."""
    box_m, turns_per_m = sighting.box_m.copy(), scan.frequencies_hz / scan.wave_speed_m_s
    repeat_m = unambiguous_range_m(turns_per_m) or np.inf
    while True:
        corners_m = frame.to_local(sighting.frame.to_world(np.array(list(itertools.product(*box_m.T)))))
        ends_m = np.array([corners_m.min(axis=0), corners_m.max(axis=0)])
        is_flat = np.ptp(ends_m, axis=0) < 0.02 * np.ptp(ends_m, axis=0).max()
        ends_m[:, is_flat] = ends_m.mean(axis=0)[is_flat]
        # Give up margins, but never an echo, to stay within the unambiguous range.
        margins_m = box_m - [sighting.bright_m.min(axis=0), sighting.bright_m.max(axis=0)]
        farthest_m = nearest_ranges_m(frame.to_world(np.array(list(itertools.product(*ends_m.T)))), antennas_m).max()
        if farthest_m <= repeat_m or np.abs(margins_m).max() < 1 / turns_per_m.max():
            break
        box_m -= 0.1 * margins_m
    nearest_m = sighting.frame.to_world(np.append(box_m.mean(axis=0)[:2], sighting.bright_m[:, 2].min()))
    return _sampled(scan, frame, antennas_m, ends_m, frame.to_local(nearest_m))


def _sampled(
    scan: Scan, frame: Frame, antennas_m: Floats, ends_m: Floats, at_m: Floats, wall: Wall | None = None
) -> Region:
    """The antennas are in the world, and the rest in the frame."""
    local_m, turns_per_m = frame.to_local(antennas_m.reshape(-1, 3)), scan.frequencies_hz / scan.wave_speed_m_s
    is_section = wall is not None and not np.ptp(ends_m, axis=0).all()  # cheap, and depths are read from it
    box = sampled_region(
        local_m, turns_per_m, ends_m, at_m, _VOXELS_PER_CELL * (1 + is_section), _LEAST_AXIS_VOXELS, _MAX_VOXELS, wall
    )
    return Region(box.min_m, box.max_m, box.shape, frame.axes, frame.origin_m)


def _guess_note(sighting: Sighting) -> tuple[str, ...]:
    if sighting.doubt is None:
        return ()
    return (f"The region is a guess, because {sighting.doubt}. Give the right one {_HOW_TO_GIVE_ONE}.",)


def _other_ranges(profile: RangeProfile | None, region: Region, antennas_m: Floats) -> tuple[tuple[str, ...], float]:
    """A note on the echoes that the region leaves out, if any, and the level of the loudest."""
    if profile is None:
        return (), -np.inf
    places_m = (antennas_m[:, :3] + antennas_m[:, 3:]) / 2
    near_m = region.distances_m(places_m).min()
    far_m = np.linalg.norm(region.corners_m - places_m.mean(axis=0), axis=1).max()
    ranges_m, powers = profile.peaks()
    held = profile.greatest(near_m, far_m)
    # The first cells hold the antenna's own leakage, and so do the last, by aliasing.
    is_clear = np.minimum(ranges_m, profile.ranges_m[-1] - ranges_m) > 2 * profile.cell_m
    is_outside = is_clear & ((ranges_m < near_m) | (ranges_m > far_m))
    others = np.flatnonzero(is_outside & (powers > held * 10 ** (_LISTED_DB / 10)))
    if not (held and len(others)):
        return (), -np.inf
    levels_db = 10 * np.log10(powers / held + 1e-30)
    listed = np.sort(others[np.argsort(-powers[others])[:_MOST_LISTED]])
    echoes = ", ".join(f"{ranges_m[at]:.3g} m ({levels_db[at]:+z.0f} dB)" for at in listed)
    where = f"{'ranges' if len(listed) > 1 else 'a range'} of {echoes}"
    note = f"The proposed region leaves out echoes at {where}. To see them, give a region {_HOW_TO_GIVE_ONE}."
    return (note,), float(levels_db[listed].max())
