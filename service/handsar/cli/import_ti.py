"""`handsar import ti`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from handsar.cli.importing import importer, parse_numbers
from handsar_devices.errors import InputError

if TYPE_CHECKING:
    from handsar_devices.importers.job import ImportJob
    from handsar_devices.model.scan import Scan
    from handsar_devices.radars.base import Antennas

LayoutName = Literal["two-lane", "four-lane", "two-lane-reordered", "four-lane-reordered"]
_BY_HAND = "give --tx-mm X,Y,Z for each transmitter and --rx-mm X,Y,Z for each receiver"


def _option(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Radar")


@importer("ti", applies_wall=True)
def import_ti(
    job: "ImportJob",
    raw: Annotated[list[Path], typer.Argument(help="The capture's files, in any order.", dir_okay=False)],
    config: Annotated[Path, _option("The radar's .cfg or .mmwave.json, or mmWave Studio's NAME_LogFile.txt.")],
    board: Annotated[str | None, _option("A preset: iwr1443boost, xwr1843boost or iwr6843isk.", metavar="NAME")] = None,
    tx_mm: Annotated[list[str] | None, _option("Instead: TX1's place; repeat for TX2, ...", metavar="X,Y,Z")] = None,
    rx_mm: Annotated[list[str] | None, _option("Likewise for RX1, RX2, ...", metavar="X,Y,Z")] = None,
    rx_signs: Annotated[
        str | None, _option("For receivers fed in antiphase, if the .cfg does not say so.", metavar="1,-1,-1,1")
    ] = None,
    layout: Annotated[LayoutName | None, _option("If not as the configuration implies.")] = None,
    iq_order: Annotated[Literal["iq", "qi"] | None, _option("If not as the configuration says.")] = None,
    recorder_config: Annotated[Path | None, _option("The cf.json of TI's recorder, for the layout.")] = None,
    max_range_m: Annotated[float | None, _option("Keep echoes this far; by default, as far as needed.")] = None,
    leakage_range_m: Annotated[float | None, _option("Remove the steady echo this near; 0 keeps it.")] = None,
    trim: Annotated[bool, _option("The run was stopped early: drop any unfinished last frame.", "--trim")] = False,
) -> "Scan":
    """Import raw files from a TI mmWave radar's DCA1000."""
    from handsar.cli.descriptions import describe_notes, show
    from handsar_devices.importers import ti
    from handsar_devices.radars.ti.boards import find_board
    from handsar_devices.radars.ti.config_files import read_config
    from handsar_devices.radars.ti.layouts import Layout
    from handsar_devices.radars.ti.raw_files import Capture
    from handsar_devices.radars.ti.studio import read_recorder_settings

    if leakage_range_m is not None and not 0 <= leakage_range_m <= 1:
        raise InputError(f"--leakage-range-m must lie between 0 and 1 m, not {leakage_range_m:g}")
    antennas = _antennas(board, tx_mm, rx_mm, rx_signs)
    radar = read_config(config)
    recorded_as, signs_flipped = read_recorder_settings(recorder_config) if recorder_config else (None, False)
    capture = Capture(raw, signs_flipped=signs_flipped)
    word_order = Layout.choose(radar, layout or recorded_as, iq_order)
    facts = {}
    if board:
        preset = find_board(board, _BY_HAND)
        preset.check(board, radar, word_order.lanes)
        facts["antennas"] = preset.source
    found = ti.import_ti(
        job, capture, radar, word_order, antennas, max_range_m=max_range_m, leakage_range_m=leakage_range_m, trim=trim
    )
    show(f"Read {capture.paths[0]}" + (f" and {len(raw) - 1} more" if len(raw) > 1 else ""), found.facts | facts)
    scan = job.wall.applied(found.scan)
    if job.region:
        return scan
    from handsar.imaging.analysis.face import with_face
    from handsar.imaging.analysis.proposal import propose

    # A flat aperture cannot tell front from back, and a scan file does not say which way the scanner looked.
    scan = with_face(scan, found.facing)
    proposal = propose(scan, found.facing)
    job.warnings.extend(proposal.warnings)
    if notes := describe_notes(proposal.notes, proposal.warnings):
        show("Proposed a region", notes)
    return scan.replace(region=proposal.region)


def _antennas(board: str | None, tx_mm: list[str] | None, rx_mm: list[str] | None, rx_signs: str | None) -> "Antennas":
    from dataclasses import replace

    from handsar_devices.radars.base import Antennas, Point
    from handsar_devices.radars.ti.boards import board_antennas

    def places_m(texts: list[str], option: str) -> tuple[Point, ...]:
        return tuple((x / 1e3, y / 1e3, z / 1e3) for x, y, z in (parse_numbers(text, option, 3) for text in texts))

    if board and not (tx_mm or rx_mm):
        antennas = board_antennas(board, f"leave --board out and {_BY_HAND}")
    elif tx_mm and rx_mm and not board:
        antennas = Antennas(places_m(tx_mm, "--tx-mm"), places_m(rx_mm, "--rx-mm"))
    else:
        raise InputError(f"either name a --board, or {_BY_HAND}")
    if rx_signs is None:
        return antennas
    signs = parse_numbers(rx_signs, "--rx-signs", len(antennas.rx_m))
    if set(signs) - {1, -1}:
        raise InputError(f"--rx-signs takes 1 or -1 for each receiver, not {rx_signs!r}")
    return replace(antennas, rx_signs=tuple(map(int, signs)))
