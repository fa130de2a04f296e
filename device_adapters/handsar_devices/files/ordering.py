"""The order of numbered files.

One name cannot tell whether `x-5` holds a minus, or `1.10` a fraction. The other names of its series can.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

_MINUSES = ("-", "minus", "neg", "m", "n")
_PLUSES = ("+", "plus", "pos", "p")
_DASHES = str.maketrans("\u2212\u2013", "--")
_WHOLE = re.compile(r"(\d+)")
# Three or more numbers joined by points are a date, a time or a version.
_DECIMAL = re.compile(r"((?<!\d)(?<!\d[.,])\d+[.,p]\d+(?:e[-+]\d+)?(?![.,]?\d)|\d+e[-+]0\d(?!\d)|\d+)")


class Name(NamedTuple):
    """A file's name as numbers, and the texts before, between and after them."""

    path: Path
    texts: tuple[str, ...]
    numbers: tuple[float, ...]


def in_numeric_order(paths: Iterable[Path]) -> list[Path]:
    """Sorted by the numbers in their names, so that `raw_2` comes before `raw_10`, and `x_-10` before `x_-2.5`."""
    return [name.path for name in read_names(paths)]


def read_names(paths: Iterable[Path]) -> list[Name]:
    """The names in rising order, without their suffixes and the folder that they share."""
    paths = sorted(paths)
    levels = zip(*(path.parent.parts for path in paths), strict=False)
    shared = len(list(itertools.takewhile(lambda folders: len(set(folders)) == 1, levels)))
    spelled = ["/".join((*path.parent.parts[shared:], path.stem)).lower().translate(_DASHES) for path in paths]
    pattern = _DECIMAL if _has_fractions(spelled) else _WHOLE
    split = [pattern.split(text) for text in spelled]
    leads = {lead for parts in split for lead in enumerate(parts[:-1:2])}
    names = [_name(path, parts, leads) for path, parts in zip(paths, split, strict=True)]
    return sorted(names, key=lambda name: [*zip(name.texts, (*name.numbers, float("-inf")), strict=True)])


def describe_order(paths: list[Path]) -> str:
    """The first few and the last, with their folders where those differ."""
    several_folders = len({path.parent for path in paths}) > 1
    names = [f"{path.parent.name}/{path.name}" if several_folders else path.name for path in paths]
    return ", ".join(names if len(names) <= 5 else [*names[:3], "...", names[-1]])


def doubt_order(names: list[Name]) -> str | None:
    """Why the names' order may not be the order of measurement."""
    series: dict[tuple[str, ...], list[Name]] = defaultdict(list)
    for name in names:
        series[name.texts].append(name)
    if len(series) > 1:
        by_size = sorted(series.values(), key=len)
        odd, usual = by_size[0][0].path.name, by_size[-1][0].path.name
        return f"{odd!r} and {usual!r} differ in more than their numbers, so the alphabet decides between them"
    for before, after in itertools.pairwise(names):
        if before.numbers == after.numbers:
            return f"{before.path.name!r} and {after.path.name!r} have the same numbers"
    return None


def _has_fractions(spelled: list[str]) -> bool:
    """Whether `1.5` is one number. Beside `1.10` it is two, as nobody pads only some fractions with zeros."""
    fractions = defaultdict(set)
    for text in spelled:
        for place, number in enumerate(_DECIMAL.findall(text)):
            fractions[place].update(re.findall(r"[.,p](\d+)", number))
    return not any(
        len(set(map(len, each))) > 1 and any(len(digits) > 1 and digits.endswith("0") for digits in each)
        for each in fractions.values()
    )


def _name(path: Path, parts: list[str], leads: set[tuple[int, str]]) -> Name:
    signed = [_split_sign(place, lead, leads) for place, lead in enumerate(parts[:-1:2])]
    sizes = (float(re.sub("[,p]", ".", digits)) if not digits.isdecimal() else int(digits) for digits in parts[1::2])
    numbers = tuple(sign * size for (_, sign), size in zip(signed, sizes, strict=True))
    return Name(path, (*(text for text, _ in signed), parts[-1]), numbers)


def _split_sign(place: int, lead: str, leads: set[tuple[int, str]]) -> tuple[str, int]:
    """The text before a number without its sign, and the sign. `leads` are those of every name, with their places."""
    if re.search(r"[_=(\[, /]-$", lead) or (place, lead) == (0, "-"):
        return lead[:-1], -1  # a separator is there already
    for sign, marks, others in ((-1, _MINUSES, _PLUSES), (1, _PLUSES, _MINUSES)):
        for mark in filter(lead.endswith, marks):
            bare = lead.removesuffix(mark)
            if any((place, bare + other) in leads for other in ("", *others)):
                return bare, sign
    return lead, 1
