"""Antenna places of the boards for which a source gives them, the gap between TX and RX included."""

from handsar_devices.errors import InputError
from handsar_devices.radars.base import Antennas

# From M. E. Yanik's 3D-MIMO-SAR_Imaging. The origin is RX1.
_XWR1443BOOST = Antennas(
    tx_m=((10.692e-3, 0.0, 0.0), (14.487e-3, -1.897e-3, 0.0), (18.282e-3, 0.0, 0.0)),
    rx_m=((0.0, 0.0, 0.0), (1.897e-3, 0.0, 0.0), (3.795e-3, 0.0, 0.0), (5.692e-3, 0.0, 0.0)),
)
BOARDS = {"iwr1443boost": _XWR1443BOOST, "awr1443boost": _XWR1443BOOST}


def board_antennas(name: str, instead: str) -> Antennas:
    """A preset by name. `instead` tells the user how to give the places of another board."""
    if (antennas := BOARDS.get(name.lower())) is None:
        raise InputError(
            f"there is no preset for the board {name!r:.40}: the gap between the transmitters and the receivers is "
            f"known only for {' and '.join(BOARDS)}; {instead}"
        )
    return antennas
