"""The check that a command writes over none of its own files."""

from collections.abc import Iterable
from pathlib import Path

from handsar_devices.errors import InputError


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None], message: str | None = None) -> None:
    """Refuse an output that is an input or another output, by any name or link. None is a file not asked for."""
    taken = [path for path in inputs if path is not None and path.exists()]
    for output in filter(None, outputs):
        if any(_is_same_file(output, path) for path in taken):
            raise InputError(
                message or f"{output} is also the input, which would be lost; choose another name for the output"
            )
        taken.append(output)


def _is_same_file(first: Path, second: Path) -> bool:
    return first.samefile(second) if first.exists() and second.exists() else first.resolve() == second.resolve()
