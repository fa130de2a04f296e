"""Units as people write them in the names of columns and variables."""

import math
import re
import unicodedata
from dataclasses import dataclass

from handsar_devices.errors import InputError


class UnstatedError(InputError):
    """A sound file leaves open something that is never guessed. The message names the option that settles it."""


@dataclass(frozen=True)
class Quantity:
    """A kind of measurement, and the SI value of each of its units."""

    name: str
    units: dict[str, float]

    def factor(self, label: str, stated: str | None, option: str, implied: str | None = None) -> float:
        """What takes the values under `label` to SI units.

        The unit is the one in the label, or else the one `stated` with `option`, or else the one that the file's
        format `implied`. It is never guessed from the values.
        """
        named = split_unit(label)[1]
        given = None if stated is None else canonical_unit(stated)
        if named and given and named != given:
            raise InputError(f"{label!r} is in {named}, but {option} says {stated}; leave the option out")
        unit = named or given or implied
        choices = ", ".join(self.units)
        if unit is None:
            raise UnstatedError(f"the unit of {label!r} is not stated; put it in the name or give {option} ({choices})")
        if unit not in self.units:
            raise InputError(f"{unit!r}, for {label!r}, is not a unit of {self.name}; use one of {choices}")
        return self.units[unit]

    def unit_of(self, factor: float) -> str:
        return next(unit for unit, value in self.units.items() if value == factor)


LENGTH = Quantity("length", {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048})
TIME = Quantity("time", {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9})
ANGLE = Quantity("angle", {"deg": math.pi / 180, "rad": 1.0})
FREQUENCY = Quantity("frequency", {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9})

_PREFIXES = {"centi": "c", "milli": "m", "micro": "u", "nano": "n", "\u03bc": "u"}
_SPELLINGS = {"met(er|re)s?": "m", "sec(ond)?s?": "s", "inch(es)?": "in", "foot|feet": "ft", "hertz": "hz"}
_SPELLINGS |= {"degrees?|\u00b0": "deg", "radians?": "rad"}
_UNITS = {*LENGTH.units, *TIME.units, *ANGLE.units, *FREQUENCY.units}


def canonical_unit(text: str) -> str:
    """`Millimeters` as `mm`, `usec` as `us`, `GHz` as `ghz`."""
    unit = unicodedata.normalize("NFKC", text).strip().lower()
    for spelling, symbol in (_PREFIXES | _SPELLINGS).items():
        unit = re.sub(spelling, symbol, unit)
    return unit


def split_unit(label: str) -> tuple[str, str | None]:
    """The plain name and the unit of a label: `Pos X (mm)`, `pos-x/mm` and `posX_mm` are all (`posx`, `mm`)."""
    text = unicodedata.normalize("NFKC", label[:200])
    if bracket := re.search(r"[(\[]\s*(?:in\s)?([^)\]]*)[)\]]\s*$", text):
        return "".join(_words(text[: bracket.start()])), canonical_unit(bracket[1]) or None
    words = _words(text)
    if len(words) > 1 and (unit := canonical_unit(words[-1])) in _UNITS:
        return "".join(word for word in words[:-1] if word != "in"), unit
    if joined := re.fullmatch(r"(.*[xyz])(mm|cm)|(t|time|timestamp)(ms|us|ns|s)", "".join(words)):
        return joined[1] or joined[3], joined[2] or joined[4]
    if joined := re.fullmatch(r"(.*[xyz]|roll|pitch|yaw)(deg|rad)", "".join(words)):
        return joined[1], joined[2]
    return "".join(words), None


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[xyz])(?=M$)", " ", text).lower())
