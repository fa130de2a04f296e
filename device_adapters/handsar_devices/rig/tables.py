"""Fills dataclasses from TOML tables, taking the keys and their types from the annotations."""

import dataclasses
import difflib
import math
import re
import types
import typing
from collections.abc import Collection
from pathlib import Path
from typing import Any, Literal, TypeVar

from handsar_devices.errors import InputError
from handsar_devices.trackers.base import Url

Table = TypeVar("Table")

_WORDS = {
    str: "text in quotes",
    Path: "a path in quotes",
    Url: "an address in quotes",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
}


class _WrongType(Exception):
    pass


def read_table(shape: type[Table], values: Any, folder: Path) -> Table:
    """An instance of a dataclass. Paths are taken relative to `folder`."""
    if not isinstance(values, dict):
        raise InputError(f"must be a table of keys, not {values!r:.60}")
    fields = {field.name: field for field in dataclasses.fields(typing.cast(Any, shape)) if field.init}
    refuse_unknown_keys(values, fields)
    for name, field in fields.items():
        if name not in values and field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"{name} is missing")
    kinds = typing.get_type_hints(shape)
    return shape(**{name: read_value(name, value, kinds[name], folder) for name, value in values.items()})


def refuse_unknown_keys(values: dict[str, Any], known: Collection[str]) -> None:
    for key in values:
        if key not in known:
            close = difflib.get_close_matches(key.lower(), known, 1)
            hint = f"did you mean {close[0]}? The keys" if close else "the keys"
            raise InputError(f"unknown key {key!r:.60}; {hint} here are {', '.join(known)}")


def read_value(name: str, value: Any, kind: Any, folder: Path) -> Any:
    if isinstance(value, str) and name != "name" and (escape := re.search(r"[\b\t\n\f\r]", value)):
        raise InputError(
            f"{name} has {escape[0]!r} in it, as a backslash between double quotes begins an escape; write a Windows "
            "path in single quotes, or with forward slashes"
        )
    try:
        return _convert(value, kind, folder)
    except _WrongType:
        raise InputError(f"{name} must be {_describe(kind)}, not {value!r:.60}") from None


def _convert(value: Any, kind: Any, folder: Path) -> Any:
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        for part in parts:
            try:
                return _convert(value, part, folder)
            except _WrongType:
                continue
    elif origin is Literal:
        for choice in parts:
            if type(value) is type(choice) and str(value).lower() == str(choice).lower():
                return choice
    elif origin is tuple and isinstance(value, list):
        kinds = parts[:1] * len(value) if parts[-1] is ... else parts
        if len(kinds) == len(value):
            return tuple(_convert(item, part, folder) for item, part in zip(value, kinds, strict=True))
    elif type(value) is int and kind in (int, float):
        if abs(value) < 2**63:
            return kind(value)
    elif kind is Url and isinstance(value, str) and "://" in value:
        return value
    elif kind is Path and isinstance(value, str) and "\0" not in value:
        return folder / value.replace("\\", "/")  # a rig that was written on Windows may have been copied here
    elif type(value) is kind and not (kind is float and math.isnan(value)):
        return value
    raise _WrongType


def _describe(kind: Any) -> str:
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return " or ".join(_describe(part) for part in parts if part is not types.NoneType)
    if origin is Literal:
        return "one of " + ", ".join(f'"{choice}"' if isinstance(choice, str) else str(choice) for choice in parts)
    if origin is tuple:
        return f"a list{'' if parts[-1] is ... else f' of {len(parts)}'}, each {_describe(parts[0])}"
    return _WORDS[kind]
