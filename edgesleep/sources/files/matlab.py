"""The variables of a MATLAB file of version 5 to 7, listed without loading them.

This tells EEGLAB's files from others, and finds the samples that a .set file holds itself.

`scipy.io` cannot replace this module:

- `loadmat` reads a variable whole, and SciPy does not tell where its values lie in the file. Here
  the samples are read in blocks, so that memory does not grow with the length of the night.
- `whosmat` gives neither the fields nor the size of a struct. The fields identify an EEGLAB file,
  and the size is needed to refuse one that is too large before it is loaded.
- SciPy is optional. An EEGLAB file must be recognised without it, to tell the user what to install.
"""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

_HEADER_BYTES = 128
_HEAD_BYTES = 4096  # of a variable: enough for the names of a struct's fields
_MAX_VARIABLES = 200
_MATRIX, _COMPRESSED = 14, 15
_FLOAT_CLASSES = (6, 7)
_FLOAT_TYPES = {7: "<f4", 9: "<f8"}


@dataclass(frozen=True)
class StoredMatrix:
    """A matrix of floats that lies in its file uncompressed, column after column."""

    path: Path
    offset_bytes: int
    dtype: np.dtype
    shape: tuple[int, int]

    def columns(self, first: int, end: int) -> np.ndarray:
        """Read the columns from `first` up to `end`, as (rows, columns)."""
        rows = self.shape[0]
        offset = self.offset_bytes + first * rows * self.dtype.itemsize
        values = np.fromfile(self.path, self.dtype, (end - first) * rows, offset=offset)
        return values.reshape(end - first, rows).T.astype(np.float64)


@dataclass(frozen=True)
class Variable:
    """One variable at the top level of a file."""

    name: str
    size_bytes: int  # uncompressed
    head: bytes
    matrix: StoredMatrix | None


def is_eeglab(path: Path) -> bool:
    """Return whether the file has EEGLAB's "nbchan", as a variable or in the struct "EEG"."""
    return any(
        variable.name == "nbchan" or (variable.name == "EEG" and b"nbchan" in variable.head)
        for variable in variables(path)
    )


def variables(path: Path) -> Iterator[Variable]:
    """Yield the file's variables, up to the first damaged one.

    A file of version 7.3 is HDF5, and yields none.
    """
    with path.open("rb") as file:
        if file.read(_HEADER_BYTES)[124:] != b"\0\1IM":
            return
        for _ in range(_MAX_VARIABLES):
            start, head = file.tell(), file.read(_HEAD_BYTES)
            try:
                kind, size = struct.unpack_from("<II", head)
                if kind == _COMPRESSED:
                    head = zlib.decompressobj().decompress(head[8:], _HEAD_BYTES)
                yield _variable(head, path, start if kind == _MATRIX else None)
            except (struct.error, zlib.error, IndexError):
                return
            file.seek(start + 8 + size)


def _variable(head: bytes, path: Path, start: int | None) -> Variable:
    """Parse the start of a variable: a tag, then its flags, dimensions, name and values."""
    elements: list[tuple[int, int, bytes]] = []  # the type, offset and content of each
    at = 8
    while len(elements) < 4 and at < len(head):
        kind, size = struct.unpack_from("<II", head, at)
        if kind >> 16:  # up to four bytes share the tag's eight
            elements.append((kind & 0xFFFF, at + 4, head[at + 4 :][: kind >> 16]))
            at += 8
        else:
            elements.append((kind, at + 8, head[at + 8 :][:size]))
            at += 8 + (size + 7) // 8 * 8
    flags, dimensions, name = (elements[index][2] for index in range(3))
    matrix = None
    if start is not None and flags[0] in _FLOAT_CLASSES and len(dimensions) == 8:
        kind, offset, _ = elements[-1]
        if kind in _FLOAT_TYPES:
            shape = struct.unpack("<ii", dimensions)
            matrix = StoredMatrix(path, start + offset, np.dtype(_FLOAT_TYPES[kind]), shape)
    (size_bytes,) = struct.unpack_from("<I", head, 4)
    return Variable(name.decode("latin-1"), size_bytes, head, matrix)
