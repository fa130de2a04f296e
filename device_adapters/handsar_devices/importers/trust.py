"""Which instants of a recorded track can be imaged together, and what to tell of the rest."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from handsar_devices.model.arrays import Floats, Ints
from handsar_devices.poses.jumps import Frame, Steps
from handsar_devices.poses.track import JUMP, PoseTrack, TrackLimits

_TOLD_TURN_DEG = 5.0


def judge_track(track: PoseTrack, instants_s: Floats, limits: TrackLimits) -> tuple[NDArray[np.str_], list[str]]:
    """For each instant "" or why its pose is not to be trusted, and the warnings."""
    # A tracker's orientation is noisy. A constant one is a gantry's, which may truly rest or fly back.
    if not np.ptp(track.quaternion_xyzw, axis=0).any():
        return _judge_gantry(track, instants_s, replace(limits, frozen_after_s=math.inf))
    steps, wanted = track.steps(limits), track.step_of(instants_s)
    frame = steps.main_frame(wanted)
    faults = track.faults(instants_s, replace(limits, max_speed_m_s=math.inf, max_turn_deg_s=math.inf))
    faults = np.where((faults == "") & ~frame.kept[wanted], JUMP, faults)
    return faults, _tell_of_frame(track.t_s, steps, frame, wanted)


def _judge_gantry(track: PoseTrack, instants_s: Floats, limits: TrackLimits) -> tuple[NDArray[np.str_], list[str]]:
    first_s, last_s = instants_s.min(), instants_s.max()
    lasting_s = [
        jump.start_s for jump in track.jumps(limits) if jump.lasting and first_s < jump.end_s and jump.start_s < last_s
    ]
    sentences = [
        f"The poses jump at {t_s:.3f} s and do not come back; later rows may not fit the same image. "
        f"If the scanner did pass {limits.max_speed_m_s:g} m/s, raise --max-speed."
        for t_s in lasting_s[:1]
    ]
    return track.faults(instants_s, limits), sentences


def _tell_of_frame(t_s: Floats, steps: Steps, frame: Frame, wanted: Ints) -> list[str]:
    sentences = []
    during = np.zeros(len(frame.kept), bool)
    during[wanted.min() : wanted.max() + 1] = True
    if frame.after is not None and steps.is_swap(frame.after):
        sentences.append(
            f"{_describe(t_s, steps, frame.after)}, as when a tracker swaps markers. The later orientation is used, "
            "and no row that has the earlier; if that was the true one, the antennas are misplaced."
        )
    elif frame.after is not None and wanted.min() <= frame.after:
        sentences.append(f"{_describe(t_s, steps, frame.after)} and settle there; earlier rows are left out.")
    if frame.until is not None and frame.until <= wanted.max():
        broken = steps.too_fast[steps.run_of(frame.until)].any(axis=0)
        options = [f"{option} inf" for option, was in zip(("--max-speed", "--max-turn"), broken, strict=True) if was]
        sentences.append(
            f"{_describe(t_s, steps, frame.until)} and do not come back; later rows are left out, as they do not fit "
            f"the same image. If the scanner did move so, give {' '.join(options)}."
        )
    turn_deg = steps.turn_deg * (frame.kept & during & steps.sudden_turns())
    if turn_deg.max() > _TOLD_TURN_DEG:
        sentences.append(
            f"The orientation jumps by {turn_deg.max():.1f} degrees at {t_s[turn_deg.argmax()]:.3f} s. That is taken "
            f"for the tracker's noise, and the rows are kept; it moves an antenna by "
            f"{100 * math.radians(turn_deg.max()):.0f} mm for each 100 mm from the body's origin."
        )
    return sentences


def _describe(t_s: Floats, steps: Steps, step: int) -> str:
    shift_m, turn_deg = steps.size_of(step)
    return f"The poses jump at {t_s[step]:.3f} s by {1e3 * shift_m:.0f} mm and {turn_deg:.0f} degrees"
