"""Whether a TI capture has the size that its configuration and its poses call for, and if not, why."""

from dataclasses import replace

from handsar_devices.errors import InputError
from handsar_devices.importers.job import ImportJob
from handsar_devices.model.arrays import Samples
from handsar_devices.radars.ti.config import Config
from handsar_devices.radars.ti.diagnosis import restarts_midway
from handsar_devices.radars.ti.raw_files import Capture

_MISSING: dict[float, str] = {2: "half", 4: "three quarters of"}  # by how many times too small the capture is
_CHECK_LANES = "check the lanes: the card must record as many as the radar sends, with every receiver on"


def count_frames(job: ImportJob, capture: Capture, config: Config, surveyed: Samples, trim: bool) -> int:
    """`surveyed` are some of the capture's chirps."""
    frames, extra = divmod(capture.size, config.frame_bytes)
    asked_bytes = config.frames * config.frame_bytes
    sizes = f"capture holds {capture.size} bytes, and the configuration gives frames of {config.describe_frame()}"
    if surveyed.size and restarts_midway(surveyed):
        raise InputError(
            f"exactly half the bytes are missing from each chirp, so {_CHECK_LANES}. Otherwise the chirps had "
            f"{config.profile.samples // 2} samples, or real ones. The {sizes}"
        )
    other_lanes, other_layout = (2, "two-lane") if config.lanes == 4 else (4, "four-lane")
    if asked_bytes != capture.size == config.frames * replace(config, lanes=other_lanes).frame_bytes and not trim:
        raise InputError(
            f"the {sizes}: that is the size of its {config.frames} frames on {other_lanes} lanes, not {config.lanes}. "
            f"Check the lanes; if the card recorded {other_lanes}, give --layout {other_layout}"
        )
    if (missing := _MISSING.get(asked_bytes / capture.size)) and not (trim and frames):
        raise InputError(
            f"exactly {missing} the bytes are missing, so {_CHECK_LANES}. The {sizes}, and asks for {config.frames}"
            + ". Only if the run was stopped just there, add --trim" * bool(frames)
        )
    if not frames:
        raise InputError(f"the {sizes}: not even one frame. Is this the configuration that it was made with?")
    if extra and not trim:
        stopped = not asked_bytes or capture.size < asked_bytes + config.frame_bytes
        raise InputError(
            f"the {sizes}: that is {frames} frames and {extra} bytes more. Check that the configuration is the "
            "capture's own and that every file is named" + "; if it was only stopped in mid-frame, add --trim" * stopped
        )
    if extra:
        job.warnings.append(f"The last {extra} bytes are left out, as they make no whole frame.")
    if config.frames and frames != config.frames:
        job.warnings.append(
            f"The {sizes}: that is {frames} frames, but it asks for {config.frames} ({asked_bytes} bytes). "
            "Is it the capture's own?"
        )
    return frames


def explain_poses(poses: int, config: Config, frames: int) -> None:
    """Blame the capture where a list of poses does not fit it, and it is the likelier to be at fault."""
    per_frame = (config.chirps_per_frame, config.loops, 1)
    if frames == config.frames or any(poses == frames * count for count in per_frame):
        return
    if any(poses == config.frames * count for count in per_frame):
        raise InputError(
            f"the capture holds {frames} frames of {config.describe_frame()}, where the configuration and the {poses} "
            f"poses both call for {config.frames}; check that every file is named, and no other, and {_CHECK_LANES}"
        )
    if not config.frames and any(poses == 2 * frames * count for count in per_frame):
        raise InputError(
            f"for {poses} poses, exactly half the bytes are missing: the capture holds {frames} frames of "
            f"{config.describe_frame()}. If the poses are the capture's own, {_CHECK_LANES}"
        )
