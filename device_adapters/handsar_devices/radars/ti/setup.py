"""How a TI radar is connected and set, checked. Its driver and its emulator both read this."""

import ipaddress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from handsar_devices.errors import InputError
from handsar_devices.radars.base import Antennas
from handsar_devices.radars.ti.boards import Board, find_board
from handsar_devices.radars.ti.config import Config
from handsar_devices.radars.ti.config_files import read_config
from handsar_devices.radars.ti.layouts import Layout

_LONGEST_AVERAGE_S = 4e-3  # at 0.1 m/s towards an echo, the mean then loses 0.6 dB at 79 GHz


@dataclass(frozen=True)
class TiSetup:
    """Without `serial_port`, another program must start the radar, once the card is recording."""

    config: Path
    serial_port: str | None = None
    board: str | None = None
    layout: Literal["two-lane", "four-lane"] | None = None
    iq_order: Literal["iq", "qi"] | None = None
    card_address: str = "192.168.33.180"
    card_port: int = 4096
    host_address: str = "192.168.33.30"
    command_port: int = 4096
    data_port: int = 4098
    packet_gap_s: float = 10e-6
    timeout_s: float = 5.0
    average_loops: bool = False

    def __post_init__(self) -> None:
        for name in ("card_address", "host_address"):
            try:
                ipaddress.IPv4Address(getattr(self, name))
            except ValueError:
                raise InputError(f"{name} must be an IPv4 address, not {getattr(self, name)!r:.40}") from None
        for name in ("card_port", "command_port", "data_port"):
            if not 0 < getattr(self, name) < 2**16:
                raise InputError(f"{name} must lie between 1 and 65535, not {getattr(self, name)}")
        if not 5e-6 <= self.packet_gap_s <= 500e-6:
            raise InputError(f"packet_gap_s must lie between 5e-6 and 500e-6, not {self.packet_gap_s:g}")
        if not 0 < self.timeout_s <= 3600:
            raise InputError(f"timeout_s must be above 0 and at most 3600, not {self.timeout_s:g}")
        self.antennas()

    def read_config(self) -> tuple[Config, Layout]:
        config = read_config(self.config)
        if self.serial_port and not config.commands:
            raise InputError(
                f"{self.config} is for mmWave Studio and cannot be sent to the radar; give a .cfg file, or leave out "
                "serial_port and start the radar from Studio"
            )
        if not config.software_trigger:
            raise InputError(f"{self.config} asks for an external trigger, but frames are timed by their period")
        layout = Layout.choose(config, self.layout, self.iq_order)
        if preset := self.preset():
            preset.check(str(self.board), config, layout.lanes)
        if self.average_loops and config.burst_s > _LONGEST_AVERAGE_S:
            raise InputError(
                f"average_loops would blur the {1e3 * config.burst_s:.3g} ms that a frame's chirps take; it is for "
                f"bursts of up to {1e3 * _LONGEST_AVERAGE_S:g} ms"
            )
        return layout.applied_to(config), layout

    def preset(self) -> Board | None:
        return find_board(self.board, "leave board out and fill in [antennas]") if self.board else None

    def antennas(self) -> Antennas | None:
        return preset.antennas if (preset := self.preset()) else None
