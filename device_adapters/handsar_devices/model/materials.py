"""What walls are made of, and the layers that users describe in words."""

import re

import numpy as np

from handsar_devices.errors import InputError
from handsar_devices.model.units import LENGTH, canonical_unit
from handsar_devices.model.wall import Wall

MATERIALS_SOURCE = "Recommendation ITU-R P.2040-3, table 3"
# The real relative permittivity, which for these that table takes as constant from 1 to 40 GHz at least.
MATERIALS = {
    "concrete": 5.24,
    "brick": 3.91,
    "plasterboard": 2.73,
    "wood": 1.99,
    "plywood": 2.71,
    "chipboard": 2.58,
    "ceiling-board": 1.48,
    "glass": 6.31,
    "marble": 7.074,
    "air": 1.0,
}
LAYERS_EXAMPLE = "plasterboard 12.5mm, air 80mm, brick"

_THICKNESS = re.compile(r"(?P<what>.+?)(\s+for)?[\s:=]+(?P<size>[-+]?(\d+\.?\d*|\.\d+))\s*(?P<unit>[^\W\d_]*)")


def parse_layers(text: str) -> Wall:
    """Each a material or a permittivity, and all but the last with a thickness. One there too has air behind it."""
    if re.search(r"(^|\s)\d+,\d+\s*([^\W\d_]+\s*)?($|[,;])", text):
        raise InputError(f"write decimals with a point, and a space after the comma between layers, not {text[:80]!r}")
    permittivities: list[float] = []
    thicknesses_m: list[float] = []
    for number, part in enumerate(filter(None, map(str.strip, re.split("[,;]", text[:10_000])))):
        if len(thicknesses_m) < number:
            raise InputError(f"each layer but the last needs a thickness, as in {LAYERS_EXAMPLE!r}")
        if sized := _THICKNESS.fullmatch(part):
            if (unit := canonical_unit(sized["unit"])) not in LENGTH.units:
                raise InputError(f"the thickness in {part[:40]!r} needs a unit of length, as in {LAYERS_EXAMPLE!r}")
            thicknesses_m.append(float(sized["size"]) * LENGTH.units[unit])
        permittivities.append(_permittivity(sized["what"] if sized else part))
    if not permittivities:
        raise InputError(f"name a material or a permittivity, or layers such as {LAYERS_EXAMPLE!r}")
    return Wall(permittivities + [1.0] * (len(thicknesses_m) == len(permittivities)), thicknesses_m)


def describe_layers(wall: Wall) -> str:
    """As `parse_layers` reads them."""
    sizes = [f" for {1e3 * thickness_m:.6g} mm" for thickness_m in wall.layer_thickness_m]
    return ", ".join(f"{value:.6g}{size}" for value, size in zip(wall.layer_permittivity, [*sizes, ""], strict=True))


def with_known_depth(wall: Wall, shown_m: float, true_m: float) -> Wall:
    """The wall in which an echo that this one shows at `shown_m` lies at `true_m`. Only that echo's layer changes."""
    if not (0 < shown_m < np.inf and 0 < true_m < np.inf):
        raise InputError("an echo's shown depth and its known depth must both be above 0")
    indices, spans_m = np.sqrt(wall.layer_permittivity), wall.spans_m(true_m)
    layer = np.flatnonzero(spans_m)[-1]
    indices[layer] += indices @ (wall.spans_m(shown_m) - spans_m) / spans_m[layer]
    if indices[layer] < 1:
        raise InputError(
            f"an echo that shows at {1e3 * shown_m:g} mm cannot lie at {1e3 * true_m:g} mm: that needs a permittivity "
            "below 1. Check that it is the right echo"
        )
    permittivities = list(wall.layer_permittivity)
    permittivities[layer] = float(f"{indices[layer] ** 2:.4g}")
    return Wall(permittivities, wall.layer_thickness_m, wall.surface_point_m, wall.surface_normal)


def _permittivity(word: str) -> float:
    if (name := re.sub(r"[\s_]+", "-", word.lower())) in MATERIALS:
        return MATERIALS[name]
    try:
        return float(word)
    except ValueError:
        raise InputError(f"{word[:40]!r} is neither a permittivity nor one of {', '.join(MATERIALS)}") from None
