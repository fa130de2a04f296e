"""The record that travels with a scan and its images: what was measured when, what was lost and what was corrected."""

import contextlib
import json
import math
from dataclasses import asdict, dataclass, field, fields, replace
from datetime import UTC, datetime
from typing import Any

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.model.calibration import Calibration
from handsar_devices.model.losses import LISTED_REJECTIONS, Losses, Rejection

VERSION = 1
_MOST_REASONS = 64


@dataclass(frozen=True)
class Focus:
    """A correction that autofocus accepted. It is not `applied` in a recording, whose poses stay as measured."""

    correction_rms_m: float
    applied: bool = True


@dataclass(frozen=True)
class Provenance:
    """Whatever is not known is left empty.

    Attributes
    ----------
    measured : when the scan began, in UTC.
    options : the imaging settings that were last chosen for it, under the names of `Options`.
    calibration : what has been applied to the samples and places, as `Calibration.to_dict` gives it.
    clip_level : the real or imaginary part at which the radar's samples clip.
    """

    name: str = ""
    measured: datetime | None = None
    options: dict[str, Any] = field(default_factory=dict)
    losses: Losses = field(default_factory=Losses)
    calibration: dict[str, Any] | None = None
    autofocus: Focus | None = None
    clip_level: float | None = None

    @property
    def calibrated(self) -> bool:
        return self.calibration is not None

    @property
    def focused(self) -> bool:
        return self.autofocus is not None and self.autofocus.applied

    def after_calibration(self, further: Calibration) -> "Provenance":
        """With a calibration applied on top of any that was."""
        with contextlib.suppress(InputError):  # there was none, or one in an adapter's own form
            further = Calibration.from_dict(self.calibration).then(further)
        return replace(self, calibration=further.to_dict())

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as files and messages hold them."""
        return {"version": VERSION} | asdict(self) | {"measured": self.measured and self.measured.isoformat()}

    def to_json(self) -> str:
        """One line of ASCII, which every container can hold."""
        return json.dumps(self.to_dict())

    @classmethod
    def from_json(cls, text: str | bytes) -> "Provenance":
        try:
            values = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"the provenance is not JSON: {error}") from None
        return cls.from_dict(values)

    @classmethod
    def from_dict(cls, values: Any) -> "Provenance":
        """Checks every value, and ignores keys that it does not know."""
        if not isinstance(values, dict) or values.get("version") != VERSION:
            raise InputError(f"the provenance is not of version {VERSION}, which this handsar reads; upgrade handsar")
        try:
            measured, focus = _get(values, "measured", str), _get(values, "autofocus", dict)
            return cls(
                name=_text(values, "name"),
                measured=datetime.fromisoformat(measured).astimezone(UTC) if measured else None,
                options=_plain(values, "options") or {},
                losses=_losses(_get(values, "losses", dict) or {}),
                calibration=_plain(values, "calibration"),
                autofocus=Focus(_amount(focus, "correction_rms_m"), bool(focus.get("applied"))) if focus else None,
                clip_level=_amount(values, "clip_level") or None,
            )
        except (AttributeError, TypeError, ValueError, OverflowError, RecursionError) as error:
            raise InputError(f"the provenance is malformed: {str(error)[:200]}") from None


def _losses(values: dict[str, Any]) -> Losses:
    left_out = _get(values, "left_out", dict) or {}
    rejections = list(values.get("rejections") or ())[-LISTED_REJECTIONS:]
    counts: dict[str, Any] = {each.name: _count(values, each.name) for each in fields(Losses) if each.type is int}
    return Losses(
        **counts,
        expected=_count(values, "expected") or None,
        cut_short=_text(values, "cut_short"),
        rejections=tuple(Rejection(_count(each, "seq"), _text(each, "reason")) for each in rejections),
        left_out={_clean(reason): _count(left_out, reason) for reason in list(left_out)[:_MOST_REASONS]},
    )


def _get(values: dict[str, Any], key: str, *kinds: type) -> Any:
    if (value := values.get(key)) is not None and type(value) not in kinds:
        raise TypeError(f"{key} must be {kinds[0].__name__}, not {type(value).__name__}")
    return value


def _plain(values: dict[str, Any], key: str) -> Any:
    return json.loads(json.dumps(_get(values, key, dict), allow_nan=False))


def _text(values: dict[str, Any], key: str) -> str:
    return _clean(_get(values, key, str) or "")


def _clean(text: str) -> str:
    return text[: limits.MAX_TEXT_CHARACTERS].encode(errors="replace").decode()  # JSON can spell half a character


def _count(values: dict[str, Any], key: str) -> int:
    if not 0 <= (count := _get(values, key, int) or 0) < 2**53:
        raise ValueError(f"{key} must be a count, not {count}")
    return count


def _amount(values: dict[str, Any], key: str) -> float:
    if not 0 <= (amount := float(_get(values, key, float, int) or 0)) < math.inf:
        raise ValueError(f"{key} must be 0 or more, not {amount}")
    return amount
