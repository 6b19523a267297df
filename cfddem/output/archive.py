"""NumPy's .npz, written a chunk at a time and read as a memory map: no rank holds it whole."""

import io
import math
import mmap
import struct
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from cfddem.ranks import Part, Ranks
from cfddem.state import State

CHUNK_BYTES = 1 << 21  # the first rank holds several copies of a chunk

# A member's local header in a zip file: it ends with the lengths of its name and its extra fields.
_LOCAL_HEADER = struct.Struct("<26xHH")
_ZIP64_FIELD = 20  # bytes
_PADDING_FIELD, _PADDING_ID = struct.Struct("<HH"), 0xD935
_HEADER_READERS = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0}


def write_archive(file: BinaryIO, arrays: Mapping[str, Any], ranks: Ranks) -> None:
    """On the first rank, while the others `send_parts`."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            entry = _aligned_entry(f"{name}.npy", file.tell())
            with archive.open(entry, "w", force_zip64=True) as member:
                if not isinstance(array, Part):
                    npy.write_array(member, np.asanyarray(array), allow_pickle=False)
                    continue
                kind, shape = npy.dtype_to_descr(array.values.dtype), tuple(map(int, array.shape))
                header = {"descr": kind, "fortran_order": False, "shape": shape}
                npy.write_array_header_1_0(member, header)
                for chunk in _chunks(array, ranks):
                    member.write(chunk.tobytes())


def send_parts(arrays: Iterable[Any], ranks: Ranks) -> None:
    for array in arrays:
        for _ in _chunks(array, ranks) if isinstance(array, Part) else ():
            pass


def verify_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if entry := archive.testzip():
            raise zipfile.BadZipFile(f"wrong checksum of {entry}")


def map_archive(path: Path) -> State:
    """Read-only arrays, of which only what is used is read."""
    with path.open("rb") as file, zipfile.ZipFile(file) as archive:
        memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return {
            entry.filename.removesuffix(".npy"): _mapped(archive, entry, memory)
            for entry in archive.infolist()
        }


def _aligned_entry(name: str, offset: int) -> zipfile.ZipInfo:
    """NumPy copies the whole of an unaligned array for many a look at a few of its rows."""
    entry = zipfile.ZipInfo(name)
    start = offset + _LOCAL_HEADER.size + len(name.encode()) + _ZIP64_FIELD + _PADDING_FIELD.size
    padding = -start % npy.ARRAY_ALIGN
    entry.extra = _PADDING_FIELD.pack(_PADDING_ID, padding) + bytes(padding)
    return entry


def _chunks(part: Part, ranks: Ranks) -> Iterator[np.ndarray]:
    """The rows of the whole in their order, on the first rank. The others only send."""
    row_shape, kind = ranks.from_first((part.values.shape[1:], part.values.dtype))
    row_size = max(math.prod(row_shape), 1)
    total, step = math.prod(part.shape) // row_size, CHUNK_BYTES // (row_size * kind.itemsize) + 1
    for start in range(0, total, step):
        own = slice(*np.searchsorted(part.places, (start, start + step)))
        parcel = {0: (part.places[own], part.values[own])} if own.stop > own.start else {}
        come = ranks.deal(parcel).values()
        if ranks.is_first:
            chunk = np.empty((min(step, total - start), *row_shape), kind)
            assert sum(len(places) for places, _ in come) == len(chunk), "each row is on one rank"
            for places, values in come:
                chunk[places - start] = values
            yield chunk


def _mapped(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, memory: mmap.mmap) -> np.ndarray:
    with archive.open(entry) as member:
        if entry.compress_type != zipfile.ZIP_STORED:  # a user has packed it
            return np.asarray(npy.read_array(io.BytesIO(member.read()), allow_pickle=False))
        shape, is_fortran, kind = _HEADER_READERS[npy.read_magic(member)](member)
        header_size = member.tell()
    lengths = _LOCAL_HEADER.unpack_from(memory, entry.header_offset)
    start = entry.header_offset + _LOCAL_HEADER.size + sum(lengths)
    content = memoryview(memory)[start + header_size : start + entry.file_size]
    return np.frombuffer(content, kind).reshape(shape, order="F" if is_fortran else "C")
