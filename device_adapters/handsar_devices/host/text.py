"""Users' text files, whatever their encoding and line ends."""

import codecs
import contextlib
import json
import locale
import os
import shlex
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from handsar_devices import limits
from handsar_devices.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | Path) -> str:
    """The text of a file, with \\n for line ends and no byte-order mark."""
    if (size := Path(path).stat().st_size) > limits.MAX_TEXT_BYTES:
        raise InputError(f"{path} has {size:,} bytes; the limit for a text file is {limits.MAX_TEXT_BYTES:,}")
    return decode_text(Path(path).read_bytes(), str(path))


def decode_text(data: bytes, name: str) -> str:
    """As `read_text`, from bytes. `name` is for messages."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{name} is not text, or is {encoding.upper()} text that was cut short") from None
        text = _from_code_page(data.removeprefix(codecs.BOM_UTF8))
    text = text.replace("\ufeff", "").rstrip("\0\x1a")  # joined files have marks inside; DOS ends with Ctrl-Z
    if "\0" in text:
        raise InputError(f"{name} is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _from_code_page(data: bytes) -> str:
    """This computer's own, in which its editors save; if it has none, or that does not fit, the Western one.

    Numbers and keywords are ASCII in every code page, so the wrong one can only misspell a comment or a name.
    """
    with contextlib.suppress(UnicodeDecodeError, LookupError):
        return data.decode(locale.getencoding())
    return data.decode("cp1252", errors="replace")


def in_code_page(data: bytes) -> bool:
    """Whether text is in no form of Unicode, so that its letters beyond ASCII are a guess."""
    try:
        data.decode(_encoding(data))
    except UnicodeDecodeError:
        return True
    return False


def printable(text: str) -> str:
    """Text from a file, made safe for a terminal: control characters are shown as escapes."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def quoted(path: Path) -> str:
    """A path as it is typed in this system's shell."""
    return shlex.quote(str(path)) if os.name == "posix" else subprocess.list2cmdline([path])


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    head = data[:1024]
    zeros_even, zeros_odd = head[0::2].count(0), head[1::2].count(0)
    if max(zeros_even, zeros_odd) > len(head) / 4 > 4 * min(zeros_even, zeros_odd):
        return "utf-16-le" if zeros_odd > zeros_even else "utf-16-be"
    return "utf-8"


_Built = TypeVar("_Built")


def read_json(path: Path, kind: str, build: Callable[[Any], _Built]) -> _Built:
    """What `build` makes of a JSON file's values. Every error names the file, which should be a `kind` file."""
    text = read_text(path)
    try:
        return build(json.loads(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a {kind} file, which is JSON: {error}") from None
