"""The options for walls and for pulses, which several commands share."""

import re
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from handsar_devices.errors import InputError

if TYPE_CHECKING:
    from handsar_devices.importers.pulses import PulseSettings
    from handsar_devices.model.region import Region
    from handsar_devices.model.wall_choice import WallChoice


def _option(panel: str, text: str, metavar: str | None, *flags: str) -> Any:
    return typer.Option(*flags, help=text, metavar=metavar, rich_help_panel=panel)


Layers = Annotated[
    str | None,
    _option(
        "Wall",
        "As 6.5, concrete, brick or wood, or layers: 'plasterboard 12.5mm, air 80mm, brick'. Depths scale with it.",
        "LAYERS",
        "--permittivity",
        "--material",
    ),
]
Surface = Annotated[
    str | None,
    _option(
        "Wall",
        "The face: 'z_mm=200', 'point_mm=0,0,200 normal=0,0,1', contact, or find. If there is none, it is found.",
        "FACE",
    ),
]
KnownDepth = Annotated[
    str | None,
    _option("Wall", "Correct the permittivity: the echo that shows at one depth is at another.", "SHOWN=TRUE"),
]
TimeZero = Annotated[float | None, _option("Pulses", "When the pulse left, on the traces' time axis.", None)]
Band = Annotated[str | None, _option("Pulses", "By default, where the echoes are strong.", "LOW:HIGH")]
TraceBackground = Annotated[
    Literal["mean", "none"] | None, _option("Pulses", "What to subtract; by default the mean trace, in contact.", None)
]


def wall_choice(layers: str | None, surface: str | None, known_depth_mm: str | None) -> "WallChoice":
    from handsar_devices.model.materials import parse_layers
    from handsar_devices.model.wall_choice import WallChoice

    return WallChoice(
        None if layers is None else parse_layers(layers),
        None if surface is None else surface.strip().lower(),
        _pair(known_depth_mm, "=", 1e-3, "--known-depth-mm takes SHOWN=TRUE, as in 66=60"),
    )


def region_choice(text: str | None) -> "tuple[Region | None, bool]":
    """The box of `--region`, and whether it is by depth: in the frame of the wall's face."""
    from handsar_devices.model.spans import parse_region

    spans, depths = re.subn(r"(?i)\bdepth", "z", text or "")
    return parse_region(spans) if spans else None, bool(depths)


def pulse_settings(
    time_zero_ns: float | None, band_ghz: str | None, background: Literal["mean", "none"] | None
) -> "PulseSettings":
    from handsar_devices.importers.pulses import PulseSettings

    band_hz = _pair(band_ghz, ":", 1e9, "--band-ghz takes LOW:HIGH, as in 0.5:3")
    return PulseSettings(None if time_zero_ns is None else 1e-9 * time_zero_ns, band_hz, background)


def _pair(text: str | None, between: str, unit: float, advice: str) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        first, second = map(float, text.split(between))
    except ValueError:
        raise InputError(f"{advice}, not {text[:40]!r}") from None
    return unit * first, unit * second
