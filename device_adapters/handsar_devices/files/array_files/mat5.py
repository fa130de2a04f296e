"""MAT files of level 5, which MATLAB writes with -v6 and -v7, its default.

scipy.io.loadmat cannot bound what a file unpacks to, and a damaged type code crashes it, so uploads cannot go
through it. Scans need only numbers, text and single structs, which are read here.
"""

import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from handsar_devices.errors import InputError
from handsar_devices.files.array_files.variable import Variable, check_unpacked_size, check_variable_count

_HEADER_BYTES, _TAG_BYTES = 128, 8
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_STRUCT, _CHAR = 2, 4
_NUMBER_CLASSES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}
_OTHER_CLASSES = {1: "a cell array", _STRUCT: "an array of structs", 5: "a sparse matrix"}
_OPAQUE = 17  # tables, strings and other objects, which have no dimensions element
_COMPLEX_FLAG = 0x800
_MAX_DIMENSIONS, _MAX_NAME_BYTES, _MAX_STRUCT_DEPTH = 32, 256, 8
_MAX_VARIABLE_BYTES = 2**31  # MATLAB's own limit

Element = tuple[int, memoryview]


def read_variables(path: Path, max_bytes: int) -> dict[str, Variable]:
    """A struct's fields are named `struct/field`."""
    check_unpacked_size(path.stat().st_size, max_bytes)
    data = memoryview(path.read_bytes())
    parser = _Parser("<" if data[126:128] == b"IM" else ">")
    elements = []
    for element in parser.elements(data[_HEADER_BYTES:]):
        elements.append(element)
        check_variable_count(len(elements))
    check_unpacked_size(sum(map(parser.unpacked_size, elements)), max_bytes)
    for element in elements:
        parser.add_matrix(parser.unpack(element))
    return parser.variables


class _Parser:
    def __init__(self, byte_order: str) -> None:
        self.byte_order = byte_order
        self.variables: dict[str, Variable] = {}
        self.matrices = 0

    def elements(self, data: memoryview) -> Iterator[Element]:
        start = 0
        while start < len(data):
            code, size = struct.unpack_from(f"{self.byte_order}II", data, start)
            if code >> 16:  # up to four bytes fit inside the tag
                yield code & 0xFFFF, data[start + 4 : start + 4 + min(code >> 16, 4)]
                start += _TAG_BYTES
                continue
            start += _TAG_BYTES
            if start + size > len(data):
                raise InputError(f"it is cut short: a variable needs {size:,} bytes and {len(data) - start:,} are left")
            yield code, data[start : start + size]
            start += size if code == _COMPRESSED else size + -size % 8

    def unpacked_size(self, element: Element) -> int:
        code, body = element
        if code != _COMPRESSED:
            return len(body)
        return struct.unpack(f"{self.byte_order}II", zlib.decompressobj().decompress(body[:4096], _TAG_BYTES))[1]

    def unpack(self, element: Element) -> Element:
        if element[0] != _COMPRESSED:
            return element
        inflater = zlib.decompressobj()
        data = inflater.decompress(element[1], self.unpacked_size(element) + 2 * _TAG_BYTES)
        if not inflater.eof:  # only at its end is the checksum tested
            raise InputError("it is damaged: a compressed variable is not the size that it declares")
        return next(self.elements(memoryview(data)))

    def add_matrix(self, element: Element, field: str | None = None, depth: int = 0) -> None:
        self.matrices += 1
        check_variable_count(self.matrices)
        code, body = element
        if code != _MATRIX:
            raise InputError(f"it is damaged: type code {code} stands where a variable should begin")
        if not body:
            return
        parts = self.elements(body)
        flags = int(self.numbers(next(parts))[0])
        kind = flags & 0xFF
        shape = () if kind == _OPAQUE else tuple(map(int, self.numbers(next(parts))[:_MAX_DIMENSIONS]))
        own_name = _name(next(parts)[1])
        name = field or own_name
        if kind in _NUMBER_CLASSES:
            components = [self.numbers(next(parts)) for _ in range(2 if flags & _COMPLEX_FLAG else 1)]
            variable = _number_variable(name, shape, np.dtype(_NUMBER_CLASSES[kind]), components)
        elif kind == _CHAR:
            text = next(parts, (_UTF8, memoryview(b"")))
            variable = Variable((), "text", 4 * len(text[1]), lambda: np.array(self.text(text)))
        elif kind == _STRUCT and math.prod(shape) == 1 and depth < _MAX_STRUCT_DEPTH:
            width, names = int(self.numbers(next(parts))[0]), next(parts)[1]
            for start in range(0, len(names), width):
                self.add_matrix(next(parts), f"{name}/{_name(names[start : start + width])}", depth + 1)
            return
        else:
            variable = Variable(shape, _OTHER_CLASSES.get(kind, "a MATLAB object"))
        if name:  # the unnamed one is MATLAB's own store of objects
            self.variables[name] = variable

    def numbers(self, element: Element) -> NDArray[Any]:
        if element[0] not in _STORED_TYPES:
            raise InputError(f"it is damaged: type code {element[0]} stands where numbers should be")
        return np.frombuffer(element[1], self.byte_order + _STORED_TYPES[element[0]])

    def text(self, element: Element) -> str:
        wide = "utf-16-le" if self.byte_order == "<" else "utf-16-be"
        return str(element[1], "utf-8" if element[0] in (1, 2, _UTF8) else wide, "replace")


def _name(data: memoryview) -> str:
    return bytes(data[:_MAX_NAME_BYTES]).partition(b"\0")[0].decode(errors="replace")


def _number_variable(name: str, shape: tuple[int, ...], real: np.dtype, components: list[NDArray[Any]]) -> Variable:
    """`components` are the real and any imaginary parts, which MATLAB may store in a narrower type than their class."""
    if min(shape, default=0) < 0 or any(len(part) != math.prod(shape) for part in components):
        raise InputError(f"it is damaged: {name!r} declares shape {shape}, but has {len(components[0]):,} values")
    dtype = real if len(components) == 1 else np.result_type(real, np.complex64)

    def read() -> NDArray[Any]:
        values = components[0].astype(dtype)
        if len(components) == 2:
            values.imag = components[1]
        return values.reshape(shape, order="F")

    return Variable(shape, dtype.name, dtype.itemsize, read)


def write(file: BinaryIO, arrays: Mapping[str, Any]) -> None:
    from scipy.io import savemat

    if (largest := max(np.asarray(value).nbytes for value in arrays.values())) >= _MAX_VARIABLE_BYTES:
        raise InputError(f"a MAT file holds at most 2 GiB in a variable, not {largest:,} bytes; use .npz or .h5")
    savemat(file, arrays)
