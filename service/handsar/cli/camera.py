"""`handsar camera`: a printed board, a lens's calibration, and poses from pictures."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from handsar.cli.outputs import check_outputs, keeping_old
from handsar_devices.errors import InputError
from handsar_devices.trackers.camera import DEFAULT_BOARD, MAX_ERROR_MM

app = typer.Typer(help="Track the scanner with a camera and a printed board.", no_args_is_help=True)

BoardText = Annotated[str, typer.Option("--board", metavar="BOARD", help="As printed at the board's foot.")]


@app.command("board")
def print_board(
    output: Annotated[Path, typer.Option("--output", "-o", help="A .pdf or a .png.")] = Path("board.pdf"),
    board: Annotated[
        str, typer.Option("--board", metavar="BOARD", help="Columns x rows, and sizes. A reference adds first_id=20.")
    ] = DEFAULT_BOARD,
    paper: Annotated[Literal["a4", "letter", "a3"], typer.Option(case_sensitive=False, help="The page.")] = "a4",
) -> None:
    """Write a ChArUco board to print at true size."""
    from handsar.cli.descriptions import show
    from handsar_devices.trackers.camera.board import parse_board
    from handsar_devices.trackers.camera.pattern import save_page

    drawn = parse_board(board)
    with keeping_old(output):
        scale_mm = save_page(drawn, output, paper)
    check = f"its scale must measure {scale_mm:g} mm; if it does not, correct square_mm and marker_mm in proportion"
    show(f"Wrote {output}", {"board": str(drawn), "print": "at 100 %, never 'fit to page'", "check": check})


@app.command()
def calibrate(
    inputs: Annotated[
        list[str],
        typer.Argument(metavar="IMAGES_OR_VIDEO", help="Stills, a folder, videos, a camera's number, or a stream."),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")] = Path("lens.json"),
    board: BoardText = DEFAULT_BOARD,
    duration_s: Annotated[float, typer.Option(min=1, help="How long to watch a camera or a stream.")] = 30.0,
    size_px: Annotated[tuple[int, int], typer.Option(metavar="WIDTH HEIGHT", help="What to ask a camera for.")] = (
        1280,
        720,
    ),
) -> None:
    """Measure a camera's lens from views of the board, tilted and in every part of the picture."""
    from handsar.cli.descriptions import show, warn
    from handsar_devices.trackers.camera.board import parse_board
    from handsar_devices.trackers.camera.footage import Footage
    from handsar_devices.trackers.camera.lens_fit import fit_lens

    drawn, footage = parse_board(board), Footage(inputs, size_px, duration_s)
    check_outputs([output], footage.files)
    if footage.is_live:
        typer.echo(f"For {duration_s:g} s, move the board slowly to every corner of the picture, tilting it each way.")
    seen, size_px = footage.corners(drawn)
    warn(footage.omissions())
    found = fit_lens(seen, drawn, size_px)
    with keeping_old(output):
        found.lens.save(output)
    facts = {
        "views": f"{found.views} of {len(seen)}, tilted up to {found.tilt_deg:.0f} degrees from each other",
        "picture": f"{size_px[0]} x {size_px[1]} pixels, of which the board covered {found.covered:.0%}",
        "focal length": f"{found.lens.focal_px.mean():.1f} pixels, within about {found.focal_error:.1%}",
        "misfit": f"{found.lens.error_px:.2f} pixels rms",
    }
    if found.lens.readout_s is not None:
        facts["readout"] = _describe_readout(found.lens.readout_s)
    if found.flaw_m is not None:
        facts["print"] = f"its corners are up to {1e3 * found.flaw_m:.2f} mm from their places, which is allowed for"
    show(f"Wrote {output}", facts)
    warn(found.warnings)


@app.command()
def track(
    inputs: Annotated[list[str], typer.Argument(metavar="IMAGES_OR_VIDEO", help="Stills, a folder, or one video.")],
    lens: Annotated[Path, typer.Option(help="From `handsar camera calibrate`.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The table to write.")] = Path("poses.csv"),
    board: BoardText = DEFAULT_BOARD,
    reference: Annotated[
        str | None, typer.Option(metavar="BOARD", help="A second board, on the object. Poses are then in its frame.")
    ] = None,
    max_error_mm: Annotated[
        float, typer.Option(help="Leave out a pose that half a pixel at each corner would move by more.")
    ] = MAX_ERROR_MM,
    readout_s: Annotated[
        float | None, typer.Option(help="A rolling shutter's time from top to bottom. By default it is measured.")
    ] = None,
) -> None:
    """Turn a video or stills into a table of the board's poses in the camera's frame."""
    import numpy as np

    from handsar.cli.descriptions import describe_extent, show, warn
    from handsar_devices.trackers.camera.board import parse_board
    from handsar_devices.trackers.camera.footage import Footage
    from handsar_devices.trackers.camera.lens import Lens
    from handsar_devices.trackers.camera.pose_table import track_footage, write_table
    from handsar_devices.trackers.camera.settings import check_tracking
    from handsar_devices.trackers.camera.shutter import Shutter

    check_tracking(max_error_mm, readout_s)
    boards = [parse_board(text) for text in (board, reference) if text is not None]
    optics, footage = Lens.load(lens), Footage(inputs)
    check_outputs([output], [*footage.files, lens])
    if output.suffix.lower() != ".csv":
        raise InputError(f"the table is CSV, so name it .csv, not {output.name}")
    shutter = Shutter(optics, readout_s)
    rows = track_footage(footage, boards, optics, max_error_mm / 1e3, shutter)
    with keeping_old(output):
        write_table(output, rows)
    facts = {
        "poses": f"{len(rows)} of {footage.count} pictures",
        "places": describe_extent(np.array([row.pose[:3] for row in rows])),
        "half a pixel": f"moves one by {1e3 * np.median([row.error_m for row in rows]):.2f} mm",
    }
    if readout_s is None and shutter.is_known and rows[0].t_s is not None:
        facts["readout"] = _describe_readout(shutter.readout_s)
    show(f"Wrote {output}", facts)
    warn(footage.omissions())


def _describe_readout(readout_s: float) -> str:
    return f"{1e3 * readout_s:z.0f} ms from the top row to the bottom one"
