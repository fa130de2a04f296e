"""`handsar example`."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from handsar_devices.errors import InputError

_RIG = "rig.toml"


def example(
    name: Annotated[str | None, typer.Argument(help="Which rig; without it, they are listed.")] = None,
    folder: Annotated[
        Path | None, typer.Argument(help="Where to put its files; by default, a folder of its name.")
    ] = None,
) -> None:
    """Copy an example rig with its files, to emulate it or to edit it for your own devices."""
    rigs = {path.parent.name: path.parent for path in sorted(_examples().glob(f"*/{_RIG}"))}
    if name is None:
        for each, files in rigs.items():
            first_line = (files / _RIG).read_text("utf-8").partition("\n")[0]
            typer.echo(f"{each:16}{first_line.lstrip('# ').partition('. ')[0]}")
        return
    if (source := rigs.get(name.lower())) is None:
        raise InputError(f"there is no example {name!r:.40}; there are {', '.join(rigs)}")
    folder = folder or Path(source.name)
    names = sorted(path.name for path in source.iterdir() if path.is_file())
    if taken := [each for each in names if (folder / each).exists()]:
        raise InputError(f"{folder / taken[0]} is there already; name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for each in names:
        shutil.copyfile(source / each, folder / each)
    typer.echo(f"Wrote {', '.join(names)} to {folder}. Try it with `handsar emulate {folder / _RIG}`.")


def _examples() -> Path:
    """In a checkout they are beside the source, and a wheel holds a copy."""
    checkout = Path(__file__).resolve().parents[3]
    if (checkout / "service/handsar").is_dir():
        return checkout / "examples/rigs"
    return Path(__file__).resolve().parents[2] / "handsar_examples"
