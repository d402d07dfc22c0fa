"""Reads the fields of a MATPOWER case from a .mat file of MATLAB's level 5, which `save -v6` and `-v7` write.

Our own, as SciPy's `loadmat` has no limit on what a file may unpack to, or claim to hold.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from grid.errors import GridInputError
from grid.files.limits import MAX_BYTES, ValueBudget, require_bytes
from grid.files.matpower import FIELDS

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_DTYPES = _NUMBER_TYPES | {17: "u2", 18: "u4"}  # UTF-16 and UTF-32
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_VALUES_PER_ELEMENT = 2
"""What an element costs of the budget, as it takes far longer to read than a number."""

_Element = tuple[int, memoryview]


def read_case_binary(raw: bytes) -> dict[str, Any]:
    if raw[124:128] not in (b"\0\1IM", b"\1\0MI"):
        raise GridInputError("this version of .mat cannot be read; in MATLAB, save it with the option -v7")
    try:
        variables = _Reader("<" if raw[126:128] == b"IM" else ">").variables(memoryview(raw)[_HEADER_BYTES:])
    except GridInputError:
        raise
    except (ValueError, TypeError, LookupError, StopIteration, OverflowError, struct.error, zlib.error) as error:
        raise GridInputError("this .mat file is damaged or cut short; save it again") from error
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(cases) > 1 and "mpc" not in cases:
        raise GridInputError(f"it holds several cases ({', '.join(cases):.100}); call the one to use mpc")
    return cases.get("mpc") or next(iter(cases.values()), variables)


class _Reader:
    def __init__(self, byte_order: str) -> None:
        self._order, self._budget = byte_order, ValueBudget()

    def variables(self, data: memoryview) -> dict[str, Any]:
        found, unpacked_bytes = {}, 0
        for kind, body in self._elements(data):
            if kind == _COMPRESSED:
                unpacked = zlib.decompressobj().decompress(body, MAX_BYTES - unpacked_bytes + 1)
                require_bytes(unpacked_bytes := unpacked_bytes + len(unpacked), "unpacked, it")
                kind, body = next(self._elements(memoryview(unpacked)))
            if kind == _MATRIX:
                name, value = self._matrix(body, (_STRUCT, _CELL), named=True)
                found[name] = value
        return found

    def _elements(self, data: memoryview) -> Iterator[_Element]:
        place = 0
        while place < len(data):
            self._budget.spend(_VALUES_PER_ELEMENT)
            kind, size = struct.unpack_from(f"{self._order}II", data, place)
            if kind >> 16:  # four bytes or fewer share the tag's eight
                yield kind & 0xFFFF, data[place + 4 : place + 4 + (kind >> 16)]
                place += 8
                continue
            if place + 8 + size > len(data):
                raise ValueError("an element runs past the end")
            yield kind, data[place + 8 : place + 8 + size]
            place += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _numbers(self, element: _Element) -> np.ndarray:
        numbers = np.frombuffer(element[1], self._order + _DTYPES[element[0]])
        self._budget.spend(len(numbers))
        return numbers

    def _matrix(self, body: memoryview, containers: tuple[int, ...], *, named: bool = False) -> tuple[str, Any]:
        """The name and the value, which is None for what a case does not need."""
        if not body:
            return "", None
        parts = self._elements(body)
        kind = int(self._numbers(next(parts))[0]) & 0xFF
        if kind not in (*containers, _CHAR, *_NUMERIC):
            return "", None
        shape, name = self._numbers(next(parts)).tolist(), bytes(next(parts)[1]).decode("latin-1")
        if len(shape) != 2 or (named and kind != _STRUCT and name not in FIELDS):
            return name, None
        if kind == _STRUCT:
            return name, self._fields(parts) if math.prod(shape) == 1 else None
        if kind == _CELL:
            texts = [self._matrix(cell, ())[1] for _, cell in parts]
            return name, [text[0] if isinstance(text, list) and text else "" for text in texts]
        if kind == _CHAR:
            return name, self._texts(next(parts), shape[0])
        return name, self._numbers(next(parts)).astype(float).reshape(shape, order="F")

    def _fields(self, parts: Iterator[_Element]) -> dict[str, Any]:
        width, names = int(self._numbers(next(parts))[0]), next(parts)[1]
        fields = {}
        for place, (_, body) in enumerate(parts):
            name = bytes(names[place * width : (place + 1) * width][:64]).partition(b"\0")[0].decode("latin-1")
            if name in FIELDS:
                fields[name] = self._matrix(body, (_CELL,))[1]
        return fields

    def _texts(self, element: _Element, rows: int) -> list[str]:
        """The rows of a character matrix, which is stored by columns."""
        if element[0] == _UTF8:
            self._budget.spend(len(element[1]))
            letters = bytes(element[1]).decode(errors="replace")
        else:
            letters = "".join(map(chr, self._numbers(element).tolist()))
        return [letters[row::rows].strip() for row in range(min(rows, len(letters)))]
