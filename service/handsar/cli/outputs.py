"""No command writes over its own files, or replaces a file of the user's without keeping it."""

import filecmp
import itertools
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import typer

from handsar_devices.errors import InputError
from handsar_devices.host.atomic import atomic_write
from handsar_devices.host.text import printable
from handsar_devices.host.windows import once_closed

_IMAGE_SIGNATURES = (b"\x89PNG", b"NRRD")


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None], message: str | None = None) -> None:
    """Refuse an output that is an input or another output, by any name or link. None is a file not asked for."""
    taken = [path for path in inputs if path is not None and path.exists()]
    for output in filter(None, outputs):
        if any(_is_same_file(output, path) for path in taken):
            raise InputError(
                message or f"{output} is also the input, which would be lost; choose another name for the output"
            )
        taken.append(output)


@contextmanager
def keeping_old(*outputs: Path | None) -> Iterator[None]:
    """Around atomic writes: what they replace stays under another name, and the user is told which.

    Volumes and pictures are not kept, since they can be made again.
    """
    kept: dict[Path, Path] = {}
    try:
        for output in filter(None, outputs):
            if output.is_file() and not can_be_made_again(output):
                kept[output] = _duplicate(output.resolve())
        yield
    finally:
        for output, old in kept.items():
            if output.is_file() and (output.samefile(old) or filecmp.cmp(output, old, shallow=False)):
                with suppress(PermissionError):  # on Windows, a second name of a file that is open
                    old.unlink()
            else:
                _tell(output, old)


def set_aside(output: Path) -> None:
    """Free a name for a file that grows in place, or that another process writes."""
    _tell(output, once_closed(lambda: output.rename(_free_name(output))))


def _tell(output: Path, old: Path) -> None:
    typer.echo(printable(f"The earlier {output.name} is kept as {old}"))


def _free_name(path: Path) -> Path:
    names = (path.with_name(f"{path.stem}.old-{number}{path.suffix}") for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


def _duplicate(path: Path) -> Path:
    old = _free_name(path)
    try:
        old.hardlink_to(path)
    except OSError:  # as on a memory stick
        with path.open("rb") as source, atomic_write(old, mode=path.stat().st_mode & 0o777) as target:
            shutil.copyfileobj(source, target)
    return old


def can_be_made_again(path: Path) -> bool:
    from handsar_devices.files.array_files import open_arrays

    with suppress(InputError, OSError):
        with path.open("rb") as file:
            if file.read(4) in (b"", *_IMAGE_SIGNATURES):
                return True
        with open_arrays(path) as arrays:
            return {"volume", "x_m", "y_m", "z_m"} <= arrays.variables.keys() and "samples" not in arrays.variables
    return False


def _is_same_file(first: Path, second: Path) -> bool:
    return first.samefile(second) if first.exists() and second.exists() else first.resolve() == second.resolve()
