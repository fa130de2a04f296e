"""Gathers the subcommands of `handsar`."""

from typing import Annotated

import typer

from handsar.cli import (  # noqa: F401 (each registers its command)
    camera,
    import_arrays,
    import_gpr,
    import_ti,
    import_touchstone,
    importing,
)
from handsar.cli.calibrate import calibrate
from handsar.cli.demo import demo
from handsar.cli.device import device
from handsar.cli.emulate import emulate
from handsar.cli.example import example
from handsar.cli.help_pages import PlainHelpGroup
from handsar.cli.info import info
from handsar.cli.keys import keys
from handsar.cli.reconstruct import reconstruct
from handsar.cli.replay import replay
from handsar.cli.report import report
from handsar.cli.serve import serve
from handsar.cli.simulate import simulate

app = typer.Typer(
    help="Live 3-D near-range radar imaging for handheld scanners.",
    no_args_is_help=True,
    cls=PlainHelpGroup,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
    pretty_exceptions_enable=False,
)


app.command()(demo)
app.command()(serve)
app.command()(simulate)
app.command()(replay)
app.command()(reconstruct)
app.command()(report)
app.command()(device)
app.command()(emulate)
app.command()(example)
app.command()(keys)
app.command()(calibrate)
app.command()(info)
app.add_typer(importing.app, name="import")
app.add_typer(camera.app, name="camera")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"handsar {version('handsar')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass
