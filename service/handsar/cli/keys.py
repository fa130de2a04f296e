"""`handsar keys`."""

from pathlib import Path
from typing import Annotated

import typer


def keys(
    folder: Annotated[Path, typer.Argument(envvar="HANDSAR_KEYS", help="Where to write them.")] = Path("handsar-keys"),
) -> None:
    """Make the keys that let adapters on other machines reach the service."""
    from handsar_devices.transport.keys import make_keys

    if make_keys(folder):
        typer.echo(f"Wrote keys to {folder}")
    else:
        typer.echo(f"{folder} already holds keys, which are left as they are")
    typer.echo(
        "Give the folder to `handsar serve` with --keys.\n"
        "Copy adapter.key_secret and service.key to a folder on the scanner's computer, and give that with --keys too."
    )
