"""Presets for TI's evaluation boards: their band, their lanes, and their antennas with how those were obtained.

The origin is RX1. Seen from in front, x runs to the right, through the receivers to the transmitters, and y runs up,
to TX2. The SDK's antenna table gives all of these boards one pattern, but not the gap from RX4 to TX1.
"""

from typing import NamedTuple

from handsar_devices.errors import InputError
from handsar_devices.radars.base import Antennas
from handsar_devices.radars.ti.config import Config


class Board(NamedTuple):
    """`lanes` is None where captures with either number are taken."""

    antennas: Antennas
    band_ghz: tuple[float, float]
    lanes: int | None
    source: str

    def check(self, name: str, config: Config, lanes: int) -> None:
        """Refuse a configuration that this board cannot have run."""
        start_ghz, (low_ghz, high_ghz) = config.profile.start_hz / 1e9, self.band_ghz
        if not low_ghz <= start_ghz <= high_ghz:
            raise InputError(
                f"the board {name} works at {low_ghz:g} to {high_ghz:g} GHz, but the configuration starts at "
                f"{start_ghz:g} GHz; its antennas would be in the wrong places. The presets are {', '.join(PRESETS)}"
            )
        if self.lanes not in (None, lanes):
            raise InputError(
                f"the board {name} has {self.lanes} lanes, not {lanes}; its configuration needs `adcbufCfg -1 0 1 1 1`"
            )


def _pattern(pitch_mm: float, gap_mm: float) -> Antennas:
    """Four receivers in a row, and beyond the gap three transmitters two pitches apart, the middle one raised."""

    def place_m(x_mm: float, y_mm: float = 0.0) -> tuple[float, float, float]:
        return round(x_mm / 1e3, 6), round(y_mm / 1e3, 6), 0.0

    first_mm = 3 * pitch_mm + gap_mm
    return Antennas(
        tx_m=(place_m(first_mm), place_m(first_mm + 2 * pitch_mm, pitch_mm), place_m(first_mm + 4 * pitch_mm)),
        rx_m=tuple(place_m(number * pitch_mm) for number in range(4)),
    )


_HALF_WAVE_AT_79_GHZ_MM = 1.89742
_XWR1443BOOST = Board(
    _pattern(_HALF_WAVE_AT_79_GHZ_MM, 5.0),
    (76, 81),
    None,
    "pitch and gap from M. E. Yanik's 3D-MIMO-SAR_Imaging; the side that TX2 is on, as on the 1843BOOST",
)
_XWR1843BOOST = Board(
    _pattern(_HALF_WAVE_AT_79_GHZ_MM, 5.1),
    (76, 81),
    2,
    "pattern from TI's SDK; pitch as on the 1443BOOST; gap and sides read from a photograph",
)
_XWR6843ISK = Board(
    _pattern(2.5, 6.7),
    (57, 64),
    2,
    "pattern and pitch from TI's SDK; the gap is not measured, but the 1843BOOST's scaled by the pitch",
)
PRESETS = {
    f"{family}wr{name}": board
    for name, board in (("1443boost", _XWR1443BOOST), ("1843boost", _XWR1843BOOST), ("6843isk", _XWR6843ISK))
    for family in "ia"
}
BOARDS = {name: board.antennas for name, board in PRESETS.items()}


def find_board(name: str, instead: str) -> Board:
    """A preset by name, as it is printed on the board. `instead` tells the user how to describe another board."""
    key = name.lower().replace("-", "").replace(" ", "")
    if (board := PRESETS.get(key.replace("xwr", "iwr"))) is None:
        raise InputError(f"there is no preset for the board {name!r:.40}, only for {', '.join(PRESETS)}; {instead}")
    return board


def board_antennas(name: str, instead: str) -> Antennas:
    return find_board(name, instead).antennas
