"""The order of numbered files."""

import re
from collections.abc import Iterable
from pathlib import Path


def in_numeric_order(paths: Iterable[Path]) -> list[Path]:
    """Sorted with runs of digits taken as numbers, so that `raw_2` comes before `raw_10`."""

    def key(path: Path) -> list[str | int]:
        parts = re.split(r"(\d+)", str(path).lower())
        return [int(part) if place % 2 else part for place, part in enumerate(parts)]

    return sorted(sorted(paths), key=key)
